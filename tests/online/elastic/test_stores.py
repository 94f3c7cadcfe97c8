"""Elastic solves that take their material from a store."""

import meshio
import numpy as np
import pytest
from pytest import approx

import offline
import online
from online.model.plan import plan
from pipelines.online_commands.outputs import write_outputs
from pipelines.studies.known_problems import write_strip
from schemas import InputError, Medium
from schemas.errors import collecting
from tests.online.elastic.parts import figures, problem, rollers, solve
from tests.online.model.test_structure import shaken
from tests.online.problems import card_of, problem_of, store_of, unit_square

PULL = [*rollers(2), {"on": "x1max", "traction": [1, 0]}]
TIP = {"output": {"probes": [[1, 0]]}}


def elastic(young=1e3, expansion=1e-5, regions=(), coefficient=None, **tables):
    """In plane stress and without Poisson's effect, so that layers act as springs."""

    def material(young, expansion=expansion):
        keys = {"kind": "formula", "elasticity": {"young": young, "poisson": 0, "expansion": expansion}}
        return keys | ({"coefficient": coefficient} if coefficient else {})

    medium = {
        "domain": {"lower": [0, 0], "upper": [1, 1], "plane": "stress"},
        "microstructure": material(young),
        "region": [
            {"name": f"r{index}", "where": where, "microstructure": material(*own)}
            for index, (where, *own) in enumerate(regions)
        ],
        "cell": {"resolution": 4},
    }
    return store_of(**medium | tables)


def test_a_laminate_stretches_and_expands_as_springs_in_series():
    store = elastic("where(y1 < 0.5, 1e3, 4e3)", "where(y1 < 0.5, 1e-5, 3e-5)")
    found = figures(store, PULL, None, scalar=TIP, temperature=10)
    assert found["probes"][0][0] == approx(0.5 / 1e3 + 0.5 / 4e3 + 10 * 2e-5)
    assert found["max_stress"] == approx(1)
    # Along the layers both take the mean expansion of 2.6e-5, weighted by stiffness.
    across = 10 * np.array([1e3 * 1.6e-5, 4e3 * -0.4e-5])
    assert found["max_solid_stress"] == approx(np.sqrt(np.mean(1 - across + across**2)))
    assert not found["warnings"]


def test_a_column_carries_the_weight_of_its_average_density():
    store = elastic(averages={"rho": "where(y1 < 0.5, 2, 0)*(1 + x1)"})
    found = figures(store, rollers(2), None, scalar=TIP | {"degree": 3}, force=["-rho", 0])
    assert found["reactions"]["x1min"][0] == approx(1.5)
    assert found["probes"][0][0] == approx(-(1 / 2 + 1 / 3) / 1e3)


def thin_layer(young=1.0):
    return elastic(
        regions=[("abs(x1 - 0.6213) < 0.002", young)], sampling={"tolerance": 1e-3}, reconstruction={}
    )


def test_the_mesh_follows_a_soft_layer():
    found = figures(thin_layer(), PULL, None, scalar=TIP)
    assert found["probes"][0][0] == approx(0.996 / 1e3 + 0.004, rel=1e-6)


def test_a_mesh_file_that_misses_a_soft_layer_gets_a_warning(tmp_path):
    sides = [{"where": "x1 < 1e-9", "displacement": [0, 0]}, {"where": "x1 > 1 - 1e-9", "traction": [1, 0]}]
    found = figures(thin_layer(), sides, None, scalar={"mesh": shaken(tmp_path, 8)})
    assert any("an element's stiffness is uncertain" in each for each in found["warnings"])


@pytest.mark.parametrize(("young", "fault"), [(1e3, "expansion is far from uniform"), (10, "stiffness is")])
def test_a_missed_layer_that_expands_more_gets_a_warning_and_its_share_of_the_uncertainty(
    tmp_path, young, fault
):
    layer = [("abs(x1 - 0.62) < 0.004", young, 1e-3)]
    store = elastic(regions=layer, sampling={"tolerance": 0.1}, reconstruction={"degree": 0})
    tables = TIP | {"mesh": {"file": write_strip(tmp_path / "strip.vtu", 10)}}
    # Between rails, so that the layer does not pull sideways at its neighbours' ends.
    sides = [
        {"where": "x1 < 1e-9", "displacement": [0, 0]},
        {"where": "x2 < 1e-9 or x2 > 1 - 1e-9", "displacement": ["free", 0]},
    ]
    summary = online.solve(store, problem(sides, None, scalar=tables, temperature=1), verify=True).summary
    found, stated = (each["elasticity"]["probes"][0][0] for each in (summary, summary["uncertainty"]))
    assert 1 < stated / abs(found - 0.992e-5 - 0.008e-3) < 4
    assert any(fault in each for each in summary["warnings"])
    tables["adapt"] = {"tolerance": 0.05, "max_dofs": 400}
    assert not solve(store, sides, None, scalar=tables, temperature=1).summary["converged"]
    if young == 1e3:
        assert not figures(store, sides, None, scalar=tables | {"adapt": None}, force=[1, 0])["warnings"]


def test_a_narrow_bump_in_a_parameter_that_sets_only_the_expansion_gets_a_warning():
    solid = {"kind": "formula", "elasticity": {"young": 1, "poisson": 0, "expansion": "a"}}
    card = card_of(1, {"a": [1e-5, 1e-3]}, microstructure=solid, cell={"resolution": 2})
    tables = {"mesh": unit_square(4), "medium": {"a": "1e-5 + 9e-4*exp(-((x1 - 0.62)/0.002)^2)"}}
    with collecting() as notes:
        plan(card, problem(PULL, None, scalar=tables, temperature=1))
    assert any("expansion is far from uniform" in each for each in notes)


