"""The objective and the limits, as numbers of the summary."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from online.design.conduction import ConductionGradients
from online.design.elasticity import ElasticGradients
from online.design.flow import FlowGradients
from online.design.gradients import Gradients
from online.model.equation import CONDUCTION, ELASTICITY, FLOW, Equation
from online.state import OF_PROBES
from online.verify.numbers import INTEGRALS, Key, Numbers, find, spell
from schemas.errors import InputError, suggest
from schemas.inputs.optimize import Optimize

GRADIENTS: dict[Equation, type[Gradients]] = {
    CONDUCTION: ConductionGradients,
    ELASTICITY: ElasticGradients,
    FLOW: FlowGradients,
}


class Goal(NamedTuple):
    """The number at `path` in a case's summary, which is at `key` in that of its `equation`.

    A probe has its number in the `key`, as the solvers count it, even if it has a name.
    """

    path: str
    equation: Equation
    key: Key

    def read(self, summary: Mapping[str, Any]) -> float:
        is_top = self.key[:1] == INTEGRALS or not self.equation.table
        own = summary if is_top else summary[self.equation.table]
        if self.key[0] in OF_PROBES and isinstance(named := own[self.key[0]], Mapping):
            return find([*named.values()], self.key[1:])
        return find(own, self.key)


def _numbered(key: Key, summary: Mapping[str, Any]) -> Key:
    is_named = key[0] in OF_PROBES and isinstance(key[1], str)
    return (key[0], [*summary[str(key[0])]].index(key[1]), *key[2:]) if is_named else key


def _paths(table: Optimize) -> list[tuple[str, str]]:
    """The key in the file of the objective and of each limit, and its path."""
    return [
        (table.objective_key, table.objective),
        *((f"optimize.limits.{path}", path) for path in table.limits),
    ]


def _refuse(key: str, path: str, valid: Sequence[str]) -> InputError:
    return InputError(
        f"'{path:.60}' is not a number of this problem that can be optimised", suggest(path, valid), key=key
    )


def check_paths(table: Optimize, equations: Sequence[Equation], integrals: Sequence[str]) -> None:
    """As far as that is possible before a solve."""
    roots = [each.key(root) for each in equations for root in GRADIENTS[each].roots]
    roots += [spell((*INTEGRALS, name)) for name in integrals]
    for key, path in _paths(table):
        if not any(f"{path}.".startswith(f"{root}.") for root in roots):
            raise _refuse(key, path, roots)


def find_goals(table: Optimize, equations: Sequence[Equation], summary: Mapping[str, Any]) -> list[Goal]:
    """The objective, then the limits, in one case's `summary`. The first equation gives the integrals."""
    known = [Goal(spell(key), equations[0], key) for key in Numbers(summary, [INTEGRALS]).keys]
    for each in equations:
        own = summary[each.table] if each.table else summary
        keys = Numbers(own, [(root,) for root in GRADIENTS[each].roots]).keys
        known += [Goal(each.key(spell(key)), each, _numbered(key, own)) for key in keys]
    goals = {goal.path: goal for goal in known if goal.read(summary) is not None}
    for key, path in _paths(table):
        if path not in goals:
            raise _refuse(key, path, [*goals])
    return [goals[path] for _, path in _paths(table)]
