import pickle

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.formulas import Scope, as_matrices

VARIABLES = ["x1", "x2", "y1", "y2"]
PLACE = {"x1": 2.0, "x2": 3.0, "y1": 5.0, "y2": 7.0}


def test_parameters_may_come_in_any_order_and_only_idle_ones_are_unused():
    scope = Scope({"a": "2*b", "b": "λ + x1", "λ": 1, "idle": "other", "other": 1}, variables=VARIABLES)
    assert scope.compile("a")(PLACE) == 6
    assert scope.unused() == ["idle", "other"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b", "b": "a"}, "in a circle"),
        ({"a": "a"}, "a → a"),
        ({"density": 1, "a": "densty"}, "parameters.a: unknown name 'densty'. Did you mean 'density'"),
        *(({name: 1}, "cannot name a parameter") for name in ("pi", "π", "x3", "sin", "or", "a b", "2a", "")),
    ],
)
def test_faulty_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Scope(parameters, variables=VARIABLES)


@pytest.mark.parametrize(
    ("source", "matrix"),
    [("x1", [[2, 0], [0, 2]]), (["x1", 1], [[2, 0], [0, 1]]), ([["x1", "x2"], ["y1", 9]], [[2, 3], [5, 9]])],
)
def test_a_coefficient_is_isotropic_diagonal_or_given_by_rows(source, matrix):
    program = Scope({}, variables=VARIABLES).compile_coefficient(source, key="a")
    assert as_matrices(program(PLACE), 2).tolist() == matrix


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([1, 2, 3], "a: .*wrong shape"),
        ([[1, 2], 3], "wrong shape"),
        ([[1, 2], [3, "z"]], "a.1.1: unknown name"),
    ],
)
def test_a_faulty_coefficient_is_named(source, message):
    with pytest.raises(InputError, match=message):
        Scope({}, variables=VARIABLES).compile_coefficient(source, key="a")


def test_a_forbidden_variable_is_found_behind_a_parameter():
    with pytest.raises(InputError, match="where: this formula cannot depend on y1"):
        Scope({"s": "y1"}, variables=VARIABLES).compile("s + x1", key="where", only=["x1", "x2"])


def test_the_digest_follows_the_meaning_and_survives_pickling():
    def program(text, **parameters):
        return Scope(parameters, variables=VARIABLES).compile(text)

    assert program("2*x1").digest == program("s * x1", s="1 + 1").digest != program("2*x2").digest
    assert pickle.loads(pickle.dumps(program("2*x1"))).digest == program("2*x1").digest


def test_a_split_program_computes_the_same_from_what_depends_on_x_alone():
    outer, inner = Scope({}, variables=VARIABLES).compile("(x1 + x2) * y1 + y2").split(["x1", "x2"])
    assert outer(PLACE).tolist() == [5]
    assert inner({"#0": np.array(5.0), "y1": 5, "y2": 7}) == 32
