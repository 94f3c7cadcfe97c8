"""The house style of all pictures, and saving them. Needs no screen and leaves pyplot alone."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from schemas.errors import InputError
from schemas.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")
# Colour maps whose lightness is monotone, so that they survive grey print and colour blindness.
FIELD_COLOURS, ERROR_COLOURS = "viridis", "magma"
# Okabe and Ito's palette.
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
AXIS_NAMES = ("x₁", "x₂", "x₃")

_STYLE: dict[str, Any] = {
    # A $ in a user's name must not start a formula.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-3, 4),
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.markersize": 4,
    "image.cmap": FIELD_COLOURS,
    "figure.dpi": 130,
}


def require_picture_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError("this is no kind of picture", f"End its name with {', '.join(FORMATS)}", file=path)


@contextmanager
def drawing(path: Path, size: tuple[float, float] = (6.0, 4.5)) -> Iterator["Figure"]:
    """Yield an empty figure of `size` inches, which replaces the file `path` if the block succeeds.

    Text is never read as a formula, so write exponents and indices in Unicode.
    """
    require_picture_format(path)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    # The user's own matplotlibrc could ask for LaTeX or a screen.
    defaults = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    style: Any = defaults | _STYLE | {"axes.prop_cycle": cycler(color=LINE_COLOURS)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        _label_logarithmic_axes(figure)
        with replacing(path) as draft:
            # PNG's usual effort takes a quarter of a picture's time, for a file that is little smaller.
            options: dict[str, Any] = (
                {"pil_kwargs": {"compress_level": 3}} if path.suffix.lower() == ".png" else {}
            )
            figure.savefig(draft, **options)


def _label_logarithmic_axes(figure: "Figure") -> None:
    """Matplotlib's own labels for powers of ten are formulas, which would show as their source."""
    from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

    every = [each for axes in figure.axes for each in (axes, *axes.child_axes)]
    for axis in (axis for axes in every for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            low, high = sorted(axis.get_view_interval())
            axis.set_major_formatter(FuncFormatter(_power))
            if high > 30 * low:
                axis.set_minor_formatter(NullFormatter())
            else:
                shown = "23456789" if high < 3 * low else "25"
                axis.set_minor_formatter(FuncFormatter(partial(_power, first_digits=shown)))


def _power(value: float, _position: int | None = None, first_digits: str = "0123456789") -> str:
    if f"{value:e}"[0] not in first_digits:
        return ""
    if 0.1 <= value < 1000:
        return f"{value:g}"
    mantissa, exponent = f"{value:.3e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return ("" if float(mantissa) == 1 else f"{float(mantissa):g}×") + f"10{raised}"
