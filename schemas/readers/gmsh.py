"""gmsh's .msh files, versions 2.2 and 4.1, as text or binary.

meshio's reader keeps only one physical group of an entity, and drops the elements' numbers.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, warn
from schemas.files import decode_text, read_bytes
from schemas.meshes.shapes import SHAPES, VERTEX, padded
from schemas.readers.element_types import gmsh_type
from schemas.readers.listing import EXPORT_AGAIN, Listing, index_corners

_FORMAT = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[ \t\r]*\n")
# What version 2.2 may call the share that some partitions have of a physical group.
_SHARE_NAME = re.compile(r"_part\{([\d,]+)\}_physical\{(-?\d+)\}_dim\{\d\}")
_ONE_FILE = "Save all partitions in one file, with Mesh.PartitionSplitMeshFiles = 0"
# The names of physical groups, by dimension and tag.
_Names = dict[tuple[int, int], str]


class _Entity(NamedTuple):
    """`tags` are its physical groups. `partition` is 0 in a mesh that has none."""

    tags: list[int]
    partition: int = 0


class _Block(NamedTuple):
    shape: int
    numbers: Ints
    nodes: Ints
    entity: int
    tags: list[int]
    partition: int = 0


class _Section:
    """The numbers between $Name and $EndName, taken in turn."""

    def __init__(self, content: bytes, name: str, *, binary: bool, size: str = "<u8") -> None:
        start = re.search(rb"\n\$%s[ \t\r]*\n" % name.encode(), content)
        end = content.find(b"\n$End" + name.encode(), start.end() - 1) if start else -1
        if not start or end < 0:
            cause = f"the ${name} section has no end" if start else f"there is no ${name} section"
            raise InputError(cause, f"{EXPORT_AGAIN}; this file may be truncated")
        self.name, self.binary, self.size, self.position = name, binary, size, 0
        self.content = content[start.end() : end]
        self.numbers = np.empty(0) if binary else np.array(self.content.split(), dtype=float)

    def take(self, count: int, dtype: Any) -> NDArray[Any]:
        start = self.position
        self.position += count * (np.dtype(dtype).itemsize if self.binary else 1)
        if not start <= self.position <= len(self.content if self.binary else self.numbers):
            raise InputError(f"the ${self.name} section holds less than it declares", EXPORT_AGAIN)
        if self.binary:
            return np.frombuffer(self.content, dtype, count, start)
        return self.numbers[start : self.position]

    def integers(self, count: int) -> list[int]:
        return [int(each) for each in self.take(count, "<i4")]

    def sizes(self, count: int) -> Ints:
        return self.take(count, self.size).astype(np.int64)

    def count(self) -> int:
        return int(self.sizes(1)[0])

    def leading_count(self) -> int:
        """In version 2.2 a section starts with a count that is text even in a binary file."""
        if not self.binary:
            return self.count()
        self.position = self.content.index(b"\n") + 1
        return int(self.content[: self.position])

    def finish(self) -> None:
        if self.content[self.position :].strip() if self.binary else self.position < len(self.numbers):
            raise InputError(f"the ${self.name} section holds more than it declares", EXPORT_AGAIN)


def read_gmsh(path: Path) -> Listing:
    content = read_bytes(path)
    header = _FORMAT.search(content)
    binary = header is not None and header[2] == b"1"
    if not binary:
        content = decode_text(content).encode()
        header = _FORMAT.search(content)
    if header is None:
        raise InputError("this is not a gmsh mesh: it has no $MeshFormat", "Save it from gmsh as version 4.1")
    version = re.sub(r"(\.\d)0+$", r"\1", header[1].decode(errors="replace"))
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"gmsh's format {version} is not read", "Save it with -format msh41 or msh22")
    if binary and not content.startswith(b"\1\0\0\0", header.end()):
        raise InputError("the binary file is big-endian or damaged", "Save it as ASCII")
    section = partial(_Section, content, binary=binary, size=f"<u{int(header[3])}")
    is_parametric = b"\n$ParametricNodes" in content
    nodes, elements = section("ParametricNodes" if is_parametric else "Nodes"), section("Elements")
    partitions = 0
    if version == "4.1":
        entities = _entities(section("Entities")) if b"\n$Entities" in content else {}
        if b"\n$PartitionedEntities" in content:
            shares = section("PartitionedEntities")
            partitions = shares.count()
            shares.integers(2 * shares.count())  # The ghost entities, each with its partition.
            entities |= _entities(shares, is_partitioned=True)
        (numbers, points), blocks = _nodes_41(nodes), list(_blocks_41(elements, entities))
    else:
        numbers, points = _parametric_nodes_22(nodes) if is_parametric else _nodes_22(nodes)
        blocks = list(_blocks_22(elements))
    nodes.finish()
    elements.finish()
    _check_partitions(blocks, partitions, path)
    return _assemble(numbers, points, *_join_shares(blocks, _names(content)))


def _check_partitions(blocks: list[_Block], declared: int, path: Path) -> None:
    """gmsh can save each partition in a file of its own. Version 2.2 does not say how many there are."""
    top = max((SHAPES[block.shape].dimension for block in blocks), default=0)
    found = {block.partition for block in blocks if SHAPES[block.shape].dimension == top} - {0}
    if len(found) == 1 and declared > 1:
        raise InputError(f"the file holds only partition {min(found)} of {declared}", _ONE_FILE)
    if len(found) == 1 and not declared:
        warn(f"{path.name} holds only partition {min(found)}, and may be a piece of the part. {_ONE_FILE}.")


def _join_shares(blocks: list[_Block], names: _Names) -> tuple[list[_Block], _Names]:
    """Each partition's share of a group goes back to the group. Borders between partitions go to none."""
    shares = {key: found for key, name in names.items() if (found := _SHARE_NAME.fullmatch(name))}
    groups = {key: 0 if "," in found[1] else int(found[2]) for key, found in shares.items()}
    joined = []
    for block in blocks:
        tags = [groups.get((SHAPES[block.shape].dimension, tag), tag) for tag in block.tags]
        joined.append(block._replace(tags=[tag for tag in tags if tag]))
    return joined, {key: name for key, name in names.items() if key not in shares}


