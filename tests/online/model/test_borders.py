import pytest

from tests.online.problems import ZERO, solve, store_of


@pytest.mark.parametrize("tables", [{}, {"adapt": {"tolerance": 0.9, "max_dofs": 500}}])
def test_a_where_that_cuts_elements_or_facets_is_reported_with_both_sizes(tables):
    patch = {"on": "x1min", "where": "abs(x2 - 0.5) < 0.07", "flux": 1}
    region = {"where": "x1 < 0.13", "coefficient": 2}
    first, second = solve(store_of(), 10, region=[region], boundary=[ZERO, patch], **tables)["warnings"]
    assert "region.0.where takes whole elements, with an area of 0.1, but holds on about 0.13." in first
    assert "boundary.1.where takes whole facets, with a length of 0.2, but holds on about 0.14." in second


@pytest.mark.parametrize("where", ["x1 < 0.3", "x1 <= 0.3", "x1 > x2", "(x1 - 0.5)^2 + (x2 - 0.5)^2 < 0.16"])
def test_a_border_that_the_mesh_follows_well_enough_is_not(where):
    boundary = [ZERO, {"where": "x1 < 0.001", "flux": 1}]
    assert not solve(store_of(), 20, region=[{"where": where, "source": 1}], boundary=boundary)["warnings"]


def test_an_adaptive_run_follows_borders_that_its_first_mesh_misses():
    held, adapt = {"on": "x1max", "value": 0}, {"tolerance": 0.05}
    layer, heated = {"where": "x1 < 0.13", "coefficient": 0.01}, {"on": "x1min", "flux": 1}
    layered = solve(store_of(), 10, degree=1, region=[layer], boundary=[held, heated], adapt=adapt)
    assert layered["max"] == pytest.approx(0.13 / 0.01 + 0.87, rel=0.05)
    # Once its one facet is halved, this patch holds at no centre.
    patch = heated | {"where": "abs(x2 - 0.5) < 0.03"}
    narrow = solve(store_of(), 5, boundary=[held, patch], adapt=adapt)
    assert narrow["boundary_flux"]["x1min"] == pytest.approx(0.06, rel=0.05)
    assert not layered["warnings"] + narrow["warnings"]
