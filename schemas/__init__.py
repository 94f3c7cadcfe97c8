"""What the two stages agree on: the input files, the store and the errors."""

from typing import TYPE_CHECKING

from schemas.errors import InputError, SolverError
from schemas.lazy import exports

__all__ = ["InputError", "Medium", "Problem", "SolverError", "Store"]

if TYPE_CHECKING:
    from schemas.inputs.medium import Medium
    from schemas.inputs.problem import Problem
    from schemas.store import Store
else:
    _HOMES = {
        "Medium": "schemas.inputs.medium",
        "Problem": "schemas.inputs.problem",
        "Store": "schemas.store",
    }
    __getattr__ = exports(__name__, _HOMES)
