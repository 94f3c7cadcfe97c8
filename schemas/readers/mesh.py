"""From a mesh file to a checked `Mesh`, with its regions and boundaries by name."""

import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, error_context, format_point, warn
from schemas.meshes import Mesh
from schemas.meshes.shapes import PYRAMID, SHAPES, WEDGE, label_rows, shape_of, split
from schemas.readers.abaqus import read_abaqus
from schemas.readers.gmsh import read_gmsh
from schemas.readers.listing import EXPORT_AGAIN, Listing, look_up, without_repeats
from schemas.readers.orientation import Oriented, orient
from schemas.readers.vtu import read_vtu

_READERS = {".msh": read_gmsh, ".inp": read_abaqus, ".vtu": read_vtu}
_DAMAGE = (ValueError, LookupError, ArithmeticError, zlib.error, lzma.LZMAError)


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Turn what a damaged file makes a parser raise into an error that names the file."""
    with error_context(file=path), np.errstate(all="ignore"):
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the file is damaged or truncated ({error!s:.120})", EXPORT_AGAIN) from None


def read_listing(path: Path) -> Listing:
    with parsing(path):
        if path.suffix.lower() in _READERS:
            return _READERS[path.suffix.lower()](path)
        from schemas.readers.other_meshes import read_other

        return read_other(path)


def read_mesh(path: Path, *, simplices: bool = False) -> Mesh:
    """The corners of the elements, all with positive volume. Unused nodes are dropped.

    Mixed shapes, wedges, pyramids and collapsed elements are cut into simplices, and so are boxes if
    `simplices` is set.
    """
    listing = read_listing(path)
    with error_context(file=path):
        d, rows, places = listing.body()
        kinds = np.unique(listing.shapes[rows])
        simplices = simplices or len(kinds) > 1 or kinds[0] in (WEDGE, PYRAMID)
        collapsed = rows[_has_repeats(listing.corners[rows])]
        simplices = simplices or len(collapsed) > 0
        elements, parents = _corners(listing, rows, None if simplices else kinds[0])
        _check_collapsed(listing, d, collapsed, rows[parents])

        def describe(element: int) -> str:
            return _describe(listing, d, rows[parents[element]])

        shape, points = shape_of(d, elements.shape[1]), listing.points[:, :d]
        # Formats differ on which way a wedge turns, so only elements of one shape are compared.
        entities = (listing.entities * (max(SHAPES) + 1) + listing.shapes)[rows[parents]]
        oriented = orient(points, elements, shape, entities, describe)
        regions = {name: _pieces_of(own, parents) for name, own in listing.regions(places).items()}
        boundaries = _named_facets(listing, d, oriented, simplices, path)
        boundaries |= _facets_of_node_sets(listing, oriented, regions, boundaries)
    _warn_of_seams(points, oriented, path)
    used = np.unique(elements)
    renumbered = np.zeros(len(points), dtype=np.int64)
    renumbered[used] = np.arange(len(used))
    boundaries = {name: renumbered[facets] for name, facets in boundaries.items()}
    return Mesh(np.ascontiguousarray(points[used]), renumbered[oriented.elements], regions, boundaries)


def _corners(listing: Listing, rows: Ints, shape: int | None) -> tuple[Ints, Ints]:
    """The `rows` as elements of `shape`, or else cut into simplices, and the row that each comes from."""
    if shape is None:
        pieces, parents = split(listing.shapes[rows], listing.corners[rows])
        is_whole = ~_has_repeats(pieces)
        return pieces[is_whole], parents[is_whole]
    fits = listing.shapes[rows, None] == shape
    return np.where(fits, listing.corners[rows, : SHAPES[shape].corners], -1), np.arange(len(rows))


def _has_repeats(corners: Ints) -> Bools:
    return (without_repeats(corners) >= 0).sum(axis=1) < (corners >= 0).sum(axis=1)


def _check_collapsed(listing: Listing, d: int, collapsed: Ints, with_pieces: Ints) -> None:
    """An element may list a node again where edges have shrunk to nothing, if some volume is left."""
    for code in np.unique(listing.shapes[collapsed]):
        rows, shape = collapsed[listing.shapes[collapsed] == code], SHAPES[code]
        corners, edges = listing.corners[rows, : shape.corners], np.eye(shape.corners, dtype=bool)
        for facet in shape.facets:
            edges[facet, np.roll(facet, 1)] = edges[np.roll(facet, 1), facet] = True
        is_same = corners[:, :, None] == corners[:, None]
        is_joined = np.linalg.matrix_power(is_same & edges, shape.corners)
        if (is_bad := (is_joined != is_same).any(axis=(1, 2)) | ~np.isin(rows, with_pieces)).any():
            cause = f"{_describe(listing, d, rows[is_bad.argmax()])} is collapsed until it is flat or folded"
            raise InputError(cause, "Check its nodes, or mesh the part again")


def _describe(listing: Listing, d: int, row: int) -> str:
    return f"element {listing.numbers[row]} at {format_point(listing.barycentres(np.array([row]))[0, :d])}"


def _pieces_of(wanted: Ints, parents: Ints) -> Ints:
    """Where `wanted` occur in the rising `parents`, at a cost that does not grow with the whole mesh."""
    starts, ends = np.searchsorted(parents, wanted), np.searchsorted(parents, wanted, side="right")
    counts = ends - starts
    return np.repeat(ends - np.cumsum(counts), counts) + np.arange(counts.sum())


def _named_facets(listing: Listing, d: int, mesh: Oriented, simplices: bool, path: Path) -> dict[str, Ints]:
    rows = np.flatnonzero(listing.dimensions() == d - 1)
    if not len(rows):
        return {}
    listed, parents = _corners(listing, rows, None if simplices else shape_of(d - 1, mesh.facets.shape[1]))
    # Only facets among the listed nodes can match, and they are few.
    facets = mesh.facets[np.isin(mesh.facets, listed).all(axis=1)]
    known, wanted = np.split(label_rows(np.concatenate([facets, listed])), [len(facets)])
    matches, is_known = np.full(len(wanted), -1), np.isin(wanted, known)
    matches[is_known] = look_up(known, wanted[is_known], "face")
    boundaries, sources = {}, rows[parents]
    for name, members in listing.groups.items():
        own = matches[_pieces_of(members, sources)]
        if strays := np.count_nonzero(own < 0):
            warn(f"{path.name}: {strays:,} of the {len(own):,} faces of '{name}' lie on no element.")
        if strays < len(own):
            boundaries[name] = facets[np.unique(own[own >= 0])]
    return boundaries


def _facets_of_node_sets(
    listing: Listing, mesh: Oriented, regions: dict[str, Ints], known: dict[str, Ints]
) -> dict[str, Ints]:
    outer, boundaries = mesh.facets[mesh.is_outer], {}
    for name, nodes in listing.node_sets.items():
        is_a_region = name in regions and np.isin(mesh.elements[regions[name]], nodes).all()
        if name not in known and not is_a_region and (inside := np.isin(outer, nodes).all(axis=1)).any():
            boundaries[name] = outer[inside]
    return boundaries


def _warn_of_seams(points: Floats, mesh: Oriented, path: Path) -> None:
    places, counts = np.unique(points[np.unique(mesh.facets[mesh.is_outer])], axis=0, return_counts=True)
    if len(shared := places[counts > 1]):
        warn(
            f"{path.name} has separate nodes at {len(shared):,} shared places, such as "
            f"{format_point(shared[0])}, and nothing flows across there. "
            "If the pieces should touch, merge them (Coherence in gmsh)."
        )
