"""The house style of all pictures, and saving them. Needs no screen and leaves pyplot alone."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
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

    from pipelines.plots.ticks import label_axes

    # The user's own matplotlibrc could ask for LaTeX or a screen.
    defaults = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    style: Any = defaults | _STYLE | {"axes.prop_cycle": cycler(color=LINE_COLOURS)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        label_axes(figure)
        with replacing(path) as draft:
            # PNG's usual effort takes a quarter of a picture's time, for a file that is little smaller.
            options: dict[str, Any] = (
                {"pil_kwargs": {"compress_level": 3}} if path.suffix.lower() == ".png" else {}
            )
            figure.savefig(draft, **options)


@dataclass(frozen=True)
class Band:
    """A part of a picture over its whole width. `draw` takes a figure of at least these `inches`."""

    inches: tuple[float, float]
    draw: Callable[[Any], None]


def grid_columns(panels: int) -> int:
    """Up to three side by side, but four make a square."""
    return 2 if panels == 4 else min(panels, 3)


def plot_bands(path: Path, bands: Sequence[Band], title: str = "") -> None:
    """One below the other."""
    widths, heights = zip(*(band.inches for band in bands), strict=True)
    with drawing(path, (max(widths), sum(heights) + 0.3 * bool(title))) as figure:
        parts = figure.subfigures(len(bands), height_ratios=heights, squeeze=False)[:, 0]
        for band, part in zip(bands, parts, strict=True):
            band.draw(part)
        if title:
            figure.suptitle(title, fontsize=11, wrap=True)
