"""Python's own parser and the math module are the independent evaluator."""

import ast
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas import limits
from schemas.errors import InputError
from schemas.formulas import Scope

PLACE = {"x1": 0.3, "x2": -1.7, "t": 2.0}
UNARY = {name: getattr(math, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "floor")}
UNARY["abs"] = abs
BINARY = {"min": min, "max": max, "mod": operator.mod, "atan2": math.atan2}
SIGNS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.And: all, ast.Or: any},
}
INFIX = ["+", "-", "*", "/", "^", "**", "<", "<=", ">", ">=", "==", "!=", " and ", " or "]
ATOMS = [*PLACE, "pi", "0", "1", "2", "3.", ".5", "1.25", "2e-1", "1E+1"]


def ours(text, parameters=None, **place):
    return float(Scope(parameters or {}, variables=PLACE).compile(text)(PLACE | place)[0])


def theirs(node):
    match node:
        case ast.Constant(value):
            result = value
        case ast.Name(name):
            result = (PLACE | {"pi": math.pi})[name]
        case ast.UnaryOp(sign, operand):
            result = SIGNS[type(sign)](theirs(operand))
        case ast.BinOp(left, sign, right):
            result = SIGNS[type(sign)](theirs(left), theirs(right))
        case ast.BoolOp(sign, operands):
            result = SIGNS[type(sign)]([theirs(each) for each in operands])
        case ast.Compare(left, signs, others):
            values = [theirs(each) for each in (left, *others)]
            result = all(SIGNS[type(sign)](*values[i : i + 2]) for i, sign in enumerate(signs))
        case ast.Call(ast.Name("where"), (test, yes, no)):
            result = theirs(yes if theirs(test) else no)
        case ast.Call(ast.Name("floor"), (operand,)):
            result = math.copysign(math.floor(theirs(operand)), theirs(operand))
        case ast.Call(ast.Name(name), operands):
            result = (UNARY | BINARY)[name](*map(theirs, operands))
    return float(result)


def grow(inner):
    """Pieces are joined as text, mostly without brackets, so that precedence decides."""
    return st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(INFIX), inner),
        st.builds("{}{}{}{}{}".format, inner, st.sampled_from(INFIX), inner, st.sampled_from(INFIX), inner),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "+{}", " not {}"]), inner),
        st.builds("{}({})".format, st.sampled_from(list(UNARY)), inner),
        st.builds("{}({}, {})".format, st.sampled_from(list(BINARY)), inner, inner),
        st.builds("where({}, {}, {})".format, inner, inner, inner),
    )


def check_against_python(text):
    try:
        expected = theirs(ast.parse(text.replace("^", "**").strip(), mode="eval").body)
    except SyntaxError:
        with pytest.raises(InputError):
            ours(text)
    except (ValueError, ArithmeticError):
        ours(text)
    else:
        assert ours(text) == pytest.approx(expected, rel=1e-9, abs=1e-12), text


@settings(max_examples=300)
@given(st.recursive(st.sampled_from(ATOMS), grow, max_leaves=10))
def test_formulas_mean_what_python_takes_them_to_mean(text):
    check_against_python(text)


def test_every_pair_of_operators_binds_as_in_python():
    for first in INFIX:
        for second in INFIX:
            for prefix in ("", "-", " not "):
                check_against_python(f"{prefix}3{first}2{second}x1")
                check_against_python(f"0{first}{prefix}t{second}2")


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*ATOMS, *INFIX, *UNARY, *"(),.e_ ", "quantile(", "not"]) | st.text(max_size=2))
)
def test_any_text_gives_a_number_or_an_input_error(pieces):
    try:
        assert isinstance(ours("".join(pieces)), float)
    except InputError as error:
        assert error.cause and error.remedy
        assert str(error).isprintable()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("mod(-1, 4)", 3),
        ("min(3, 1, 2) + max(3, 1, 7, 2)", 8),
        ("(1 < 2) + (1 < 2)", 2),
        ("2 × π − 1\n + 0", 2 * math.pi - 1),
        ("where(x2 > 0, log(x2), 5)", 5),
        ("x2 > 0 and log(x2) > 1", 0),
    ],
)
def test_the_documented_forms_have_their_values(text, value):
    assert ours(text) == value


@pytest.mark.parametrize("text", ["log(x2) > 0", "where(sqrt(x2), 1, 2)", "not log(x2)", "min(1, log(x2))"])
def test_an_invalid_number_cannot_pick_a_branch(text):
    assert np.isnan(ours(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 x1", "unexpected 'x1' at character 3.*Write products with"),
        ("0,5", "Write decimals with a point"),
        ("(1 + 2", "ends too early"),
        ("", "ends too early"),
        ("x1 = 2", "Compare with =="),
        ("x1²", r"unexpected '²'.*\^"),
        ("sine(1)", "Did you mean 'sin'"),
        ("X1", "Did you mean 'x1'"),
        ("sin", r"Call it as sin\("),
        ("sin(1, 2)", "takes 1 argument, not 2"),
        ("1e999", "too large"),
        ("__import__('os')", "unknown function"),
        ("x1.real", "unexpected '.'"),
        ("1+" * 50_000 + "1", "100,001 characters are more than the limit"),
        *(
            (opening * 101 + "1", "nests deeper than the limit")
            for opening in ("(", "-", "sin(", "2^", "not ")
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_remedy(text, message):
    with pytest.raises(InputError, match=message):
        ours(text)


def test_formulas_at_the_limits_are_evaluated():
    depth = limits.FORMULA_NESTING
    assert ours("abs(" * depth + "x2" + ")" * depth) == 1.7
    assert ours("+".join(["1.0000000"] * (limits.FORMULA_LENGTH // 10))) == limits.FORMULA_LENGTH // 10


def test_a_long_chain_of_parameters_that_double_stays_small():
    parameters = {f"p{i + 1}": f"(p{i} + p{i}) / 2" for i in range(1500)} | {"p0": "x1"}
    assert ours("p1500", parameters) == 0.3
