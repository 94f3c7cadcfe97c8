"""Random small problems whose reported numbers are known in closed form, or by quadrature of one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from online.verify.numbers import Key
from schemas.arrays import Floats

Profile = Callable[[Floats], Floats]
Tables = dict[str, Any]


@dataclass(frozen=True)
class KnownProblem:
    medium: Tables
    problem: Tables
    truth: dict[Key, float]


def pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def decades(rng: Generator, low: float, high: float) -> float:
    return float(10 ** rng.uniform(low, high))


def gauss(edges: Floats) -> tuple[Floats, Floats]:
    """Points and weights (intervals, 8)."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (nodes + 1), halves * weights


def unit_medium(coefficient: Any, dimension: int = 2, **tables: Any) -> Tables:
    domain = {"lower": [0] * dimension, "upper": [1] * dimension}
    return {"domain": domain, "microstructure": {"kind": "formula", "coefficient": coefficient}, **tables}


def coarse_store(rng: Generator, *across: int) -> Tables:
    """A tolerance, or a sampling mesh with `across` divisions on the axes after the first."""
    if across and rng.random() < 0.3:
        return {"sampling": {"tolerance": decades(rng, -3, -1.5)}}
    count = pick(rng, 6, 8, 12, 16)
    sampling = {"divisions": [count, *across] if across else count}
    return {"sampling": sampling, "reconstruction": {"degree": pick(rng, 1, 2, 2, 3)}}


def _coarse_cells(rng: Generator) -> tuple[str, float, Tables]:
    """A laminate across y1, its harmonic mean, and a `[cell]` that is too coarse."""
    depth = float(rng.uniform(0.5, 0.95))
    cell = pick(
        rng,
        {"method": "q1", "resolution": pick(rng, 4, 8, 16)},
        {"method": "spectral", "resolution": pick(rng, 5, 7, 9)},
        {"method": "spectral", "boundary": "periodic", "resolution_tolerance": 0.01},
    )
    return f"(1 + {depth}*sin(2*pi*y1))", (1 - depth**2) ** 0.5, {"cell": cell}


def _slab(
    rng: Generator, k: Profile, problem: Tables, *, jumps: Any = (), dimension: int = 2
) -> tuple[Tables, dict[Key, float]]:
    """−(k u′)′ = f along x1. The left wall is fixed, and the right is fixed, cooled or heated."""
    probes = rng.uniform(0.02, 0.98, (pick(rng, 2, 3, 3, 20), dimension))
    edges = np.unique([*np.linspace(0, 1, 4001), *jumps, *probes[:, 0]])
    x, weights = gauss(edges)
    first, second = (np.append(0, np.cumsum((weights * x**n / k(x)).sum(axis=1))) for n in (0, 1))
    left, drop, conductance = pick(rng, 0.0, 20.0, 300.0), decades(rng, -1, 2), 1 / first[-1]
    f = float(pick(rng, 0, 1, 1) * rng.uniform(2, 12) * drop * conductance)
    # The flux along x1 is q + f·x, and u = left − q·first − f·second.
    kind, h = pick(rng, "value", "value", "transfer", "flux"), decades(rng, -0.5, 1.5) * conductance
    if kind == "flux":
        right, q = {"flux": drop * conductance}, -drop * conductance - f
    elif kind == "value":
        right, q = {"value": left - drop}, (drop - f * second[-1]) / first[-1]
    else:
        right = {"transfer": h, "ambient": left - drop}
        q = (h * (drop - f * second[-1]) - f) / (1 + h * first[-1])
    u, slope = left - q * first - f * second, -(q + f * x) / k(x)
    extremes = list(u)
    if f and 0 < (top := -q / f) < 1:
        below = np.searchsorted(edges, top) - 1
        points, shares = gauss(np.array([edges[below], top]))
        extremes.append(u[below] - np.sum(shares * (q + f * points) / k(points)))
    truth: dict[Key, Any] = {
        ("integral",): left + np.sum(weights * (1 - x) * slope),
        ("min",): min(extremes),
        ("max",): max(extremes),
        ("h1_seminorm",): np.sum(weights * slope**2) ** 0.5,
        ("boundary_flux", "left"): q,
        ("boundary_flux", "right"): -q - f,
        ("balance", "boundary"): -f,
        **{("probes", i): u[np.searchsorted(edges, at)] for i, at in enumerate(probes[:, 0])},
    }
    boundary = [
        {"name": "left", "where": "x1 <= 0", "value": left},
        {"name": "right", "where": "x1 >= 1", **right},
    ]
    return {"source": f, "boundary": boundary, "output": {"probes": probes.tolist()}, **problem}, truth


