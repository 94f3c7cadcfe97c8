"""Exact derivatives of programs. A jump counts as flat, so they hold almost everywhere."""

from functools import partial, reduce

from schemas.errors import InputError
from schemas.formulas.program import Builder, Program
from schemas.formulas.scope import Scope

# The partial derivative by each argument a, b; r is the result.
_PARTIALS = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1/b", "-r/b"),
    "^": ("where(b == 0, 0, b * a^(b - 1))", "where(r == 0, 0, r * log(a))"),
    "negative": ("-1",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + r*r",),
    "tanh": ("1 - r*r",),
    "exp": ("r",),
    "log": ("1/a",),
    "sqrt": ("0.5/r",),
    "abs": ("where(a < 0, -1, 1)",),
    "mod": ("1", "-floor(a/b)"),
    "atan2": ("b / (a*a + b*b)", "-a / (a*a + b*b)"),
}
# A root is infinitely steep at 0, yet sqrt(max(x1, 0)) is flat where its argument stays there.
_ROOTS, _FLAT_OR_PRODUCT = ("sqrt", "^"), "where(b == 0 and 1/a == 0, 0, a * b)"


def differentiate(program: Program, name: str) -> Program:
    """The derivative of each output of `program` by the variable `name`.

    A call with one value may give its own: `derivative(i)` is the function's derivative by its input i.
    Or it may itself stand for a `variable`.
    """
    builder = Builder()
    moved = builder.include(program)
    zero, one = builder.number(0), builder.number(1)
    rules = Scope({}, variables=("a", "b", "r"))

    def apply(rule: str, bound: dict[str, int]) -> int:
        return builder.outputs_of(rules.compile(rule), bound)[0]

    derivatives: list[int] = []
    for step, result in zip(program.steps, moved, strict=True):
        inputs = [moved[index] for index in step.inputs]
        inner = [derivatives[index] for index in step.inputs]
        if name == (step.value if step.operation == "name" else getattr(step.value, "variable", None)):
            derivative = one
        elif all(each == zero for each in inner):
            derivative = zero
        elif step.operation == "call" and hasattr(step.value, "derivative"):
            terms = [
                builder.add("*", builder.add("call", *inputs, value=step.value.derivative(position)), each)
                for position, each in enumerate(inner)
                if each != zero
            ]
            derivative = reduce(partial(builder.add, "+"), terms)
        elif step.operation == "call":
            remedy = "Write it as a formula, without data files or callables"
            raise InputError("this value must have a derivative", remedy)
        elif step.operation == "where":
            derivative = builder.add("where", inputs[0], *inner[1:])
        elif step.operation in ("min", "max"):
            derivative = builder.add("where", builder.add("==", result, inputs[0]), *inner)
        elif step.operation in _PARTIALS:
            bound = {"r": result, **dict(zip("ab", inputs, strict=False))}
            terms = []
            for rule, each in zip(_PARTIALS[step.operation], inner, strict=True):
                if each != zero:
                    factor = apply(rule, bound)
                    chain = _FLAT_OR_PRODUCT if step.operation in _ROOTS else "a * b"
                    terms.append(each if factor == one else apply(chain, {"a": factor, "b": each}))
            derivative = reduce(partial(builder.add, "+"), terms)
        else:
            derivative = zero
        derivatives.append(derivative)
    return builder.finish([derivatives[index] for index in program.outputs])
