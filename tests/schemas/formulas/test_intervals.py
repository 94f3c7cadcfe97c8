import numpy as np
import pytest

from schemas.formulas import Scope
from schemas.formulas.intervals import enclose

FORMULAS = [
    "a + b - a*b",
    "a*a/b",
    "a^2 + a^3 - b^-1 + a^-2 + abs(a)^b",
    "-sin(3*a)*cos(5*b) + tan(a)",
    "tanh(a) + exp(b) + log(a) + sqrt(b)",
    "floor(3*a) + mod(a, 0.7) + mod(a, b) + atan2(a, b)",
    "min(a, b) - max(a, 2*b)",
    "where(a < b and not a >= 1 or b > 2, a, -b) + (a <= 0) + (floor(a) == 1) + (floor(b) != 0)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_limits_hold_every_value_and_close_in_on_it(formula):
    program, random = Scope({}, variables="ab").compile(formula), np.random.default_rng(0)
    low = random.uniform(-3, 3, (2, 500))
    for width in (2, 0.1, 1e-9):
        high = low + width * random.random(low.shape)
        ((least, most),) = enclose(program, {"a": (low[0], high[0]), "b": (low[1], high[1])})
        inside = low + random.random((50, *low.shape)) * (high - low)
        values = program({"a": inside[:, 0], "b": inside[:, 1]})[..., 0]
        slack = 1e-12 * (1 + np.abs(values))
        assert not ((values < least - slack) | (values > most + slack)).any()
    if "mod(a, b)" not in formula:
        assert np.median((most - least)[np.isfinite(values[0])]) < 1e-6
