import pytest

from tests.online.problems import ZERO, solve, store_of


@pytest.mark.parametrize("tables", [{}, {"adapt": {"tolerance": 0.9}}])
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
