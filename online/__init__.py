"""Solve a problem with a store's effective matrix, in Firedrake."""

from typing import TYPE_CHECKING

from online.environment import prepare_environment
from schemas.lazy import exports

__all__ = ["Solution", "coefficient", "optimize", "solve"]

prepare_environment()

if TYPE_CHECKING:
    from online.design.run import optimize
    from online.result import Solution
    from online.run import solve
    from online.scalar.own_mesh import coefficient
else:
    _HOMES = {
        "Solution": "online.result",
        "coefficient": "online.scalar.own_mesh",
        "optimize": "online.design.run",
        "solve": "online.run",
    }
    __getattr__ = exports(__name__, _HOMES)
