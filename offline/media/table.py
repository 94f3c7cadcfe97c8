"""kind = "table": tensors that were measured or computed elsewhere. Its rows are the samples."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from offline.media.material import Material
from offline.media.validity import Place, check_averages, check_definite, check_finite, refuse
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, warn
from schemas.formulas import Scope, can_name_an_average, coordinate_names, coordinates
from schemas.inputs.microstructure import TableKind
from schemas.physics import CONDUCTION, PHYSICS, Block
from schemas.readers.table import CsvTable, normalise, read_table
from schemas.tensors import frobenius, symmetric_part
from schemas.values import Values

# Columns that only number or name the rows, such as `offline export` writes.
ROW_NAMES = frozenset({"", "element", "node", "id", "index", "point", "region", "name"})
# Mirrored entries that were each rounded to a few digits differ by less than this share of their matrix.
MOST_SKEW = 1e-5


def properties_in(table: TableKind, dimension: int) -> list[str]:
    return _properties(read_table(table.file.path), dimension)


def _properties(columns: CsvTable, dimension: int) -> list[str]:
    """A table that has the columns of none is taken to lack those of conduction."""

    def is_given(block: Block) -> bool:
        has_diagonal = all(normalise(block.components[entry]) in columns for entry in block.leading[:2])
        return block.is_optional or has_diagonal or (block.is_main and normalise(block.symbol) in columns)

    return [
        name for name, physics in PHYSICS.items() if all(map(is_given, physics(dimension).quantities))
    ] or [CONDUCTION]


def _may_be_scalar(block: Block) -> bool:
    """A single value times the identity is the same in all axes only for indices of space."""
    return block.is_square and block.indices[0].rotation is None


def read_samples(table: TableKind, material: Material) -> tuple[Floats, Values, list[str]]:
    """The points (n, d), their values for one property, and the names of the averages among those."""
    columns, physics, dimension = read_table(table.file.path), material.physics, material.physics.dimension

    def place(index: tuple[int, ...]) -> str:
        return f" on line {columns.lines[index[0]]}"

    with error_context(file=table.file.path):
        points, parts = columns.points(dimension), []
        for block in physics.quantities:
            name = material.key if block.is_main else block.name
            parts.append(_checked(_tensors(columns, block, dimension), block, name, place))
        given = [PHYSICS[name](dimension) for name in _properties(columns, dimension)]
        taken = [block for each in dict.fromkeys([physics, *given]) for block in each.quantities]
        averages = _averages(columns, taken, table.file.public_name)
    if physics.view and physics.view.lost:
        warn(f"'{table.file.public_name}': a table does not tell {physics.view.lost}.")
    means = np.array(list(averages.values())).reshape(-1, len(points)).T
    return points, Values.of(physics.read(parts), averages=means), list(averages)


def _checked(tensors: Floats, block: Block, name: str, place: Place) -> Floats:
    check_finite(tensors, len(block.shape), name, "", place)
    if block.is_symmetric:
        is_skew = frobenius(tensors - tensors.mT) > MOST_SKEW * frobenius(tensors)
        remedy = "Make mirrored entries equal, or give only those above the diagonal"
        refuse(is_skew, tensors, f"the {name} is not symmetric", remedy, "", place)
        tensors = symmetric_part(tensors)
    if block.is_definite:
        check_definite(tensors, name, "", place)
    return tensors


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
    if block.is_optional and not given and symbol not in columns:
        warn(f"'{columns.path.name}' has no column {symbol}, so the {block.name} is {block.default:g}.")
        return np.full((len(columns.lines), *block.shape), block.default)
    if _may_be_scalar(block):
        if (symbol in columns) == bool(given):
            first, second = (names[entry] for entry in block.leading[:2])
            found = f"both {symbol} and {first}" if given else f"neither {symbol} nor {first}, {second}"
            cause = f"it has {found}, … among its columns {', '.join(filter(None, columns.headers))[:200]}"
            entries = f"the entries of a matrix {first}, {names[1]}, {second}, …"
            raise InputError(cause, f"Name an isotropic value {symbol}, or {entries}")
        if not given:
            return columns.column(symbol)[:, None, None] * np.eye(dimension)
    if foreign := sorted(set(given) - set(names)):
        if any(index.rotation for index in block.indices):
            cause = (
                f"it has the column {foreign[0]}, but in {dimension}D the {block.name} ends at {names[-1]}"
            )
            raise InputError(
                cause, f"Number its rows and columns from 1 to {block.shape[0]}, in Voigt's order"
            )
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
    digits = "[1-6]" if any(index.rotation for index in block.indices) else "[1-3]"
    return name in names or (len(name) == len(names[0]) and bool(re.fullmatch(f"{symbol}{digits}+", name)))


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
