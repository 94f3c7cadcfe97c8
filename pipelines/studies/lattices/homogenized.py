"""A block as a user would solve it, and again with the properties of the full solve's own voxels."""

from functools import cache
from typing import Any

import numpy as np

import offline
from pipelines.studies.lattices import blocks
from pipelines.studies.lattices.blocks import CONDUCTIVITY, DENSITIES, PERIOD, POISSON, YOUNG, LatticeBlock
from pipelines.studies.lattices.resolved import lattice
from schemas import Medium, Problem, Store

METAL = {"young": YOUNG, "poisson": POISSON}
MOST_DIVISIONS = 8


def medium_of(shape: str, fill: float, is_elastic: bool) -> dict[str, Any]:
    """A card that is just good enough for an error figure."""
    matter: dict[str, Any] = {"coefficient": f"where(solid, {CONDUCTIVITY}, {fill * CONDUCTIVITY})"}
    if is_elastic:
        matter = {"elasticity": METAL | {"young": f"where(solid, {YOUNG}, 0)"}}
    return {
        "domain": {"dimension": 3},
        "parameters": {
            "density": {"range": list(DENSITIES)},
            "wall": {"shape": shape},
            "solid": "wall < quantile(wall, density)",
        },
        "microstructure": {"kind": "formula", "period": PERIOD, **matter},
        "averages": {} if is_elastic else {"wetted": f"surface(solid)/{PERIOD}"},
        "cell": {"resolution": 20, "check_error": False},
        "sampling": {"tolerance": 0.05},
    }


@cache
def store_of(shape: str, fill: float, is_elastic: bool) -> Store:
    return offline.build(Medium.model_validate(medium_of(shape, fill, is_elastic)))


@cache
def _law(shape: str, voxels: int, fill: float, is_elastic: bool) -> dict[str, str]:
    polynomials = lattice(shape, voxels, fill).law(is_elastic)
    return {
        name: " + ".join(f"({factor!r})*graded^{power}" for power, factor in enumerate(each))
        for name, each in polynomials.items()
    }


def problem_of(block: LatticeBlock, voxels: int | None = None) -> Problem:
    """With `voxels`, the lattice has their properties, so that their error cancels against the full solve."""
    is_elastic, (below, above) = block.loads.is_elastic, block.loads.skins
    *sides, height = (each * PERIOD for each in block.cells)
    lattice_region: dict[str, Any] = {"name": "lattice", "where": f"0 < x3 < {height}"}
    parameters = {"graded": f"min(max({block.density_formula}, {DENSITIES[0]}), {DENSITIES[1]})"}
    if voxels:
        parameters |= _law(block.shape, voxels, block.fill, is_elastic)
        lattice_region |= {"elasticity": {"stiffness": _CUBIC}} if is_elastic else {"coefficient": "A"}
    if not is_elastic:
        lattice_region["exchange"] = {"transfer": f"{block.film}*{'S' if voxels else 'wetted'}"}
    skin = {"name": "skin", "where": f"x3 < 0 or x3 > {height}"}
    skin |= {"elasticity": METAL} if is_elastic else {"coefficient": CONDUCTIVITY}  # type: ignore[dict-item]
    return Problem.model_validate(
        {
            "parameters": parameters,
            "medium": {"density": "graded"},
            "mesh": {
                "lower": [0, 0, -below * PERIOD],
                "upper": [*sides, height + above * PERIOD],
                "divisions": _divisions(block, is_fine=bool(voxels)),
            },
            "region": [lattice_region, skin] if below else [lattice_region],
            **({"elasticity": _elasticity(block)} if is_elastic else _conduction(block, lattice_region)),
        }
    )


_CUBIC = [
    [("C11" if i == j else "C12") if max(i, j) < 3 else ("C44" if i == j else 0) for j in range(6)]
    for i in range(6)
]


def _divisions(block: LatticeBlock, *, is_fine: bool) -> list[int]:
    """The skins end on mesh lines."""
    height, per_period = block.cells[2] + sum(block.loads.skins), 2 if is_fine else 1
    upward = 6 if block.setup == "column" else 2 if any(block.loads.skins) else per_period
    across = [1 if each == 1 else round(per_period * each) for each in block.cells[:2]]
    if not block.loads.is_elastic:
        across = [min(each, per_period * MOST_DIVISIONS if block.setup == "chip" else 4) for each in across]
    return [*across, round(upward * height)]


def _conduction(block: LatticeBlock, lattice_region: dict[str, Any]) -> dict[str, Any]:
    below, above = block.loads.skins
    faces = [f"x{axis + 1}{end}" for axis in (0, 1) if not block.wrap[axis] for end in ("min", "max")]
    faces += [] if above or block.setup == "wall" else ["x3max"]
    entries: list[dict[str, Any]] = []
    if faces:
        entries.append({"on": faces, "where": "x3 > 0", "transfer": f"{block.film}*graded", "ambient": 0})
    if below:
        entries.append(
            {"between": ["skin", "lattice"], "transfer": f"{block.film}*(1 - graded)", "ambient": 0}
        )
    if block.setup == "wall":
        entries += [{"on": "x3min", "value": blocks.HOT}, {"on": "x3max", "value": 0}]
    elif block.setup == "core":
        entries.append({"on": "x3min", "value": 0})
        lattice_region["source"] = f"{blocks.SOURCE}*graded"
    else:
        x1, x2 = np.multiply(block.cells[:2], PERIOD / 2 if block.setup == "chip" else PERIOD)
        entries.append({"on": "x3min", "where": f"x1 < {x1} and x2 < {x2}", "flux": blocks.FLUX})
    return {"boundary": entries}


def _elasticity(block: LatticeBlock) -> dict[str, Any]:
    entries: list[dict[str, Any]] = []
    if block.wrap[1]:
        entries.append({"on": ["x2min", "x2max"], "displacement": ["free", 0, "free"]})
    if block.setup == "beam":
        entries.append({"on": "x1min", "displacement": [0, 0, 0]})
        return {"force": [0, 0, f"-{blocks.WEIGHT}*graded"], "boundary": entries}
    traction = [0, 0, -blocks.TRACTION] if block.setup == "press" else [blocks.TRACTION, 0, 0]
    return {
        "boundary": [
            *entries,
            {"on": "x3min", "displacement": [0, 0, 0]},
            {"on": "x3max", "traction": traction},
        ]
    }
