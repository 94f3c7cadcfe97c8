import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.formulas import Scope
from schemas.formulas.derivative import differentiate

ANALYTIC = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + sin({})))", "(2 + cos({}))^tanh({})"]
ANALYTIC += ["-exp(sin({} * {}))", "log(2 + cos({})) * sqrt(1 + {}^2)", "tan(sin({} - {}))"]


def slope(text, x1, times=1):
    program = Scope({}, variables=["x1", "x2"]).compile(text)
    for _ in range(times):
        program = differentiate(program, "x1")
    return program({"x1": x1, "x2": 0.7})[0]


@given(
    st.recursive(
        st.sampled_from(["x1", "x2", "1.5"]),
        lambda inner: st.builds(str.format, st.sampled_from(ANALYTIC), inner, inner),
        max_leaves=8,
    )
)
def test_derivatives_equal_those_from_a_complex_step(text):
    names = {**vars(np), "x1": 0.4 + 1e-30j, "x2": 0.7}
    expected = np.imag(eval(text.replace("^", "**"), names)) * 1e30
    assert slope(text, 0.4) == pytest.approx(expected, rel=1e-10, abs=1e-13)


@pytest.mark.parametrize(
    ("text", "x1", "expected"),
    [
        ("abs(x1)", -2, -1),
        ("min(x1^2, 3*x1) + max(x1^2, 5*x1)", 2, 9),
        ("where(x1 > 0, log(x1), 2*x1)", -1, 2),
        ("floor(x1) + (x1 > 0)", 0.5, 0),
        ("mod(x1^2, 1) + mod(7, x1)", 2.5, 3),
        ("atan2(x1, 2) - atan2(1, x1)", 1, 0.4 + 0.5),
        ("x1^3", -2, 12),
        ("x1^2 + x1^1 + x1^0", 0, 1),
        ("2^x1", 3, 8 * math.log(2)),
        ("0^x1", 2, 0),
        ("sqrt(max(x1, 0)) + max(x1, 0)^0.5", -1, 0),
    ],
)
def test_derivatives_hold_beside_kinks_and_at_zero(text, x1, expected):
    assert slope(text, x1) == pytest.approx(expected)


def test_second_derivatives_of_powers_hold_at_zero():
    assert slope("x1 + x1^1 + 3*x1^2 + x1^3", 0, times=2) == 6
    assert slope("sqrt(1 + x1^2)", 0, times=2) == 1


def test_a_callable_has_no_derivative():
    program = Scope({}, variables=["x1", "x2", "y1", "y2"]).compile(lambda x, y: x[:, 0])
    with pytest.raises(InputError, match="must have a derivative"):
        differentiate(program, "x1")
