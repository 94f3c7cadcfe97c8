"""kind = "table": tensors that were measured or computed elsewhere. Its rows are the samples."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from offline.media.material import Material
from offline.media.validity import check_averages, check_definite, check_finite
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, warn
from schemas.formulas import Scope, can_name_an_average, coordinate_names, coordinates
from schemas.inputs.microstructure import TableKind
from schemas.physics import CONDUCTION, PHYSICS, Block
from schemas.readers.table import CsvTable, normalise, read_table
from schemas.values import Values

# Columns that only number or name the rows, such as `offline export` writes.
ROW_NAMES = frozenset({"", "element", "node", "id", "index", "point", "region", "name"})


def properties_in(table: TableKind, dimension: int) -> list[str]:
    return _properties(read_table(table.file.path), dimension)


def _properties(columns: CsvTable, dimension: int) -> list[str]:
    """Those whose first entry has a column. A table without any lacks that of conduction."""
    firsts = {name: physics(dimension).quantities[0] for name, physics in PHYSICS.items()}
    return [
        name
        for name, block in firsts.items()
        if normalise(block.components[0]) in columns
        or (_may_be_scalar(block) and normalise(block.symbol) in columns)
    ] or [CONDUCTION]


def _may_be_scalar(block: Block) -> bool:
    """A single value times the identity is the same in all axes only for indices of space."""
    return block.is_square and block.indices[0].rotation is None


def read_samples(table: TableKind, material: Material) -> tuple[Floats, Values, list[str]]:
    """The points (n, d), their values, and the names of the averages among those."""
    columns, dimension = read_table(table.file.path), material.physics.dimension

    def place(index: tuple[int, ...]) -> str:
        return f" on line {columns.lines[index[0]]}"

    with error_context(file=table.file.path):
        points, blocks = columns.points(dimension), material.physics.quantities
        parts = [_tensors(columns, block, dimension) for block in blocks]
        for block, part in zip(blocks, parts, strict=True):
            name = material.key if block.is_main else block.name
            check_finite(part, len(block.shape), name, "", place)
            if block.is_definite:
                check_definite(part, name, "", place)
        taken = [
            each for name in _properties(columns, dimension) for each in PHYSICS[name](dimension).quantities
        ]
        averages = _averages(columns, taken, table.file.public_name)
    tensors = material.physics.read(parts)
    values = Values.of(tensors, averages=np.array(list(averages.values())).reshape(-1, len(points)).T)
    return points, values, list(averages)


def add_averages(
    points: Floats, values: Values, names: Sequence[str], formulas: Mapping[str, Any], scope: Scope
) -> tuple[Floats, Values, list[str]]:
    """The samples with those `formulas` of x, too, for which the table has no column."""
    added = [name for name in formulas if name not in names]
    columns, position = [values.averages], coordinate_names("x", scope.dimension)
    for name in added:
        key = f"averages.{name}"
        column = scope.compile(formulas[name], key=key, only=position)(coordinates("x", points))
        columns.append(np.broadcast_to(column, (len(points), 1)))
        check_averages(columns[-1], [key])
    return points, replace(values, averages=np.hstack(columns)), [*names, *added]


def _tensors(columns: CsvTable, block: Block, dimension: int) -> Floats:
    """(n, *block.shape). An entry off the diagonal defaults to its mirror image, and else to 0."""
    symbol, names = normalise(block.symbol), [normalise(each) for each in block.components]
    given = [name for name in columns if _is_entry(name, block)]
    if _may_be_scalar(block):
        if (symbol in columns) == bool(given):
            first, second = (names[entry] for entry in block.leading[:2])
            found = f"both {symbol} and {first}" if given else f"neither {symbol} nor {first}, {second}"
            cause = f"it has {found}, … among its columns {', '.join(filter(None, columns.headers))[:200]}"
            entries = f"the entries of a matrix {first}, {names[1]}, {second}, …"
            raise InputError(cause, f"Name an isotropic value {symbol}, or {entries}")
        if not given:
            return columns.column(symbol)[:, None, None] * np.eye(dimension)
    if dimension == 2 and set(given) - set(names):
        warn(f"'{columns.path.name}': the domain is 2D, so the entries with an index 3 are left out.")
    mirrors = np.reshape(names, block.shape).T.ravel().tolist() if block.is_square else names
    tensors = np.zeros((len(columns.lines), block.size))
    for entry, (own, mirror) in enumerate(zip(names, mirrors, strict=True)):
        if own == mirror or own in given or mirror in given:
            tensors[:, entry] = columns.column(own if own in given else mirror)
    return tensors.reshape(-1, *block.shape)


def _is_entry(name: str, block: Block) -> bool:
    """Whether the column `name` is a component of `block`, in this dimension or in three."""
    symbol, names = normalise(block.symbol), [normalise(each) for each in block.components]
    return name in names or (len(name) == len(names[0]) and bool(re.fullmatch(f"{symbol}[1-3]+", name)))


def _averages(columns: CsvTable, blocks: Sequence[Block], file_name: str) -> dict[str, Floats]:
    """The other columns of numbers, by their headers without a unit."""
    averages: dict[str, Floats] = {}
    symbols = [normalise(block.symbol) for block in blocks if _may_be_scalar(block)]
    taken = {*ROW_NAMES, *columns.coordinate_names(), *symbols}
    for header in columns.headers:
        if normalise(header) in taken or any(_is_entry(normalise(header), block) for block in blocks):
            continue
        name = re.sub(r"\W+", "_", re.split(r"[\[(]", header)[0].strip()).lower()
        if re.fullmatch("[a-z][1-3][1-3]", normalise(header)):
            hint = f"whose names begin with {' or '.join(symbols)}"
            warn(f"'{file_name}': the column '{header}' is no entry of the matrix, {hint}.")
        try:
            if not can_name_an_average(name) or name in averages:
                raise InputError("formulas could not use its name")
            averages[name] = columns.column(header)
        except InputError as error:
            warn(f"'{file_name}': the column '{header}' is not kept as an average: {error.cause}.")
    return averages
