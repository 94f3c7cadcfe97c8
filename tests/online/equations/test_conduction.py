"""`firedrake.adjoint` differentiates `online.solve`."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    pause_annotation,
    set_working_tape,
)
from pytest import approx

import online
from schemas import InputError
from tests.online.problems import held, problem_of, store_of

TIME = {"end": 0.3, "step": 0.2, "capacity": "1 + 0.1*x2 + 0.1*c*x1", "initial": "x1", "save": [0.1]}
CONTROLS = {"coefficient": "a", "source": "s", "flux": "q", "capacity": "c"}


def problem(transient, **parameters):
    """Every kind of term. No field varies enough to halve an element, so the data are linear in each."""
    return problem_of(
        3,
        parameters=dict.fromkeys("asq" + ("c" if transient else ""), 0) | parameters,
        source="9 + x2 + s*x1",
        exchange={"transfer": "1 + x1", "ambient": 2},
        region=[{"where": "x1 > 0", "coefficient": [["3 + a*x2", "0.5 + a"], [0, "2 + 0.1*x1"]]}],
        well=[{"at": [0.4, 0.6], "rate": "1 + t" if transient else 1}],
        boundary=[
            {"on": "x1min", "value": "x2 * (1 + t)" if transient else "x2"},
            {"on": "x1max", "flux": "5 + q*x2"},
            {"on": "x2max", "transfer": "1 + x1", "ambient": "3 + t" if transient else 3},
        ],
        time=TIME if transient else None,
    )


def objective(problem):
    u = online.solve(store_of(), problem).function
    return fd.assemble(u**2 * fd.dx)


def record(problem):
    """The objective, its tape, and the data on the tape by name."""
    with set_working_tape() as tape:
        continue_annotation()
        try:
            value = objective(problem)
        finally:
            pause_annotation()
    inputs = (each.output for block in tape.get_blocks() for each in block.get_dependencies())
    return value, tape, {each.name(): each for each in inputs if isinstance(each, fd.Function)}


# Each control and each replay compiles forms of its own, for some seconds.
@pytest.mark.parametrize(
    ("transient", "name"), [(False, "coefficient"), (False, "source"), (False, "flux"), (True, "capacity")]
)
def test_the_gradient_has_a_taylor_rate_of_2(transient, name):
    value, tape, data = record(problem(transient))
    with set_working_tape(tape):
        functional = ReducedFunctional(value, Control(data[name]))
        gradient = functional.derivative().dat.data_ro
        if transient:
            # Firedrake's own solve of the recorded forms, which hold every term.
            assert functional(data[name]) == approx(value, rel=1e-11)

    # The remainders come from new solves of changed problem files, not from the tape.
    steps = 0.1 / 2 ** np.arange(4)
    changed = [problem(transient, **{CONTROLS[name]: step}) for step in steps]
    direction = (record(changed[0])[2][name].dat.data_ro - data[name].dat.data_ro) / steps[0]
    remainders = np.abs([objective(each) - value for each in changed] - steps * np.sum(gradient * direction))
    assert np.log2(remainders[:-1] / remainders[1:]) == approx(2, abs=0.05)


SOLID = [{"where": 1, "elasticity": {"young": 1, "poisson": 0, "expansion": 1}}]
HEATED = {"temperature": "u", "boundary": [{"on": "x1min", "displacement": [0, 0]}]}
PUMPED = {"viscosity": 1, "boundary": [{"on": "x1min", "inflow": 1}, {"on": "x1max", "pressure": 0}]}


@pytest.mark.parametrize(
    ("tables", "subject"),
    [
        ({"source": "x1 - 0.5"}, "only fluxes"),
        ({"source": "1 - u"}, "depends on u"),
        ({"boundary": held(0, 1), "region": SOLID, "elasticity": HEATED}, r"\[elasticity\] depends on u"),
        ({"region": [{"where": 1, "permeability": 1}], "flow": PUMPED}, "a total inflow"),
    ],
)
def test_what_the_tape_would_miss_refuses_to_be_recorded(tables, subject):
    with pytest.raises(InputError, match=f"cannot record .*{subject}"):
        record(problem_of(**tables))