def test_a_void_conducts_but_carries_no_load():
    store = elastic(regions=[("x2 > 0.5", 0)], coefficient=1)
    tables = TIP | {"boundary": [{"on": "x2min", "value": 7}]}
    sides = [*rollers(2), {"on": "x1max", "force": [1, 0]}]
    solution = solve(store, sides, None, 4, tables, temperature="u")
    assert solution.summary["elasticity"]["probes"][0][0] == approx(1 / 500 + 7e-5)
    assert solution.summary["integral"] == approx(7)
    assert "16 of 32 elements do not carry load" in solution.summary["warnings"][0]


def test_elements_that_are_partly_void_expand_freely(tmp_path):
    sides = [
        {"where": "x1 < 1e-9", "displacement": [0, "free"]},
        {"where": "x2 < 1e-9", "displacement": ["free", 0]},
    ]
    store, tables = elastic(regions=[("x2 > 0.5", 0)]), TIP | {"mesh": shaken(tmp_path, 7)}
    found = figures(store, sides, None, scalar=tables, temperature=10)
    assert found["probes"][0][0] == approx(1e-4, rel=1e-6)
    assert found["max_stress"] < 1e-6


def test_a_loaded_piece_beyond_a_void_is_not_held():
    store = elastic(regions=[("abs(x1 - 0.625) < 0.125", 0)])
    with pytest.raises(InputError, match=r"spans \(0.75, 0\) to \(1, 1\) is not held"):
        plan(store, problem(PULL, None, 4))


def test_a_mechanism_is_refused_with_its_strain():
    with pytest.raises(InputError, match=r"is a mechanism that does not resist the strain \(ε11, ε22, ε12\)"):
        plan(elastic("where(y1 < 0.5, 1e3, 0)"), problem(PULL, None))


def test_the_plane_is_the_stores():
    with pytest.raises(InputError, match="plane: the store's stiffness is that of plane stress"):
        plan(elastic(), problem(PULL, None, plane="strain"))


def test_conduction_with_a_store_that_has_none():
    with pytest.raises(InputError, match=r"holds no conduction.*microstructure\.coefficient"):
        plan(elastic(), problem_of(boundary=[{"on": "all", "value": 0}]))


def test_a_solid_region_weighs_as_its_own_averages_say():
    store, solid = (
        elastic(averages={"rho": 1}),
        {"where": "x1 > 0.5", "elasticity": {"young": 1e4, "poisson": 0}},
    )
    for averages, weight in (({}, 1), ({"rho": 5}, 3)):
        found = figures(
            store, rollers(2), None, scalar={"region": [solid | {"averages": averages}]}, force=["-rho", 0]
        )
        assert found["load"] == approx([-weight, 0])
        assert any("takes its averages from the store" in each for each in found["warnings"]) == (
            not averages
        )


def test_a_free_parameter_may_be_the_solved_temperature():
    solid = {"young": "1e4/(1 + T/100)", "poisson": 0, "expansion": "1e-6*T"}
    medium = Medium(
        domain={"dimension": 2, "plane": "stress"},
        parameters={"T": {"range": [0, 100]}},
        microstructure={"kind": "formula", "coefficient": 1, "elasticity": solid},
        cell={"resolution": 4},
    )
    store, mesh = offline.build(medium), {"divisions": [8, 1], "lower": [0, 0], "upper": [1, 1e-3]}

    def stretch(hot):
        walls = [{"on": "x1min", "value": 0}, {"on": "x1max", "value": hot}]
        tables = TIP | {"mesh": mesh, "medium": {"T": "u"}, "boundary": walls}
        return figures(store, PULL, None, scalar=tables, temperature=2)["probes"][0][0]

    assert stretch(100) == approx(1.5e-4 + 2 * 50e-6, rel=1e-3)
    with pytest.raises(InputError, match=r"medium\.T"):
        stretch(120)

    time = {"end": 2, "step": 1, "capacity": 1, "save": [1]}
    tables = {"mesh": mesh, "medium": {"T": "u"}, "source": 10, "time": time}
    early, late = solve(store, PULL, None, scalar=tables).elasticity._snapshots()
    assert (early.fields["medium.T"], late.fields["medium.T"]) == (approx(10), approx(20))


def test_equations_on_different_meshes_get_a_series_each(tmp_path):
    time = {"end": 1, "step": 1, "capacity": 1, "save": [0]}
    store = elastic(regions=[("x2 > 0.5", 0)], coefficient=1)
    solution = solve(store, rollers(2), None, 4, {"source": 10, "time": time}, temperature="u")
    write_outputs(tmp_path, solution, None, 0)
    assert {"solution.pvd", "elasticity.pvd", "elasticity.png"} < set(solution.summary["files"])
    for name, strain in (("elasticity-series/00000.vtu", 0), ("elasticity.vtu", 1e-4)):
        written = meshio.read(tmp_path / name)
        assert written.points[:, 1].max() == 0.5
        assert written.point_data["displacement"] == approx(strain * written.points, abs=1e-12)
    assert set(meshio.read(tmp_path / "solution.vtu").point_data) == {"u", "flux", "A_H"}
