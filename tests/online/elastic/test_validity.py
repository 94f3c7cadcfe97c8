"""A result that the theory or the elements make untrue comes with a warning."""

import pytest

from tests.online.elastic.parts import STEEL, box, figures, rollers
from tests.online.problems import store_of

CANTILEVER = [{"on": "x1min", "displacement": [0, 0]}, {"on": "x1max", "force": [0, -1e3]}]
PULL = [*rollers(2), {"on": "x1max", "traction": [1e6, 0]}]


def says(found, words):
    return any(words in each for each in found["warnings"])


@pytest.mark.parametrize(
    ("degree", "poisson", "plane", "locks"),
    [
        (1, 0.3, "strain", False),
        (1, 0.46, "strain", True),
        (2, 0.46, "strain", False),
        (2, 0.499, "strain", True),
        (1, 0.499, "stress", False),
    ],
)
def test_a_nearly_incompressible_solid(degree, poisson, plane, locks):
    found = figures(box(1, 1), PULL, STEEL | {"poisson": poisson}, scalar={"degree": degree}, plane=plane)
    assert says(found, "nearly incompressible") == locks


@pytest.mark.parametrize(("divisions", "is_stiff"), [([10, 1], True), ([40, 4], True), ([240, 24], False)])
def test_degree_one_in_bending(divisions, is_stiff):
    found = figures(box(10, 1), CANTILEVER, STEEL, divisions, {"degree": 1}, plane="stress")
    beam = 1e6 * (4e3 + 10 * 2.6 * 1.2) / STEEL["young"]
    assert (found["compliance"] < 0.98 * beam) == is_stiff
    assert says(found, "too stiff on this mesh") == is_stiff


def test_degree_one_is_exact_for_a_free_expansion():
    assert not figures(box(1, 1), rollers(2), scalar={"degree": 1}, temperature=10)["warnings"]


def test_a_modulus_in_gigapascals_among_si_units():
    assert says(figures(box(1, 1), PULL, STEEL | {"young": 200}), "Check the units")


def test_a_slender_beam_that_turns_far_at_a_small_strain():
    found = figures(box(100, 1), CANTILEVER, STEEL | {"young": 2e8}, [50, 1], plane="stress")
    assert says(found, "turns by 0.3 radians")


def test_the_edge_of_a_clamp_is_singular():
    found = figures(box(4, 1), CANTILEVER, divisions=[8, 2])
    assert found["singular"] == ["max_stress", "max_solid_stress"]
    assert says(found, "the edge of a support, where the stress grows without limit")


def test_a_reentrant_corner_is_singular():
    cutout = {"lower": [0.5, 0.5], "upper": [1, 1]}
    store = store_of(1, domain={"lower": [0, 0], "upper": [1, 1], "cutout": cutout})
    found = figures(store, [*rollers(2), {"on": "x1max", "traction": [1e6, 0]}], divisions=16)
    assert says(found, "(0.5, 0.5) is a re-entrant corner")


def test_the_corner_of_an_inclusion_is_singular():
    inner = {"where": "max(x1, x2) < 0.5", "elasticity": STEEL | {"expansion": 0}}
    regions = [{"where": 1, "elasticity": STEEL}, inner]
    found = figures(
        box(1, 1), rollers(2), divisions=16, scalar={"region": regions}, temperature=10, plane="stress"
    )
    assert says(found, "a corner between two materials")


def test_a_temperature_that_nothing_expands_with():
    found = figures(box(1, 1), PULL, {"young": 2e11, "poisson": 0.3}, temperature=10)
    assert says(found, "elasticity.temperature has no effect")


@pytest.mark.parametrize("degree", [1, 2])
def test_a_rigid_motion_has_no_faults(degree):
    assert not figures(box(1, 1), [{"on": "x1min", "displacement": [1e-3, 0]}], scalar={"degree": degree})[
        "warnings"
    ]
