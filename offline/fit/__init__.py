"""From samples to one polynomial on each element: patches, least squares, Λ, the guard and the errors."""

from offline.fit.reconstruction import Fit, reconstruct

__all__ = ["Fit", "reconstruct"]
