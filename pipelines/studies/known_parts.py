"""Random small elastic problems whose reported numbers are known in closed form, or by quadrature of one."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from online.verify.numbers import Key
from pipelines.studies.known_problems import (
    KnownProblem,
    Tables,
    coarse_store,
    decades,
    gauss,
    grading,
    pick,
    slab_mesh,
    unit_medium,
)
from schemas.arrays import Floats

YOUNG, EXPANSION = 70e9, 2e-5


def _known(medium: Tables, problem: Tables, truth: dict[Key, Any]) -> KnownProblem:
    return KnownProblem(medium, problem, {("elasticity", *key): float(each) for key, each in truth.items()})


def _mises(s11: Floats, s22: Floats, s33: Floats | float, s12: Floats) -> Floats:
    return np.sqrt(((s11 - s22) ** 2 + (s22 - s33) ** 2 + (s33 - s11) ** 2) / 2 + 3 * s12**2)


def _bar(rng: Generator, *, depth: float, is_coupled: bool) -> KnownProblem:
    """A graded bar between rollers, made of layers across x1 whose modulus varies by the share `depth`."""
    (text, k), nu, d = (
        grading(rng),
        rng.uniform(0.1, 0.4),
        2 if depth or is_coupled else pick(rng, 2, 2, 2, 3),
    )
    probes = rng.uniform(0.02, 0.98, (pick(rng, 2, 3, 8), d))
    edges = np.unique([*np.linspace(0, 1, 2001), *probes[:, 0]])
    x, weights = gauss(edges)

    def running(values: Floats) -> Floats:
        return np.append(0, np.cumsum((weights * values).sum(axis=1)))

    rise = decades(rng, 0, 2) if is_coupled else pick(rng, 0, 30.0)
    profile = running(1 / k(x)) / running(1 / k(x))[-1] if is_coupled else edges
    heating, force = rise * np.interp(x, edges, profile), pick(rng, 0, 1e6, -3e6)
    constrained = YOUNG * (1 - nu) / ((1 + nu) * (1 - 2 * nu)) * (1 - depth**2) ** 0.5 * k(x)
    free = EXPANSION * (1 + nu) / (1 - nu) * heating
    # σ11 = root − force·x, and u = root·first + rest.
    first, rest = running(1 / constrained), running(free - force * x / constrained)
    held, end, pull = rng.random() < 0.5, 1e-5, 2e6
    root = (end - rest[-1]) / first[-1] if held else pull + force
    u, s11 = root * first + rest, root - force * edges
    # σ11 − σ22 in a layer is `even` + `thermal` times its share of the mean modulus.
    even, thermal = s11 * (1 - 2 * nu) / (1 - nu), YOUNG * k(edges) * EXPANSION * rise * profile / (1 - nu)
    truth: dict[Key, Any] = {
        ("compliance",): force * np.trapezoid(u, edges) + (0 if held else pull * u[-1]),
        ("max_displacement",): np.abs(u).max(),
        ("max_stress",): np.abs(even + thermal).max(),
        ("max_solid_stress",): np.sqrt((even + thermal) ** 2 + (thermal * depth) ** 2 / 2).max(),
        ("reactions", "x1min", 0): -root,
    }
    for i, at in enumerate(np.searchsorted(edges, probes[:, 0])):
        truth["probes", i, 0], truth["probe_stress", i] = u[at], abs(even + thermal)[at]
    given = np.where(np.eye(d), 0, np.array("free", dtype=object)).tolist()
    sides = [{"on": [f"x{i + 1}min", f"x{i + 1}max"], "displacement": given[i]} for i in range(1, d)]
    right = {"displacement": [end, *given[0][1:]]} if held else {"pressure": -pull}
    elasticity = {
        "force": [force, *[0] * (d - 1)],
        "boundary": [{"on": "x1min", "displacement": given[0]}, {"on": "x1max", **right}, *sides],
        **({"temperature": "u" if is_coupled else f"{rise}*x1"} if rise else {}),
    }
    problem = {"elasticity": elasticity, "output": {"probes": probes.tolist()}, **slab_mesh(rng, d)}
    if is_coupled:
        problem["boundary"] = [{"on": "x1min", "value": 0}, {"on": "x1max", "value": rise}]
    medium = unit_medium(text, d, **coarse_store(rng, *[1] * (d - 1)))
    young = f"{YOUNG}*{text}" + (f"*(1 + {depth}*sin(2*pi*y1))" if depth else "")
    medium["microstructure"]["elasticity"] = {"young": young, "poisson": nu, "expansion": EXPANSION}
    if depth:
        medium["cell"] = {"elasticity": {"resolution": pick(rng, 4, 8, 16)}}
    return _known(medium, problem, truth)


def graded_bar(rng: Generator, _: Path) -> KnownProblem:
    """A coarse store, under loads and a given temperature."""
    return _bar(rng, depth=0, is_coupled=False)


def laminated_bar(rng: Generator, _: Path) -> KnownProblem:
    """Coarse cells, whose layers are stressed unevenly."""
    return _bar(rng, depth=rng.uniform(0.5, 0.95), is_coupled=False)


def heated_bar(rng: Generator, _: Path) -> KnownProblem:
    """The temperature comes from the conduction solve, with its own errors."""
    return _bar(rng, depth=0, is_coupled=True)


def cantilever(rng: Generator, _: Path) -> KnownProblem:
    """Timoshenko's beam under an end shear, in plane strain up to a Poisson's ratio of 0.49."""
    length, nu, load = pick(rng, 2, 5, 10), pick(rng, 0.0, 0.3, 0.45, 0.49), 1e5
    young, ratio = YOUNG / (1 - nu**2), nu / (1 - nu)
    a = 2 * load / young
    formulas = [
        f"{a}*x2*((3*x1 - {6 * length})*x1 - {2 + ratio}*(x2^2 - 0.25))",
        f"{a}*({3 * ratio}*x2^2*({length} - x1) + {1 + 1.25 * ratio}*x1 + ({3 * length} - x1)*x1^2)",
    ]

    def displacement(x: Any, y: Any) -> Floats:
        along = y * ((3 * x - 6 * length) * x - (2 + ratio) * (y**2 - 0.25))
        return a * np.array(
            [along, 3 * ratio * y**2 * (length - x) + (1 + 1.25 * ratio) * x + (3 * length - x) * x**2]
        )

    probes, (y, weights) = rng.uniform([0.1, -0.45], [length, 0.45], (3, 2)), gauss(np.array([-0.5, 0.5]))
    truth: dict[Key, Any] = {
        ("compliance",): np.sum(weights * 6 * load * (0.25 - y**2) * displacement(length, y)[1]),
        ("max_displacement",): np.linalg.norm(displacement(length, 0.5)),
        **{("probes", i, j): displacement(*at)[j] for i, at in enumerate(probes) for j in range(2)},
    }
    for i, (x, z) in enumerate(probes):
        bending = 12 * load * z * (x - length)
        truth["probe_stress", i] = _mises(bending, 0 * z, nu * bending, 6 * load * (0.25 - z**2))
    ends = [
        {"on": "x1min", "displacement": formulas},
        {"on": "x1max", "traction": [0, f"{6 * load}*(0.25 - x2^2)"]},
    ]
    across = pick(rng, 2, 4, 8)
    problem = {
        "mesh": {"divisions": [across * length, across]},
        "degree": pick(rng, 1, 2, 2),
        "region": [{"where": 1, "elasticity": {"young": YOUNG, "poisson": nu}}],
        "elasticity": {"boundary": ends},
        "output": {"probes": probes.tolist()},
    }
    return _known(unit_medium(1, domain={"lower": [0, -0.5], "upper": [length, 0.5]}), problem, truth)


def wave(rng: Generator, _: Path) -> KnownProblem:
    """u = amplitude · sin(wave · x + phase) in a solid without symmetry. Some are adaptive."""
    root, wave, phase = rng.normal(size=(3, 3)), rng.uniform(1, 5, 2), rng.uniform(0, 3)
    stiffness, amplitude = (
        YOUNG * (root @ root.T + decades(rng, -2, 0) * np.eye(3)),
        1e-4 * rng.normal(size=2),
    )
    strain = np.array([*(amplitude * wave), amplitude @ wave[::-1]])
    s11, s22, s12 = stiffness @ strain
    force, sine = np.array([[s11, s12], [s12, s22]]) @ wave, f"sin({wave[0]}*x1 + {wave[1]}*x2 + {phase})"
    probes, (x, weights) = (
        rng.uniform(0.05, 0.95, (3, 2)),
        (each.ravel() for each in gauss(np.linspace(0, 1, 9))),
    )
    angles = np.linspace(phase, phase + wave.sum(), 100_001)
    truth: dict[Key, Any] = {
        ("compliance",): force
        @ amplitude
        * (weights @ np.sin(wave[0] * x[:, None] + wave[1] * x + phase) ** 2 @ weights),
        ("max_displacement",): np.linalg.norm(amplitude) * np.abs(np.sin(angles)).max(),
        ("max_stress",): _mises(s11, s22, 0, s12) * np.abs(np.cos(angles)).max(),
        **{
            ("reactions", "x1min", j): -each * weights @ np.cos(wave[1] * x + phase)
            for j, each in enumerate((s11, s12))
        },
        **{
            ("probes", i, j): amplitude[j] * np.sin(wave @ at + phase)
            for i, at in enumerate(probes)
            for j in range(2)
        },
    }
    problem = {
        "mesh": {"divisions": pick(rng, 4, 8, 16)},
        "degree": pick(rng, 1, 2, 2),
        "region": [{"where": 1, "elasticity": {"stiffness": stiffness.tolist()}}],
        "elasticity": {
            "plane": "stress",
            "force": [f"{each}*{sine}" for each in force],
            "boundary": [{"on": "all", "displacement": [f"{each}*{sine}" for each in amplitude]}],
        },
        "output": {"probes": probes.tolist()},
        **pick(rng, {}, {}, {"adapt": {"tolerance": 0.05}}),
    }
    return _known(unit_medium(1), problem, truth)


ELASTIC_FAMILIES = (graded_bar, laminated_bar, heated_bar, cantilever, wave)
