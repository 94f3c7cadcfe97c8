from dataclasses import replace

import pytest
from pytest import approx

import online
from online.verify.conduction import ConductionNumbers
from online.verify.elasticity import ElasticNumbers
from online.verify.flow import FlowNumbers
from online.verify.model import SWING
from pipelines.online_commands.table import result_rows
from tests.online.elastic.parts import rollers
from tests.online.problems import card_of, held, problem_of, store_of, unit_square

PERIOD, LAYER = 0.1, ConductionNumbers.layer
HEATED = [{"on": "x1min", "value": 0}, {"on": "x1max", "flux": 1}]
SOLID = {
    "microstructure": {
        "kind": "formula",
        "coefficient": 1,
        "elasticity": {"young": 1, "poisson": 0, "expansion": 1e-3},
        "period": PERIOD,
    },
    "cell": {"resolution": 4},
}


def layers(period=PERIOD, soft=1e-3, **tables):
    """Equal layers of 1 and `soft` in turn, which conduct with their mean along x1."""
    microstructure = {"kind": "formula", "coefficient": f"where(y2 < 0.5, 1, {soft})", "period": period}
    return store_of(
        microstructure=microstructure,
        cell={"resolution": 4},
        sampling={"tolerance": 1e-3},
        reconstruction={},
        **tables,
    )


def contrast(soft=1e-3):
    return 1 - 4 * soft / (1 + soft) ** 2


def verified(store, divisions=4, **tables):
    return online.solve(store, problem_of(divisions, **tables), verify=True).summary


def uniform(period=PERIOD, **tables):
    """A store of A = 1 that does not know its contrast, as those of earlier releases."""
    return without_contrast(
        store_of(microstructure={"kind": "formula", "coefficient": 1, "period": period}, **tables)
    )


def without_contrast(store):
    report = store.provenance.report
    zones = [each.model_copy(update={"contrast": None}) for each in report.zones]
    return replace(
        store,
        provenance=replace(store.provenance, report=report.model_copy(update={"zones": zones})),
        others=tuple(map(without_contrast, store.others)),
    )


@pytest.mark.parametrize("divisions", [2, 16])
def test_the_layers_act_as_resistances_in_series_and_in_parallel_on_any_mesh(divisions):
    found = verified(uniform(), divisions, boundary=held(1, 0), output={"probes": [[0.5, 0.5], [0, 0.5]]})
    expected = 4 * PERIOD * LAYER
    assert found["model_error"]["boundary_flux"]["x1min"] == approx(expected, rel=0.01)
    # In the middle the layers balance, which leaves the swing. On the wall, u is given.
    assert found["model_error"]["probes"] == approx([SWING * PERIOD, 0], rel=0.01)
    assert found["model_error"]["max"] == found["model_error"]["boundary_flux"]["x2min"] == 0
    assert found["model_error"]["h1_seminorm"] is None
    assert found["errors"]["model"] == approx(max(expected, SWING * PERIOD), rel=0.01)


@pytest.mark.parametrize("soft", [1e-3, 0.5, 1])
def test_the_error_falls_with_the_contrast(soft):
    store = layers(soft=soft)
    assert store.provenance.report.zones[0].contrast == approx(contrast(soft), abs=1e-3)
    found = verified(store, boundary=held(1, 0))
    share = found["model_error"]["boundary_flux"]["x1min"] / found["boundary_flux"]["x1min"]
    assert share == approx(4 * PERIOD * LAYER * contrast(soft), rel=0.02)


def test_a_solid_region_has_no_layers_but_one_at_its_border():
    region = [{"where": "x1 > 0.5", "coefficient": 1}]
    found = verified(uniform(), boundary=held(1, 0), region=region)["model_error"]
    assert found["boundary_flux"]["x1min"] == approx(PERIOD * 3 * LAYER, rel=0.01)


def test_a_column_stands_for_a_wide_part_and_says_so():
    mesh = {"lower": [0, 0], "upper": [1, PERIOD], "divisions": [4, 1]}
    card = card_of(
        1, {}, microstructure={"kind": "formula", "coefficient": "where(y2 < 0.5, 1, 1e-3)", "period": PERIOD}
    )
    found = verified(card, mesh=mesh, boundary=held(1, 0))
    assert found["errors"]["model"] == approx(2 * PERIOD * LAYER * contrast(), rel=0.02)
    assert "at most a period thick along x2" in found["advice"]


