import numpy as np
import pytest

from schemas import InputError
from tests.online.model.test_structure import ACROSS, BY_PLACE, field, shaken
from tests.online.problems import held, solve, store_of, two_squares


def test_blocks_that_do_not_conduct_are_insulated_and_take_no_load(tmp_path):
    store = field(tmp_path, np.array([[2.0] * 3, [0] * 3, [5] * 3]))
    summary = solve(store, 4, boundary=ACROSS)
    assert summary["boundary_flux"]["x1min"] == pytest.approx(7 / 3)
    assert any("do not conduct, and are left out" in note for note in summary["warnings"])
    weighed = solve(store, 3, boundary=ACROSS, output={"integrals": {"volume": 1}})
    assert weighed["integrals"]["volume"] == pytest.approx(2 / 3)
    assert any("output.integrals leave them out" in note for note in weighed["warnings"])
    # "all" does not reach the faces towards them, so u is that of a strip with its upper side insulated.
    boundary = [{"on": "all", "value": 0}, {"on": ["x1min", "x1max"], "flux": 0}]
    heated = solve(store, 3, source=1, boundary=boundary)
    assert heated["max"] == pytest.approx(1 / 36) and heated["balance"]["source"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("more", [{}, {"adapt": {}}, {"time": {"end": 50, "step": 5, "capacity": 1}}])
def test_blocks_that_touch_at_a_corner_pass_nothing(tmp_path, more):
    summary = solve(field(tmp_path, np.eye(2)), 2, boundary=ACROSS, **more)
    assert abs(summary["boundary_flux"]["x1min"]) < 1e-9 and summary["integral"] == pytest.approx(1 / 4)


def test_a_pocket_that_is_cut_off_is_left_out_unless_a_well_is_in_it(tmp_path):
    store = field(tmp_path, np.array([[1.0] * 3, [0] * 3, [0, 4, 0]]))
    summary = solve(store, 3, boundary=[*ACROSS, {"on": "x2max", "flux": 0}])
    assert summary["boundary_flux"]["x1min"] == pytest.approx(1 / 3)
    assert any("as are 2 that they cut off" in note for note in summary["warnings"])
    with pytest.raises(InputError, match="has no boundary value"):
        solve(store, 3, boundary=ACROSS, well=[{"at": [0.5, 0.8], "rate": 1}])


def test_a_probe_in_such_a_block_is_told_why_and_a_region_can_fill_it(tmp_path):
    store, tables = (
        field(tmp_path, np.array([[1.0], [0]])),
        {"boundary": ACROSS, "output": {"probes": [[0.5, 0.9]]}},
    )
    with pytest.raises(InputError, match=r"output.probes.0.*outside the mesh.*do not conduct"):
        solve(store, 2, **tables)
    filled = solve(store, 2, region=[{"where": "x2 > 0.5", "coefficient": 3}], **tables)
    assert filled["boundary_flux"]["x1min"] == pytest.approx(2) and filled["probes"] == pytest.approx([0.5])


@pytest.mark.parametrize("divisions", [4, 5, 8])
def test_a_channel_through_a_void_conducts_although_the_mesh_misses_it(tmp_path, divisions):
    values = np.zeros((100, 1))
    values[37] = 100
    summary = solve(field(tmp_path, values), mesh=shaken(tmp_path, divisions), boundary=BY_PLACE)
    assert 0.6 < summary["boundary_flux"]["hot"] < 1.1 and "thin layer" in summary["warnings"][1]


def test_elements_that_are_partly_void_take_their_share_of_the_source(tmp_path):
    store = field(tmp_path, np.array([[1.0], [1], [0]]))
    summary = solve(store, mesh=shaken(tmp_path, 8), boundary=BY_PLACE, source=3)
    assert summary["balance"]["source"] == pytest.approx(2, rel=0.02)


def test_adaptivity_closes_in_on_a_void_that_cuts_elements(tmp_path):
    store = field(tmp_path, np.array([[1.0], [1], [0]]))
    summary = solve(store, mesh=shaken(tmp_path, 4), boundary=BY_PLACE, degree=1, adapt={"tolerance": 0.2})
    assert summary["converged"] and len(summary["steps"]) > 1
    assert summary["boundary_flux"]["hot"] == pytest.approx(2 / 3, rel=0.2**2)


def test_pieces_of_the_mesh_file_are_reported_beside_inactive_blocks(tmp_path):
    store, mesh = field(tmp_path, np.array([[1.0, 0]])), two_squares(tmp_path / "a.msh")
    summary = solve(store, mesh=mesh, boundary=BY_PLACE[:1])
    assert any("2 pieces that share no nodes" in note for note in summary["warnings"])


def test_what_is_void_only_at_the_default_parameters_stays_if_the_medium_fills_it():
    parameters = {"k": {"range": [0, 2], "default": "where(x2 > 0.5, 0, 1)"}}
    store = store_of("where(x2 > 0.75, 0, k)", parameters=parameters, sampling={})
    for medium, flux in (({}, 0.5), ({"k": 2}, 1.5)):
        assert solve(store, 4, medium=medium, boundary=held(1, 0))["boundary_flux"]["x1min"] == pytest.approx(
            flux
        )
