"""Where a formula can jump: the surfaces on which its comparisons, floors and remainders switch."""

from schemas.formulas.program import Builder, Program, coordinate_names
from schemas.inputs.parser import COMPARISONS

CONDITIONS = frozenset({*COMPARISONS, "and", "or", "not"})
# Their values are constant between interfaces.
STEPWISE = CONDITIONS | {"floor"}
JUMPS = STEPWISE | {"mod"}
KINKS = frozenset({"abs", "min", "max"})
# Each nested abs doubles the surfaces of a comparison, so unfolding has to end somewhere.
MOST_UNFOLDINGS = 1000
_INVERSES = {"+": "-", "-": "+", "*": "/", "/": "*"}
_CELL_NAMES = frozenset(coordinate_names("y", 3))


class Interfaces:
    """Surfaces that include all those on which a formula jumps, apart from what callables hide.

    Surface j is where output j of `levels` is zero, or any whole number if `repeats[j]`. It depends on
    the `axes[j]` of y. `stepwise` says that the formula is constant between them. `conditions` are its
    outermost ones on y, and `phasewise` says that it depends on y through these alone.
    """

    def __init__(self, program: Program) -> None:
        search = _Search(program)
        # A level that is itself stepwise, as in floor(3*y1) == 1, only switches where its parts do.
        sloping = _sloping(Program(tuple(search.builder.steps), ()))
        found = [(index, repeats) for index, repeats in search.found if sloping[index]]
        self.levels = search.builder.finish([index for index, _ in found])
        self.repeats = [repeats for _, repeats in found]
        names = [self.levels.dependencies[index] & _CELL_NAMES for index in self.levels.outputs]
        self.axes = [sorted(int(name[1]) - 1 for name in each) for each in names]
        self.stepwise = not any(sloping[index] for index in program.outputs)
        #: Whether it is constant in boxes along the axes.
        self.is_blocky = self.stepwise and all(len(axes) == 1 for axes in self.axes)
        self.conditions, self.phasewise = _conditions(program)


def operations_on_y(program: Program) -> set[str]:
    return {step.operation for step, varies in zip(program.steps, varying(program), strict=True) if varies}


def varying(program: Program) -> list[bool]:
    """Whether each step depends on y."""
    return [not names.isdisjoint(_CELL_NAMES) for names in program.dependencies]


def _sloping(program: Program) -> list[bool]:
    """Whether each step changes with y between its jumps."""
    sloping: list[bool] = []
    for step in program.steps:
        inherits = step.operation not in STEPWISE and any(sloping[each] for each in step.inputs)
        sloping.append(inherits or (step.operation == "name" and step.value in _CELL_NAMES))
    return sloping


def _conditions(program: Program) -> tuple[Program, bool]:
    varies, reached = varying(program), set(program.outputs)
    for index, step in reversed(list(enumerate(program.steps))):
        if index in reached and step.operation not in CONDITIONS:
            reached.update(step.inputs)
    operations = {index: program.steps[index].operation for index in sorted(reached) if varies[index]}
    found = [index for index, operation in operations.items() if operation in CONDITIONS]
    return program.select(found), "name" not in operations.values()


class _Search:
    """Unfolds comparisons, so that the two faces of a wall such as abs(g) < t become two smooth levels.

    Each changes sign across the wall however thin it is. A surplus surface costs time, not accuracy.
    """

    def __init__(self, program: Program) -> None:
        self.steps = program.steps
        self.varies = varying(program)
        self.builder = Builder()
        self.builder.steps.extend(program.steps)
        self.found: dict[tuple[int, bool], None] = {}
        for index, step in enumerate(program.steps):
            if not self.varies[index]:
                continue
            if step.operation in COMPARISONS:
                self.compare(*step.inputs)
            elif step.operation == "floor":
                self.found[step.inputs[0], True] = None
            elif step.operation == "mod":
                self.found[self.builder.add("/", *step.inputs), True] = None

    def compare(self, left: int, right: int) -> None:
        if not self.varies[left] or (self.varies[right] and self.steps[right].operation in KINKS):
            left, right = right, left
        pending = [(left, right)]
        seen: set[tuple[int, int]] = set()
        while pending:
            pair = pending.pop()
            if pair in seen or not (self.varies[pair[0]] or self.varies[right]):
                continue
            seen.add(pair)
            unfolded = self._unfold(*pair, self.varies[right]) if len(seen) < MOST_UNFOLDINGS else None
            if unfolded is None:
                self.found[self.builder.add("-", *pair), False] = None
            pending += unfolded or []

    def _unfold(self, index: int, target: int, target_varies: bool) -> list[tuple[int, int]] | None:
        """Simpler equations whose solutions include those of step `index` = step `target`."""
        operation, inputs, _ = self.steps[index]
        add = self.builder.add
        if operation == "abs":
            return [(inputs[0], target), (inputs[0], add("negative", target))]
        if operation in ("min", "max", "where"):
            return [(each, target) for each in inputs[-2:]]
        if operation == "negative":
            return [(inputs[0], add("negative", target))]
        if operation == "sqrt" and self.steps[inputs[0]].operation == "call" and not target_varies:
            return [(inputs[0], add("*", target, target))]  # The distance to struts.
        if operation == "mod":
            self.found[add("/", add("-", inputs[0], target), inputs[1]), True] = None
            return []
        if target_varies or len(inputs) != 2 or self.varies[inputs[0]] == self.varies[inputs[1]]:
            return None
        first, second = inputs
        if operation == "^" and self.steps[second].operation == "number" and self.steps[second].value == 2:
            root = add("sqrt", target)
            return [(first, root), (first, add("negative", root))]
        if operation not in _INVERSES:
            return None
        if self.varies[first]:
            return [(first, add(_INVERSES[operation], target, second))]
        if operation in ("+", "*"):
            return [(second, add(_INVERSES[operation], target, first))]
        return [(second, add("-", first, target))] if operation == "-" else None