def slab_mesh(rng: Generator, dimension: int = 2) -> Tables:
    divisions = [pick(rng, 5, 8, 13, 24, 48), *[2] * (dimension - 1)]
    return {"mesh": {"divisions": divisions}, "degree": pick(rng, 1, 2, 2)}


def grading(rng: Generator) -> tuple[str, Profile]:
    a, b, c = rng.uniform(0.3, 0.85), rng.uniform(2, 7), rng.uniform(0.2, 0.8)
    return pick(
        rng,
        (f"(1 + {a}*sin({b}*x1 + {c}))", lambda x: 1 + a * np.sin(b * x + c)),
        (f"exp({b / 2}*x1)", lambda x: np.exp(b / 2 * x)),
        (f"(1 - {a}*exp(-((x1 - {c})*{3 * b})^2))", lambda x: 1 - a * np.exp(-(((x - c) * 3 * b) ** 2))),
        (f"1/(1 + {b}*x1^2)", lambda x: 1 / (1 + b * x**2)),
    )


def graded(rng: Generator, _: Path) -> KnownProblem:
    """A coarse store, whose graded direction may be far the weakest."""
    (text, k), weak, d = grading(rng), pick(rng, 1, 1e-2, 1e-4), pick(rng, 2, 2, 2, 3)
    medium = unit_medium([f"{weak}*{text}", *[1] * (d - 1)], d, **coarse_store(rng, *[1] * (d - 1)))
    return KnownProblem(medium, *_slab(rng, lambda x: weak * k(x), slab_mesh(rng, d), dimension=d))


def laminated(rng: Generator, _: Path) -> KnownProblem:
    """Coarse cells, under a grading."""
    (text, k), (layers, harmonic, cell) = grading(rng), _coarse_cells(rng)
    medium = unit_medium(f"{text}*{layers}", **cell, **coarse_store(rng, 1))
    return KnownProblem(medium, *_slab(rng, lambda x: harmonic * k(x), slab_mesh(rng)))


def layered(rng: Generator, folder: Path) -> KnownProblem:
    """A layer, perhaps a thin seal, on a mesh that follows it or on a mesh file that does not."""
    centre, half, inner = rng.uniform(0.25, 0.75), decades(rng, -2.5, -0.8), decades(rng, -5, 2)
    medium, problem = unit_medium(f"where(abs(x1 - {centre}) < {half}, {inner}, 1)"), slab_mesh(rng)
    if rng.random() < 0.6:
        problem["mesh"] = {"file": write_strip(folder / "strip.vtu", pick(rng, 10, 20, 40))}

    def k(x: Floats) -> Floats:
        return np.where(abs(x - centre) < half, inner, 1)

    return KnownProblem(medium, *_slab(rng, k, problem, jumps=[centre - half, centre + half]))


def write_strip(path: Path, count: int) -> str:
    """The unit square, as `count` × 4 pairs of triangles."""
    x1, x2 = np.meshgrid(np.linspace(0, 1, count + 1), np.linspace(0, 1, 5), indexing="ij")
    corners = np.arange(x1.size).reshape(x1.shape)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corners + np.array(steps) for steps in ([0, 5, 6], [0, 6, 1])])
    meshio.write_points_cells(
        path, np.column_stack([x1.flat, x2.flat, 0 * x1.ravel()]), [("triangle", triangles)]
    )
    return str(path)


