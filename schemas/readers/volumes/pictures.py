"""TIFF, PNG and BMP files as stacks of grey slices."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import takewhile
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from schemas.errors import InputError, warn
from schemas.readers.volumes.volume import Frame, Values, Volume, in_one_unit

TIFF = (".tif", ".tiff")
PICTURES = (*TIFF, ".png", ".bmp")

_NOT_SLICES = {"C": "channels", "T": "times"}
# Writers that are not told the axes label a stack as channels or times. More than this many are such a stack.
_MOST_CHANNELS = 4


def _grey(pixels: Values, path: Path) -> Values:
    """One value for each pixel, from grey or RGB with or without opacity along a last axis."""
    if pixels.ndim == 2:
        return pixels
    colours = pixels[..., : 3 if pixels.shape[-1] >= 3 else 1]
    if (colours != colours[..., :1]).any():
        raise InputError(f"'{path.name}' is in colour", "Convert it to grey, with one value for each phase")
    if (pixels[..., colours.shape[-1] :] != pixels[:1, :1, colours.shape[-1] :]).any():
        cause = f"'{path.name}' is partly transparent, or has several channels"
        raise InputError(cause, "Save it with one grey channel")
    return colours[..., 0]


class Palettes:
    """The palettes of one volume's slices, which must agree on the colour of each value."""

    def __init__(self) -> None:
        self._colours: dict[int, tuple[int, ...]] = {}
        self._values: dict[tuple[int, ...], int] = {}

    def values(self, indices: Values, colours: Values, path: Path) -> Values:
        """What a grey palette (n, 3) shows. Under a coloured one the indices are the labels, as in ImageJ."""
        indices = indices.astype(np.uint8) if indices.dtype == bool else indices
        is_grey, used = (colours == colours[:, :1]).all(axis=1), np.unique(indices)
        table = colours[:, 0] if is_grey[used].all() and is_grey.mean() > 0.5 else np.arange(len(colours))
        table = table.astype(np.min_scalar_type(table.max()))
        for index in used.tolist():
            colour = tuple(colours[index].tolist())
            # Several labels may share a colour, so the first in the palette stands for it.
            value, first = int(table[index]), int(table[(colours == colour).all(axis=1).argmax()])
            if (self._colours.setdefault(value, colour), self._values.setdefault(colour, first)) != (
                colour,
                first,
            ):
                cause = f"the palette of '{path.name}' gives a colour different values in different slices"
                raise InputError(cause, "Convert the slices to grey, with one value for each phase")
        return table[indices]


def open_picture(path: Path, files: ExitStack, palettes: Palettes) -> Volume:
    from PIL import Image

    # Pillow refuses 179 million pixels as a threat to memory, which the callers check for themselves.
    most, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        picture = files.enter_context(Image.open(path))
    finally:
        Image.MAX_IMAGE_PIXELS = most
    if (frames := getattr(picture, "n_frames", 1)) > 1:
        cause = f"'{path.name}' has {frames} frames"
        raise InputError(cause, "Save them as a TIFF stack or a folder of slices")
    is_deep, bands = ";16" in str(picture.tile), len(picture.getbands())

    def read(_: int) -> Values:
        if is_deep and bands > 1 and picture.format == "PNG":
            # Pillow would keep only the high byte.
            from imagecodecs import png_decode

            return _grey(png_decode(path.read_bytes()), path)
        pixels = np.asarray(picture.convert("L") if picture.mode == "1" else picture)
        if picture.mode == "P":
            return palettes.values(pixels, np.reshape(picture.getpalette() or [], (-1, 3)), path)
        return _grey(pixels, path)

    shape, itemsize = (picture.height, picture.width), 1 + is_deep
    return Volume(shape, read, itemsize, memory=2 * prod(shape) * bands * itemsize)


