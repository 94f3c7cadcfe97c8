"""From samples to one polynomial on each element: patches, least squares, Λ, the guard and the errors."""

from offline.fit.modelling import modelling_error
from offline.fit.reconstruction import Fit, reconstruct
from offline.fit.stability import exact_lambda

__all__ = ["Fit", "exact_lambda", "modelling_error", "reconstruct"]