def loosely_solved(rng: Generator, _: Path) -> KnownProblem:
    """A barrier, with a loose iterative solver."""
    inner = decades(rng, -12, 0)
    problem = {
        "mesh": {"divisions": pick(rng, 8, 12, 16)},
        "region": [{"where": "abs(x1 - 0.5) < 0.25", "coefficient": inner}],
        "solver": {"method": "iterative", "tolerance": decades(rng, -7, -2)},
    }
    tables, truth = _slab(rng, lambda x: np.where(abs(x - 0.5) < 0.25, inner, 1), problem, jumps=[0.25, 0.75])
    return KnownProblem(unit_medium(1), tables, truth)


def rotated(rng: Generator, _: Path) -> KnownProblem:
    """A manufactured solution in a graded, anisotropic medium whose axes turn."""
    ratio, start, turn, slope = (
        decades(rng, -2, 0),
        rng.uniform(0, 3),
        rng.uniform(0, 1),
        rng.uniform(0, 1.5),
    )
    a, b, c, e = *rng.uniform(2, 5, 2), *rng.uniform(0, 1, 2)
    angle, size = f"({start} + {turn}*x2)", f"exp({slope}*x1*x2)"
    mixed = f"{size}*{1 - ratio}*cos({angle})*sin({angle})"
    diagonal = [f"{size}*({ratio} + {1 - ratio}*{each}({angle})^2)" for each in ("cos", "sin")]
    rows = [[diagonal[0], mixed], [mixed, diagonal[1]]]

    def u(x: Floats) -> Floats:
        return 50 + 10 * np.sin(a * x[0] + c) * np.cos(b * x[1] - e)

    def gradient(x: Floats) -> Floats:
        first, second = a * x[0] + c, b * x[1] - e
        return 10 * np.array([a * np.cos(first) * np.cos(second), -b * np.sin(first) * np.sin(second)])

    def flux(x: Floats) -> Floats:
        axis = np.array([np.cos(start + turn * x[1]), np.sin(start + turn * x[1])])
        along = axis * (axis * gradient(x)).sum(axis=0)
        return np.exp(slope * x[0] * x[1]) * (ratio * gradient(x) + (1 - ratio) * along)

    line, weights = (each.ravel() for each in gauss(np.linspace(0, 1, 9)))
    grid, probes = np.array(np.meshgrid(line, line)), rng.uniform(0.02, 0.98, (pick(rng, 3, 3, 20), 2))
    truth: dict[Key, Any] = {
        ("integral",): weights @ u(grid) @ weights,
        ("h1_seminorm",): (weights @ (gradient(grid) ** 2).sum(axis=0) @ weights) ** 0.5,
        **{("probes", i): value for i, value in enumerate(u(probes.T))},
    }
    for name, sign in (("min", 1), ("max", -1)):
        starts = grid.reshape(2, -1).T[np.argsort(sign * u(grid), axis=None)[:8]]
        found = (
            minimize(
                lambda x, s: (s * u(x), s * gradient(x)), x, sign, jac=True, bounds=[(0, 1)] * 2, tol=1e-14
            )
            for x in starts
        )
        truth[(name,)] = sign * min(each.fun for each in found)
    for axis, (side, at) in ((axis, end) for axis in (0, 1) for end in (("min", 0), ("max", 1))):
        points = np.array([0 * line + at, line][:: -1 if axis else 1])
        truth["boundary_flux", f"x{axis + 1}{side}"] = (2 * at - 1) * weights @ flux(points)[axis]
    problem = {
        "exact": {"solution": f"50 + 10*sin({a}*x1 + {c})*cos({b}*x2 - {e})", "coefficient": rows},
        "boundary": [{"on": "all", "value": "exact"}],
        "output": {"probes": probes.tolist()},
        **_square_mesh(rng),
    }
    return KnownProblem(unit_medium(rows, **coarse_store(rng)), problem, truth)


def _square_mesh(rng: Generator) -> Tables:
    tables = {"mesh": {"divisions": pick(rng, 4, 6, 9, 14)}, "degree": pick(rng, 1, 2, 2)}
    if rng.random() < 0.2:
        return {"mesh": {"divisions": 4}, "adapt": {"tolerance": 0.03, "max_dofs": 2000}}
    return tables