def open_tiff(path: Path, files: ExitStack, d: int, palettes: Palettes) -> Volume:
    import tifffile

    tiff: Any = files.enter_context(tifffile.TiffFile(path))
    series, first = tiff.series[0], tiff.pages.first
    plane, itemsize = (first.imagelength, first.imagewidth), series.dtype.itemsize
    _warn_if_shown_otherwise(tiff, path.name)
    noted_axes = (tiff.shaped_metadata or [{}])[0].get("axes", "")
    if d == 3 and not set(noted_axes) & {"S", *_NOT_SLICES} and (shape := _folded_shape(tiff)):
        folded = Volume.of_array(shape, series.asarray, itemsize, copies=1)
        return replace(folded, frame=Frame().named(noted_axes))
    outer = series.shape[: len(series.shape) - len(first.shape)]
    stacked = [axis for axis, count in zip(series.axes, outer, strict=False) if count > 1]
    layers = _NOT_SLICES.get("".join(stacked), "slices")
    is_mislabelled = d == 3 and layers != "slices"
    is_meant = prod(outer) <= _MOST_CHANNELS or "C" in noted_axes or _describes_channels(tiff)
    if len(stacked) > 1 or noted_axes[-1:] == "C" or (is_mislabelled and is_meant):
        cause = f"'{path.name}' has the axes {series.axes} of lengths {series.shape}"
        raise InputError(cause, "Save one channel and one time as a plain stack, with the axes ZYX")
    if is_mislabelled:
        warn(f"'{path.name}' says that it has {prod(outer)} {layers}, but they are taken as slices along x3.")
    if tiff.is_ome and len(tiff.series) > 1:
        raise InputError(f"'{path.name}' holds {len(tiff.series)} separate images", "Save one of them alone")
    if any(each.keyframe.shape != first.shape for each in tiff.series):
        raise InputError(f"the pages of '{path.name}' differ in size", "Save slices of one size")
    # A stack that was written page by page has one series for each.
    count, pages = (prod(outer), series) if len(tiff.series) == 1 else (len(tiff.pages), tiff.pages)
    has_gaps = tiff.is_ome and any(page is None for page in series)
    if has_gaps or (tiff.imagej_metadata or {}).get("images", count) != count:
        raise InputError(f"'{path.name}' lacks some of its slices", "Check that the file is whole")

    def read(index: int) -> Values:
        if tiff.is_ome:
            # Its pages may be in any order, and in other files.
            page = series[index]
            with ExitStack() as other:
                if page.parent.filehandle.closed:
                    page.parent.filehandle.open()
                    other.callback(page.parent.filehandle.close)
                pixels = page.asarray()
        elif len(tiff.series) == 1 and series.dataoffset is not None:
            # ImageJ's large stacks describe only their first page.
            offset = series.dataoffset + index * first.nbytes
            kind = series.dtype.newbyteorder(tiff.byteorder)
            pixels = np.fromfile(path, kind, first.size, offset=offset).reshape(first.shape)
        else:
            pixels = pages[index].asarray()
        if first.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if first.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            own = first if tiff.is_ome or len(tiff.pages) < count else tiff.pages[index].aspage()
            colours = np.asarray(own.colormap).T
            return palettes.values(pixels, colours >> 8 if colours.max() > 255 else colours, path)
        return _grey(pixels, path)

    shape = (count, *plane) if count > 1 else plane
    frame = Frame(_spacing(tiff, count))
    frame = frame.named(noted_axes) if len(noted_axes) == len(shape) else frame
    return Volume(shape, read, itemsize, frame, memory=2 * first.nbytes, layers=layers)


def spans_files(path: Path) -> bool:
    """Whether this is one file of an OME-TIFF that lists its planes in several."""
    import tifffile

    if path.suffix.lower() not in TIFF:
        return False
    with tifffile.TiffFile(path) as tiff:
        nodes = ElementTree.fromstring(tiff.ome_metadata or "<OME/>").iterfind(".//{*}UUID")
        return len({node.get("FileName") for node in nodes}) > 1


def _describes_channels(tiff: Any) -> bool:
    """Whether several channels have names or display ranges, which no writer makes up for a plain stack."""
    channels = ElementTree.fromstring(tiff.ome_metadata or "<OME/>").iterfind(".//{*}Channel")
    named = [each for each in channels if each.attrib.keys() & {"Name", "Fluor", "EmissionWavelength"}]
    return len(named) > 1 or len((tiff.imagej_metadata or {}).get("Ranges", ())) > 2


def _warn_if_shown_otherwise(tiff: Any, name: str) -> None:
    if (orientation := int(tiff.pages.first.tags.valueof("Orientation", 1))) > 1:
        warn(
            f"'{name}' has the orientation {orientation}, so some viewers turn or mirror it. "
            "It is read as stored, with its rows along x1."
        )
    if "cf" in (tiff.imagej_metadata or {}):
        warn(
            f"'{name}' has calibrated grey values in ImageJ, as signed ones are. The "
            "stored values are read, which ImageJ shows in brackets."
        )


def _folded_shape(tiff: Any) -> tuple[int, ...] | None:
    """The shape that tifffile noted for a volume which it did not write as several plain slices.

    An array with a side of 3 or 4 becomes one colour page, for instance.
    """
    noted = tiff.series[0].shape
    shape = noted[:3] if noted[3:] == (1,) else noted
    is_plain = noted[0] > 1 and noted[1:] == tiff.pages.first.shape
    return shape if tiff.is_shaped and len(tiff.series) == 1 and len(shape) == 3 and not is_plain else None


def _spacing(tiff: Any, slices: int) -> tuple[float, ...]:
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        keys = list(takewhile(stated.__contains__, (f"PhysicalSize{axis}" for axis in "XYZ")))
        return in_one_unit(
            [float(stated[key]) for key in keys], [stated.get(f"{key}Unit", "µm") for key in keys]
        )
    sides = tuple(1 / each for each in tiff.pages.first.resolution if each > 0)
    if not tiff.is_imagej or len(sides) < 2:
        return sides
    # ImageJ leaves out a depth of 1, and the units that equal the first.
    stated = tiff.imagej_metadata
    sides += (abs(stated.get("spacing") or 1),) if slices > 1 or "spacing" in stated else ()
    units = [str(stated.get(f"{axis}unit", stated.get("unit", ""))) for axis in "xyz"]
    return in_one_unit(sides, units[: len(sides)])
