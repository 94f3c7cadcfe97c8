"""The text of a formula as postfix instructions. Nothing here can run code, or needs numpy."""

import math
import re
from typing import NamedTuple, NoReturn

from schemas import limits
from schemas.errors import InputError, printable, suggest

# The number of arguments. min and max take two or more.
FUNCTIONS = {
    **dict.fromkeys(("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "abs", "floor"), 1),
    **dict.fromkeys(("min", "max", "mod", "atan2", "quantile"), 2),
    "where": 3,
    "surface": 1,
}
KEYWORDS = ("and", "or", "not")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Unicode counts raised digits as parts of a word, but x1² is no name.
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"

_POWERS = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT_POWER, _SIGN_POWER = 3, 7
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
# Signs that arrive with text pasted from a paper.
_TYPOGRAPHIC = {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "π": "pi", "**": "^"}
_HINTS = {
    ",": "Write decimals with a point, as in 0.5",
    "=": "Compare with ==",
    "%": "Use mod(a, b)",
    "&": "Use and",
    "|": "Use or, or abs(a)",
    **dict.fromkeys(_RAISED, "Write powers with ^"),
}


class Instruction(NamedTuple):
    """Pop `arity` values and push `operation` of them. A "number" or a "name" pushes `value`."""

    operation: str
    arity: int = 0
    value: float | str | None = None


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str) -> list[Instruction]:
    limits.require_within(len(text), limits.FORMULA_LENGTH, "characters", "Split it into parameters")
    parser = _Parser(text)
    parser.expression(0, 0)
    parser.expect("")
    return parser.output


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.output: list[Instruction] = []
        tokens = [
            _Token(match.lastgroup or "", _TYPOGRAPHIC.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.pending = [_Token("end", "", len(text)), *reversed(tokens)]

    def fail(self, token: _Token, cause: str, remedy: str) -> NoReturn:
        start, end = max(0, token.start - 40), token.start + 40
        before, after = "…" if start > 0 else "", "…" if end < len(self.text) else ""
        excerpt = before + " ".join(self.text[start:end].split()) + after
        message = f'{cause} at character {token.start + 1} of "{excerpt}"'
        # What cannot be seen, such as a space of no width, is shown by its code.
        raise InputError(printable(message), remedy)

    def unexpected(self, token: _Token, remedy: str) -> NoReturn:
        cause = f"unexpected '{token.text[:40]}'" if token.text else "the formula ends too early"
        self.fail(token, cause, _HINTS.get(token.text, remedy))

    def accept(self, text: str) -> bool:
        return self.pending[-1].text == text and bool(self.pending.pop())

    def expect(self, text: str) -> None:
        token = self.pending[-1]
        if not self.accept(text):
            starts_value = token.kind in ("name", "number") or token.text == "("
            self.unexpected(token, "Write products with *" if starts_value else "Check the brackets")

    def expression(self, floor: int, depth: int) -> None:
        if depth > limits.FORMULA_NESTING:
            cause = f"the formula nests deeper than the limit of {limits.FORMULA_NESTING}"
            self.fail(self.pending[-1], cause, "Split it into parameters")
        self.operand(floor, depth + 1)
        while (power := _POWERS.get(self.pending[-1].text, 0)) > floor:
            if self.pending[-1].text in COMPARISONS:
                self.comparisons(depth + 1)
            else:
                sign = self.pending.pop().text
                self.expression(power - 1 if sign == "^" else power, depth + 1)
                self.output.append(Instruction(sign, 2))

    def comparisons(self, depth: int) -> None:
        """a < b < c means a < b and b < c, so the instruction carries the whole chain of signs."""
        signs = []
        while self.pending[-1].text in COMPARISONS:
            signs.append(self.pending.pop().text)
            self.expression(_POWERS[signs[-1]], depth)
        self.output.append(Instruction("compare", len(signs) + 1, " ".join(signs)))

    def operand(self, floor: int, depth: int) -> None:
        token = self.pending.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(token, "the number is too large", "Keep numbers below 1e308")
            self.output.append(Instruction("number", 0, float(token.text)))
        elif token.text == "(":
            self.expression(0, depth)
            self.expect(")")
        elif token.text in ("+", "-"):
            self.expression(_SIGN_POWER, depth)
            if token.text == "-":
                self.output.append(Instruction("negative", 1))
        elif token.text == "not" and floor <= _NOT_POWER:
            self.expression(_NOT_POWER, depth)
            self.output.append(Instruction("not", 1))
        elif token.kind != "name" or token.text in KEYWORDS:
            self.unexpected(token, "A number, a name or a bracket belongs here")
        elif self.accept("("):
            self.call(token, depth)
        else:
            self.output.append(Instruction("name", 0, token.text))

    def call(self, token: _Token, depth: int) -> None:
        name = token.text
        if name not in FUNCTIONS:
            self.fail(token, f"unknown function '{name[:40]}'", suggest(name, FUNCTIONS))
        count = 0
        while count == 0 or self.accept(","):
            self.expression(0, depth)
            count += 1
        self.expect(")")
        arity = FUNCTIONS[name]
        if count != arity and not (name in ("min", "max") and count > arity):
            cause = f"{name} takes {arity} argument{'s' if arity > 1 else ''}, not {count},"
            self.fail(token, cause, "Check the commas; decimals are written with a point")
        self.output += [Instruction(name, arity)] * (count - arity + 1)