def heated_plate(rng: Generator, _: Path) -> KnownProblem:
    """A uniform source and an exchange in an orthotropic plate with cold edges, as a Fourier series."""
    layers, harmonic, cell = _coarse_cells(rng) if rng.random() < 0.5 else ("1", 1.0, {})
    across, exchange = decades(rng, -1.5, 1.5), pick(rng, 0, 1) * decades(rng, 0, 2.5)
    waves, probes = np.pi * np.arange(1, 40_000, 2), rng.uniform(0.02, 0.98, (3, 2))
    stiffness = harmonic * waves**2 + exchange
    amplitudes, rates = 4 / waves / stiffness, np.sqrt(stiffness / across)
    means = amplitudes * (1 - 2 * np.tanh(rates / 2) / rates)

    def u(x: Any) -> float:
        walls = (np.exp(-rates * x[1]) + np.exp(-rates * (1 - x[1]))) / (1 + np.exp(-rates))
        return float(amplitudes * (1 - walls) @ np.sin(waves * x[0]))

    integral, top = (
        float(means @ (2 / waves)),
        -across * amplitudes * rates * np.tanh(rates / 2) @ (2 / waves),
    )
    truth: dict[Key, Any] = {
        ("integral",): integral,
        ("max",): u([0.5, 0.5]),
        ("boundary_flux", "x2max"): top,
        ("boundary_flux", "x1min"): (exchange * integral - 1) / 2 - top,
        ("balance", "exchange"): -exchange * integral,
        **{("probes", i): u(each) for i, each in enumerate(probes)},
    }
    problem = {
        "source": 1,
        "exchange": {"transfer": exchange, "ambient": 0},
        "boundary": [{"on": "all", "value": 0}],
        "output": {"probes": probes.tolist()},
        **_square_mesh(rng),
    }
    return KnownProblem(unit_medium([layers, across], **cell, sampling={"divisions": 1}), problem, truth)


def transient(rng: Generator, _: Path) -> KnownProblem:
    """A slab between cold walls, as a Fourier series: quenched, or heated by a source that dies away."""
    layers, k, cell = _coarse_cells(rng) if rng.random() < 0.6 else ("1", 1.0, {})
    end, fading, is_quenched = decades(rng, -1.5, -0.4), rng.uniform(15, 40), rng.random() < 0.5
    waves, probes = np.pi * np.arange(1, 4000, 2), rng.uniform(0.02, 0.98, (pick(rng, 3, 3, 20), 2))
    rates = k * waves**2

    def amplitudes(t: float) -> Floats:
        if is_quenched:
            return 4 / waves * np.exp(-rates * t)
        return (waves == np.pi) * (np.exp(-fading * t) - np.exp(-rates[0] * t)) / (rates[0] - fading)

    last = amplitudes(end)
    truth: dict[Key, Any] = {
        ("integral",): last @ (2 / waves),
        ("min",): 0,
        ("max",): last @ np.sin(waves / 2),
        ("h1_seminorm",): np.sum((last * waves) ** 2 / 2) ** 0.5,
        ("boundary_flux", "x1min"): -k * last @ waves,
        ("balance", "stored"): -2 * k * last @ waves
        + (0 if is_quenched else 2 / np.pi * np.exp(-fading * end)),
        ("peak", "value"): 1
        if is_quenched
        else amplitudes(min(end, np.log(fading / rates[0]) / (fading - rates[0])))[0],
        **{("probes", i): last @ np.sin(waves * at) for i, at in enumerate(probes[:, 0])},
    }
    problem = {
        "source": 0 if is_quenched else f"exp(-{fading}*t)*sin(pi*x1)",
        "time": {
            "end": end,
            "step": end / pick(rng, 2, 4, 8, 16),
            "capacity": 1,
            "initial": int(is_quenched),
        },
        "boundary": [{"on": ["x1min", "x1max"], "value": 0}],
        "output": {"probes": probes.tolist()},
        **slab_mesh(rng),
    }
    return KnownProblem(unit_medium(layers, **cell, sampling={"divisions": 1}), problem, truth)


FAMILIES = (graded, laminated, layered, loosely_solved, rotated, heated_plate, transient)
