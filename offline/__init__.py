"""The first stage: solve the cell problems of a medium and fit A_H to them."""

from typing import TYPE_CHECKING

from schemas.lazy import exports

__all__ = ["build"]

if TYPE_CHECKING:
    from offline.run import build
else:
    __getattr__ = exports(__name__, {"build": "offline.run"})
