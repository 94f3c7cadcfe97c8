"""Which programs a store can hold: arithmetic and data, and nothing that would have to be run."""

from schemas.formulas import Program
from schemas.readers.interpolation import DataFunction


def is_storable(program: Program) -> bool:
    return all(isinstance(step.value, DataFunction) for step in program.steps if step.operation == "call")


def data_of(program: Program) -> list[DataFunction]:
    return list(dict.fromkeys(step.value for step in program.steps if isinstance(step.value, DataFunction)))
