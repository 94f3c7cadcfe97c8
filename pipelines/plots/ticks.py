"""The numbers on axes and scales, in Unicode. Matplotlib's own powers of ten are formulas."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogFormatter, NullFormatter, ScalarFormatter

# An axis whose largest number lies between these needs no power of ten.
PLAIN = (1e-3, 1e5)


def label_axes(figure: Figure) -> None:
    """Of those that have matplotlib's default labels."""
    every = [each for axes in figure.axes for each in (axes, *axes.child_axes)]
    for axis in (axis for axes in every for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(_Engineering(is_upright=axis.axis_name == "y"))
        elif isinstance(axis.get_major_formatter(), LogFormatter):
            low, high = sorted(axis.get_view_interval())
            axis.set_major_formatter(FuncFormatter(_logarithmic))
            if high > 30 * low:
                axis.set_minor_formatter(NullFormatter())
            else:
                shown = "23456789" if high < 3 * low else "25"
                axis.set_minor_formatter(FuncFormatter(partial(_logarithmic, first_digits=shown)))


class _Engineering(Formatter):
    """Powers of a thousand, so that 12×10⁶ reads as 12 MPa.

    An upright axis has room for the power in each number. A level one gives it once, at its end.
    """

    def __init__(self, *, is_upright: bool) -> None:
        self._is_upright, self._exponent, self._decimals = is_upright, 0, 0

    def set_locs(self, locs: Sequence[float]) -> None:
        largest = np.abs(locs).max(initial=0) or 1
        self._exponent = 0 if PLAIN[0] <= largest < PLAIN[1] else 3 * int(np.log10(largest) // 3)
        scaled = np.divide(locs, 10.0**self._exponent)
        unseen = 1e-3 * (np.ptp(scaled) if len(scaled) > 1 else 1)
        self._decimals = next((n for n in range(15) if (abs(scaled.round(n) - scaled) < unseen).all()), 15)

    def __call__(self, x: float, pos: int | None = None) -> str:
        number = round(x / 10.0**self._exponent, self._decimals)
        if not number:
            return "0"
        return self.fix_minus(f"{number:.{self._decimals}f}") + (self._factor() if self._is_upright else "")

    def get_offset(self) -> str:
        return "" if self._is_upright else self._factor()

    def _factor(self) -> str:
        return f"×{_power(self._exponent)}" if self._exponent else ""


def _power(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _logarithmic(value: float, _position: int | None = None, first_digits: str = "0123456789") -> str:
    if f"{value:e}"[0] not in first_digits:
        return ""
    if 0.01 <= value < 1000:
        return f"{value:g}"
    mantissa, exponent = f"{value:.3e}".split("e")
    return ("" if float(mantissa) == 1 else f"{float(mantissa):g}×") + _power(int(exponent))
