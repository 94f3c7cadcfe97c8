"""How far to trust a solution: a ± on each reported number, and what would lower it."""

from online.verify.budget import verify

__all__ = ["verify"]
