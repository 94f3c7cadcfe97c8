"""kind = "table": tensors that were measured or computed elsewhere. Its rows are the samples."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from offline.media.coefficients import check, check_averages
from schemas.arrays import Floats
from schemas.errors import InputError, blaming
from schemas.formulas.program import coordinate_names, coordinates
from schemas.formulas.scope import Scope, can_name_an_average
from schemas.inputs.microstructure import TableKind
from schemas.notes import warn
from schemas.readers.table import Columns, normalise, read_table
from schemas.values import Values

# Columns that only number or name the rows, such as `offline export` writes.
ROW_NAMES = frozenset({"", "element", "node", "id", "index", "point", "region", "name"})


def read_samples(table: TableKind, dimension: int) -> tuple[Floats, Values, list[str]]:
    """The points (n, d), their values, and the names of the averages among those."""
    columns = read_table(table.file.path)
    with blaming(file=table.file.path):
        points, tensors = columns.points(dimension), _tensors(columns, dimension)
        entries = tensors.reshape(len(points), -1)
        check(entries, dimension, "", lambda index: f" on line {columns.lines[index[0]]}")
        averages = _averages(columns, table.file.public_name)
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


def _tensors(columns: Columns, d: int) -> Floats:
    """(n, d, d). An entry off the diagonal defaults to its mirror image, and else to 0."""
    given = [name for name in columns if re.fullmatch("a[1-3][1-3]", name)]
    if ("a" in columns) == bool(given):
        found = "both a and a11, …" if given else "neither a nor a11, a22, …"
        cause = f"it has {found} among its columns {', '.join(filter(None, columns.headers))[:200]}"
        raise InputError(cause, "Name an isotropic value a, or the entries of a matrix a11, a12, a22, …")
    if not given:
        return columns.column("a")[:, None, None] * np.eye(d)
    if d == 2 and any("3" in name for name in given):
        warn(f"'{columns.path.name}': the domain is 2D, so the entries with an index 3 are left out.")
    tensors = np.zeros((len(columns.lines), d, d))
    for i, j in product(range(d), repeat=2):
        own, mirror = f"a{i + 1}{j + 1}", f"a{j + 1}{i + 1}"
        if i == j or own in given or mirror in given:
            tensors[:, i, j] = columns.column(own if own in given else mirror)
    return tensors


def _averages(columns: Columns, file_name: str) -> dict[str, Floats]:
    """The other columns of numbers, by their headers without a unit."""
    averages: dict[str, Floats] = {}
    for header in (each for each in columns.headers if normalise(each) not in ROW_NAMES):
        if normalise(header) in columns.coordinate_names() or re.fullmatch(
            "a|a[1-3][1-3]", normalise(header)
        ):
            continue
        name = re.sub(r"\W+", "_", re.split(r"[\[(]", header)[0].strip()).lower()
        if re.fullmatch("[a-z][1-3][1-3]", normalise(header)):
            warn(f"'{file_name}': the column '{header}' is no entry of the matrix, whose names begin with a.")
        try:
            if not can_name_an_average(name) or name in averages:
                raise InputError("formulas could not use its name")
            averages[name] = columns.column(header)
        except InputError as error:
            warn(f"'{file_name}': the column '{header}' is not kept as an average: {error.cause}.")
    return averages
