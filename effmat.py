"""Effective properties of parts with fine, varying microstructure.

`build` solves the cells of a `Medium` and gives a `Store`, with which `solve` solves a `Problem`. Each name
is imported at its first use, so Firedrake is loaded only for `solve`, `optimize` and `coefficient`.
"""

from typing import TYPE_CHECKING

import offline
import online
import schemas
from schemas.lazy import exports
from schemas.version import __version__

if TYPE_CHECKING:
    from offline import build
    from online import Solution, coefficient, optimize, solve
    from schemas import InputError, Medium, Problem, SolverError, Store
else:
    _HOMES = {name: package.__name__ for package in (offline, online, schemas) for name in package.__all__}
    __all__ = [*_HOMES, "__version__", "offline", "online", "schemas"]
    __getattr__ = exports(__name__, _HOMES)
    __dir__ = __all__.copy