def test_the_period_may_be_a_formula_of_free_parameters():
    microstructure = {"kind": "formula", "coefficient": "where(y2 < 0.5, size, 1e-3*size)", "period": "twice"}
    card = card_of(
        1, {}, microstructure=microstructure, parameters={"size": {"range": [0.01, 0.1]}, "twice": "2*size"}
    )
    found = verified(card, mesh=unit_square(4), boundary=held(1, 0), medium={"size": "0.02 + 0.04*x2"})
    # The conductivity is 0.5, 1.5 and on average 1 times its mean along the walls, and so is the period.
    expected = 0.08 * ((0.5**2 + 1.5**2) * LAYER + 2 * (1 + 1 / 12) * LAYER)
    assert found["errors"]["model"] == approx(expected, rel=0.05)


def test_without_a_period_there_is_no_figure():
    found = verified(store_of(), boundary=HEATED)
    assert "model" not in found["errors"]
    assert "model_error" not in found
    region = {"name": "right", "where": "x1 > 0.5", "microstructure": {"kind": "formula", "coefficient": 2}}
    found = verified(uniform(region=[region]), boundary=HEATED)
    assert "model" not in found["errors"]
    assert "a region of the store has no period" in found["advice"]


def test_a_transient_that_has_settled_has_the_steady_error():
    time = {"end": 20, "step": 1, "capacity": 1}
    steady, settled = (verified(uniform(), boundary=HEATED, **each) for each in ({}, {"time": time}))
    assert steady["model_error"]["max"] >= PERIOD * (4 * LAYER + SWING)
    assert settled["model_error"]["max"] == approx(steady["model_error"]["max"], rel=0.01)


def test_planes_of_symmetry_have_no_layer():
    pulled = [*rollers(2), {"on": "x1max", "traction": [1e-3, 0]}]
    found = verified(without_contrast(store_of(**SOLID)), elasticity={"boundary": pulled})
    share = found["model_error"]["elasticity"]["compliance"] / found["elasticity"]["compliance"]
    assert share == approx(2 * PERIOD * ElasticNumbers.layer, rel=0.01)
    assert found["model_error"]["elasticity"]["max_solid_stress"] is None


def test_free_expansion_has_only_the_error_of_its_temperature():
    store = without_contrast(store_of(**SOLID))
    elasticity = {"boundary": rollers(2), "temperature": 1}
    given = verified(store, elasticity=elasticity)["model_error"]["elasticity"]
    assert given["max_displacement"] == 0
    # Without the sides' layers, the temperature is too high by the layer at the wall, all along the bar.
    mesh = {"divisions": [16, 1]}
    thin = without_contrast(store_of(**SOLID, domain={"lower": [0, 0], "upper": [1, PERIOD]}))
    solved = verified(thin, mesh=mesh, boundary=HEATED, elasticity=elasticity | {"temperature": "u"})
    assert solved["model_error"]["elasticity"]["max_displacement"] == approx(1e-3 * PERIOD * LAYER, rel=0.1)


def test_a_pressure_drop_has_the_error_of_its_walls_and_ports():
    microstructure = {"kind": "formula", "fluid": "y2 < 0.5", "period": PERIOD}
    store = store_of(microstructure=microstructure, cell={}, sampling={"tolerance": 2e-2}, reconstruction={})
    ports = [{"on": "x1min", "inflow": 3}, {"on": "x1max", "pressure": 0}]
    found = verified(store, flow={"viscosity": 1, "boundary": ports})
    model = found["model_error"]["flow"]
    assert model.keys() == found["uncertainty"]["flow"].keys()
    assert model["pressure_drop"] / found["flow"]["pressure_drop"] == approx(
        4 * PERIOD * FlowNumbers.layer, rel=0.02
    )


def test_it_is_printed_beside_the_plus_minus_and_marked_as_rough():
    problem = problem_of(boundary=HEATED, output={"probes": {"middle": [0.5, 0.5]}})
    summary = online.solve(uniform(), problem, verify=True).summary
    rows = dict(result_rows(summary, problem))
    own, model = rows["max"].removesuffix(")").split(" (model: roughly ")
    assert "±" in own
    assert float(model) == approx(summary["model_error"]["max"], rel=0.2)
    assert "model" not in rows["min"]
    assert summary["model_error"]["probes"] == {"middle": approx(PERIOD * (2 * LAYER + SWING), rel=0.02)}
    assert rows["error from the model"].startswith("roughly")
    assert "only a smaller period" in rows["advice"]
