"""What each property becomes in an Abaqus material: a keyword line, and entries (n, c) in Abaqus's order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point, warn
from schemas.physics import CONDUCTION, ELASTICITY, voigt
from schemas.physics.elasticity import MECHANISM, Response
from schemas.store import Store
from schemas.tensors import eigenvalues, frobenius, ratio, symmetric_part

# The order of *CONDUCTIVITY, TYPE=ANISO: k11, k12, k22, k13, k23, k33.
_ROWS, _COLUMNS = (0, 0, 1, 0, 1, 2), (0, 1, 1, 2, 2, 2)
# Abaqus orders strains 11, 22, 33, 12, 13, 23. These are their places in Voigt's order.
_STRAINS = np.array([0, 1, 2, 5, 4, 3])
# A relative skew part below the first is a solver's rounding, and below the second a table's.
_SILENT_SKEW, _MOST_SKEW = 1e-7, 1e-3
# A smaller share of shear in an expansion changes no result, whichever way a solver reads it.
_SILENT_SHEAR = 1e-3
# What has no mass gets this part of the largest density, so that it can still store heat.
_LEAST_DENSITY = 1e-9


@dataclass(frozen=True)
class Form:
    """`cards` takes a property's store, its values and their points. `remark` goes into the deck's heading.

    `elements` gives the name of the elements' type, without their number of nodes.
    """

    cards: Callable[[Store, Floats, Floats], dict[str, Floats]]
    elements: Callable[[Store], str]
    remark: str


def _conduction_cards(_store: Store, tensors: Floats, points: Floats) -> dict[str, Floats]:
    """Plane elements ignore k33, which is set so that the matrix stays positive."""
    symmetric = symmetric_part(tensors)
    skew = ratio(frobenius(tensors - symmetric), frobenius(tensors))
    fact = (
        f"A_H is not symmetric: at {format_point(points[skew.argmax()])} its skew part is "
        f"{skew.max():.2g} of it, and Abaqus takes only symmetric conductivities"
    )
    if skew.max() > _MOST_SKEW:
        raise InputError(fact, "Export to .csv or .vtu, which keep every entry")
    if skew.max() > _SILENT_SKEW:
        warn(f"{fact}. The symmetric part was written.")
    if (is_singular := eigenvalues(symmetric)[:, 0] <= 0).any():
        warn(
            f"A_H does not conduct in every direction in {is_singular.sum():,} elements, such as that at "
            f"{format_point(points[is_singular.argmax()])}. Abaqus may refuse those."
        )
    if points.shape[1] == 2:
        symmetric = np.pad(symmetric, ((0, 0), (0, 1), (0, 1)))
        symmetric[:, 2, 2] = np.trace(symmetric, axis1=1, axis2=2) / 2
    return {"*CONDUCTIVITY, TYPE=ANISO": symmetric[:, _ROWS, _COLUMNS]}


def _elastic_cards(store: Store, values: Floats, points: Floats) -> dict[str, Floats]:
    response = Response.of(store.physics, values)
    sizes = eigenvalues(response.stiffness)
    if (is_singular := sizes[:, 0] <= MECHANISM * sizes[:, -1]).any():
        warn(
            f"The material does not resist every strain in {is_singular.sum():,} elements, such as that at "
            f"{format_point(points[is_singular.argmax()])}. Abaqus may refuse those."
        )
    stiffness, expansion = (
        (response.stiffness, response.expansion) if points.shape[1] == 3 else _in_space(response)
    )
    rows, columns = (_STRAINS[each] for each in np.tril_indices(6))
    cards = {"*ELASTIC, TYPE=ANISO": voigt.stiffness_to_voigt(stiffness)[:, rows, columns]}
    if (is_oblique := frobenius(expansion[:, 3:], 1) > _SILENT_SHEAR * frobenius(expansion, 1)).any():
        warn(
            f"The expansion is oblique to the axes, as at {format_point(points[is_oblique.argmax()])}. Its "
            "shears are written as engineering strains, for Abaqus. Halve them for CalculiX."
        )
    if expansion.any():
        cards["*EXPANSION, TYPE=ANISO"] = (expansion * voigt.weights(6))[:, _STRAINS]
    return cards


def _in_space(plane: Response) -> tuple[Floats, Floats]:
    """A stiffness and an expansion in 3D under which plane elements have the stresses of `plane`, with σ33.

    Those elements do not feel the other entries, which are set so that the matrix stays positive.
    """
    own, coupling = np.array([0, 1, 5]), plane.normal[:, :3]
    size = np.trace(plane.stiffness, axis1=1, axis2=2) / 3
    contraction = np.matvec(np.linalg.pinv(plane.stiffness, MECHANISM, hermitian=True), coupling)
    stiffness, expansion = size[:, None, None] * np.eye(6), np.zeros((len(size), 6))
    stiffness[:, own[:, None], own] = plane.stiffness
    stiffness[:, 2, own] = stiffness[:, own, 2] = coupling
    stiffness[:, 2, 2] += np.vecdot(coupling, contraction)
    expansion[:, 2] = -ratio(plane.normal[:, 3] + np.vecdot(coupling, plane.expansion), size)
    expansion[:, own] = plane.expansion - contraction * expansion[:, 2:3]
    return stiffness, expansion


def _stress_elements(store: Store) -> str:
    return "C3D" if store.mesh.dimension == 3 else {"strain": "CPE", "stress": "CPS"}[store.plane]


FORMS = {
    CONDUCTION: Form(
        _conduction_cards,
        lambda store: f"DC{store.mesh.dimension}D",
        "** Entries are in Abaqus's order k11, k12, k22, k13, k23, k33. CalculiX expects another.",
    ),
    ELASTICITY: Form(
        _elastic_cards,
        _stress_elements,
        "** Expansions are engineering strains 11, 22, 33, 12, 13, 23. CalculiX expects half the shears.",
    ),
}


def thermal_cards(averages: Mapping[str, Floats], store: Store, count: int) -> dict[str, Floats]:
    """The product of the two cards is the capacity, which is per volume."""
    density, cards = averages.get("density"), {}
    if "capacity" in averages:
        if density is None or density.max() <= 0:
            warn(
                "The store has a capacity but no average rho, so the density is 1 "
                "and the specific heat is per volume."
            )
            density = np.ones(count)
        density = density.clip(min=_LEAST_DENSITY * density.max())
        cards["*SPECIFIC HEAT"] = averages["capacity"] / density
    elif "specific_heat" in averages:
        if any(zone.cell for zone in store.provenance.report.zones):
            warn(
                "specific_heat is a mean by volume, which is wrong where the phases differ in density. "
                "Add the average capacity, as density times specific heat."
            )
        cards["*SPECIFIC HEAT"] = averages["specific_heat"]
    if density is not None:
        cards = {"*DENSITY": density} | cards
    return {keyword: entries[:, None] for keyword, entries in cards.items()}