def _names(content: bytes) -> _Names:
    section = re.search(rb"\$PhysicalNames.*?\$EndPhysicalNames", content, re.DOTALL)
    lines = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.+)"', decode_text(section[0]) if section else "", re.MULTILINE)
    return {(int(dimension), int(tag)): name for dimension, tag, name in lines}


def _entities(section: _Section, *, is_partitioned: bool = False) -> dict[tuple[int, int], _Entity]:
    entities = {}
    for dimension, count in enumerate(section.sizes(4)):
        for _ in range(count):
            (entity,) = section.integers(1)
            parent_dimension = section.integers(2)[0] if is_partitioned else dimension
            partitions = section.integers(section.count()) if is_partitioned else []
            section.take(6 if dimension else 3, "<f8")
            tags = section.integers(section.count())
            # A border between partitions may carry the tags of the volume that it cuts.
            entities[dimension, entity] = _Entity(
                tags if parent_dimension == dimension else [], *partitions[:1]
            )
            if dimension:
                section.integers(section.count())
    return entities


def _nodes_41(section: _Section) -> tuple[Ints, Floats]:
    numbers, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(section.sizes(4)[0]):
        dimension, _, parametric = section.integers(3)
        count, width = section.count(), 3 + dimension * parametric
        numbers.append(section.sizes(count))
        points.append(section.take(count * width, "<f8").reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _blocks_41(section: _Section, entities: dict[tuple[int, int], _Entity]) -> Iterator[_Block]:
    for _ in range(section.sizes(4)[0]):
        dimension, entity, kind = section.integers(3)
        count, (shape, nodes) = section.count(), gmsh_type(kind)
        rows = section.sizes(count * (1 + nodes)).reshape(count, 1 + nodes)
        yield _Block(shape, rows[:, 0], rows[:, 1:], entity, *entities.get((dimension, entity), _Entity([])))


def _nodes_22(section: _Section) -> tuple[Ints, Floats]:
    count = section.leading_count()
    if section.binary:
        records = section.take(count, [("number", "<i4"), ("point", "<f8", 3)])
        return records["number"].astype(np.int64), records["point"].copy()
    rows = section.take(4 * count, float).reshape(count, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _parametric_nodes_22(section: _Section) -> tuple[Ints, Floats]:
    """A node is followed by its entity, and on a curve or a surface by one or two parameters."""
    numbers, points = [], []
    for _ in range(section.leading_count()):
        numbers += section.integers(1)
        points.append(section.take(3, "<f8"))
        dimension, _ = section.integers(2)
        section.take(dimension % 3, "<f8")
    return np.array(numbers, dtype=np.int64), np.reshape(points, (-1, 3))


def _blocks_22(section: _Section) -> Iterator[_Block]:
    remaining = section.leading_count()
    words = (len(section.content) - section.position) // 4 if section.binary else len(section.numbers) - 1
    flat, position = section.take(words, "<i4").astype(np.int64).tolist(), 0
    rows: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
    while remaining > 0:
        # A binary file has one header for a run of elements; a text file repeats it after each number.
        first, second, tag_count = flat[position : position + 3]
        kind, count = (first, second) if section.binary else (second, 1)
        shape, nodes = gmsh_type(kind)
        position += 3
        for _ in range(max(count, 1)):
            number = flat[position] if section.binary else first
            start = position + section.binary + max(tag_count, 0)
            tag, entity, shared, partition = [*flat[position + section.binary : start], 0, 0, 0, 0][:4]
            position = start + nodes
            rows[shape, entity, tag, partition if shared else 0].append(
                [number, *flat[start : start + SHAPES[shape].corners]]
            )
        remaining -= max(count, 1)
    if position != len(flat):
        raise InputError("the $Elements section does not hold what it declares", EXPORT_AGAIN)
    for (shape, entity, tag, partition), listed in rows.items():
        block = np.array(listed)
        yield _Block(shape, block[:, 0], block[:, 1:], entity, [tag], partition)


def _assemble(numbers: Ints, points: Floats, blocks: list[_Block], names: _Names) -> Listing:
    blocks = blocks or [_Block(VERTEX, np.empty(0, np.int64), np.empty((0, 1), np.int64), 0, [])]
    counts = [len(block.numbers) for block in blocks]
    taken = {(dimension, name) for (dimension, _), name in names.items()}
    groups = defaultdict(list)
    for block, end in zip(blocks, np.cumsum(counts), strict=True):
        dimension, rows = SHAPES[block.shape].dimension, np.arange(end - len(block.numbers), end)
        # A negative tag only turns the entity round.
        for tag in map(abs, block.tags):
            if (dimension, tag) in names:
                groups[names[dimension, tag]].append(rows)
            if (dimension, str(tag)) not in taken:
                groups[str(tag)].append(rows)
    corners = np.concatenate([padded(block.nodes[:, : SHAPES[block.shape].corners]) for block in blocks])
    return Listing(
        points=points,
        node_numbers=numbers,
        shapes=np.repeat([block.shape for block in blocks], counts),
        corners=index_corners(numbers, corners),
        numbers=np.concatenate([block.numbers for block in blocks]),
        entities=np.repeat([block.entity for block in blocks], counts),
        groups={name: np.concatenate(rows) for name, rows in groups.items()},
    )
