"""The factor that several formulas have in common, found from how they are written."""

from collections.abc import Callable, Sequence

from schemas.formulas.program import Builder, Program

#: A step is the product of these steps, each to its power, and of a rest.
_Factored = tuple[dict[int, int], int]


def common_factor(
    programs: Sequence[Program], can_be_factor: Callable[[Program], bool]
) -> tuple[Program, list[Program]] | None:
    """The factor, and each of `programs` without it. They have one output each, and those that are 0 stay."""
    factoring = _Factoring(can_be_factor)
    outputs = [factoring.builder.outputs_of(program)[0] for program in programs]
    factoring.visit_all()
    powers, rests = factoring.shared(outputs)
    if not powers:
        return None
    finish = factoring.builder.finish
    return finish([factoring.times(factoring.one, powers)]), [finish([rest]) for rest in rests]


class _Factoring:
    def __init__(self, can_be_factor: Callable[[Program], bool]) -> None:
        self.can_be_factor, self.builder = can_be_factor, Builder()
        self.zero, self.one = self.builder.number(0), self.builder.number(1)
        self.factored: list[_Factored] = []

    def visit_all(self) -> None:
        for index in range(len(self.builder.steps)):
            powers, rest = self._by_its_operation(index)
            if not powers:
                is_factor = self.can_be_factor(self.builder.finish([index]))
                powers, rest = ({index: 1}, self.one) if is_factor else ({}, index)
            self.factored.append((powers, rest))

    def _by_its_operation(self, index: int) -> _Factored:
        operation, inputs, _ = self.builder.steps[index]
        if operation in ("*", "/"):
            (first, left), (second, right) = (self.factored[each] for each in inputs)
            sign = 1 if operation == "*" else -1
            powers = {step: first.get(step, 0) + sign * second.get(step, 0) for step in first | second}
            return {step: each for step, each in powers.items() if each}, self.builder.add(
                operation, left, right
            )
        if operation in ("+", "-", "negative", "where"):
            tests, terms = (inputs[:1], inputs[1:]) if operation == "where" else ((), inputs)
            powers, rests = self.shared(terms)
            return powers, self.builder.add(operation, *tests, *rests)
        return {}, index

    def shared(self, steps: Sequence[int]) -> tuple[dict[int, int], list[int]]:
        """The factors that all `steps` have, unless they are 0, and the rest of each."""
        own = [self.factored[step][0] for step in steps if step != self.zero] or [{}]
        common = {
            step: power for step, power in own[0].items() if all(each.get(step) == power for each in own)
        }
        if not common:
            return {}, list(steps)
        return common, [
            self.times(rest, {step: power for step, power in powers.items() if step not in common})
            for powers, rest in (self.factored[step] for step in steps)
        ]

    def times(self, product: int, powers: dict[int, int]) -> int:
        for step, power in powers.items():
            factor = step if power == 1 else self.builder.add("^", step, self.builder.number(power))
            product = factor if product == self.one else self.builder.add("*", product, factor)
        return product
