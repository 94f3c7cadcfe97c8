"""From a law to its datasets, and back. What is read is checked before anything is evaluated."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import ValidationError

from schemas.arrays import Floats
from schemas.formulas import Program, coordinate_names
from schemas.formulas.program import OPERATIONS, Step
from schemas.law.encoding import Encoding, Floored, Identity, Logarithmic, Quotient
from schemas.law.field import LawField, ZoneLaw
from schemas.law.free import FreeParameters, Range
from schemas.law.law import Box, Law, Piece
from schemas.law.rotations import Rotations
from schemas.law.series import Series
from schemas.meshes import Mesh
from schemas.physics import Physics
from schemas.readers.interpolation import DataFunction, OnGrid, OnSimplices
from schemas.store.law_records import DataRecord, LawRecord, PieceRecord, ProgramRecord, ZoneRecord
from schemas.store.layout import HIGHEST_EXPONENT, Malformed

# A store calls each operation as numpy does.
_SIGNS = {
    **{"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"},
    **{
        "<": "less",
        "<=": "less_equal",
        ">": "greater",
        ">=": "greater_equal",
        "==": "equal",
        "!=": "not_equal",
    },
    **{"and": "logical_and", "or": "logical_or", "not": "logical_not"},
    **{"min": "minimum", "max": "maximum", "atan2": "arctan2"},
}
_OPERATIONS = {_SIGNS.get(name, name): name for name in OPERATIONS}
_ENCODINGS: dict[str, type[Encoding]] = {"plain": Identity, "logarithmic": Logarithmic, "quotient": Quotient}
_LARGEST = float(np.finfo(float).max)


@dataclass
class _Writer:
    """Gathers the terms of all series, and the arrays of all data."""

    series: list[Series] = field(default_factory=list)
    data: list[DataFunction] = field(default_factory=list)

    def program(self, program: Program | None) -> dict[str, Any] | None:
        if program is None:
            return None
        return {"steps": [self._step(step) for step in program.steps], "outputs": program.outputs}

    def _step(self, step: Step) -> tuple[str, tuple[int, ...], Any]:
        if step.operation == "call":
            if step.value not in self.data:
                self.data.append(step.value)
            return "data", step.inputs, self.data.index(step.value)
        is_beyond_json = step.operation == "number" and not math.isfinite(step.value)
        return (
            _SIGNS.get(step.operation, step.operation),
            step.inputs,
            repr(step.value) if is_beyond_json else step.value,
        )

    def piece(self, piece: Piece) -> dict[str, Any]:
        start, series = sum(len(each.degrees) for each in self.series), piece.series
        self.series.append(series)
        corners = {
            name: getattr(piece.box, name).clip(-_LARGEST, _LARGEST).tolist()
            for name in ("after", "until", "lower", "upper")
        }
        errors = {"error": piece.error, "cell_error": piece.cell_error}
        return corners | {
            "logarithmic": piece.logarithmic.tolist(),
            "terms": (start, start + len(series.degrees)),
            "encodings": {
                block.name: _encoding(each)
                for block, each in zip(series.physics.blocks, series.encodings, strict=True)
            },
            **{name: each if math.isfinite(each) else None for name, each in errors.items()},
        }

    def zone(self, zone: ZoneLaw) -> dict[str, Any]:
        programs = {
            "variables": zone.variables,
            "factors": zone.factors,
            "where": zone.where,
            "axes": zone.axes,
        }
        pieces = [self.piece(each) for each in zone.law.pieces]
        return {name: self.program(each) for name, each in programs.items()} | {"pieces": pieces}


def _encoding(encoding: Encoding) -> dict[str, Any]:
    if isinstance(encoding, Floored):
        return {"kind": "floored", "floor": encoding.floor}
    return {"kind": next(name for name, kind in _ENCODINGS.items() if isinstance(encoding, kind))}


def pack_law(law: LawField, physics: Physics) -> dict[str, Any]:
    writer, numbers, data = _Writer(), [np.empty(0)], []
    zones = [writer.zone(zone) for zone in law.zones]
    free = {
        name: {"range": (each.low, each.high), "default": writer.program(law.free.defaults[name])}
        for name, each in law.free.ranges.items()
    }
    for function in writer.data:
        arrays = []
        for array in function.arrays:
            arrays.append({"start": sum(map(len, numbers)), "shape": array.shape})
            numbers.append(array.ravel())
        kind = "grid"
        if isinstance(function, OnSimplices):
            kind = "vertices" if function.at_vertices else "elements"
        data.append({"kind": kind, "arrays": arrays})
    width = max(each.degrees.shape[1] for each in writer.series)
    codes, averages = np.split(
        np.vstack([each.coefficients for each in writer.series]), [physics.size], axis=1
    )
    record = LawRecord.model_validate({"everywhere": law.is_card, "free": free, "zones": zones, "data": data})
    return {
        "law/description": record.model_dump_json(),
        "law/degrees": np.vstack(
            [np.pad(each.degrees, ((0, 0), (0, width - each.degrees.shape[1]))) for each in writer.series]
        ),
        "law/coefficients": codes.reshape(-1, *physics.shape),
        "law/averages": averages,
        "law/data": np.concatenate(numbers),
        "law/zones": law.element_zones,
    }


def unpack_law(contents: Mapping[str, Any], physics: Physics) -> LawField:
    try:
        record = LawRecord.model_validate_json(contents["law/description"])
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"])) or "form"
        raise Malformed(f"law/description has a wrong {place!r:.80}") from None
    degrees, d = contents["law/degrees"], physics.dimension
    _require(0 <= degrees.min(initial=0) <= degrees.max(initial=0) <= HIGHEST_EXPONENT, "degree")
    _require(contents["law/zones"].min() >= -1, "zone")
    _require(max(contents["law/zones"].max(), contents["patches/zones"].max()) < len(record.zones), "zone")
    _require(contents["patches/zones"].min() >= 0, "zone")
    _require(record.free.keys().isdisjoint(coordinate_names("x", 3)), "name of a parameter")
    _require(all(each.range[0] < each.range[1] for each in record.free.values()), "range")
    coefficients = np.hstack([physics.flat(contents["law/coefficients"]), contents["law/averages"]])
    reader = _Reader(
        physics, degrees, coefficients, [_data(each, contents["law/data"]) for each in record.data]
    )
    free = FreeParameters(
        d,
        {name: Range(name, *each.range) for name, each in record.free.items()},
        {
            name: reader.program(each.default, coordinate_names("x", d), [1])
            for name, each in record.free.items()
        },
    )
    zones = [reader.zone(each, free) for each in record.zones]
    return LawField(free, zones, contents["law/zones"], record.everywhere)


def _require(holds: Any, subject: str) -> None:
    if not holds:
        raise Malformed(f"its law has a wrong {subject}")


def _data(record: DataRecord, numbers: Floats) -> tuple[DataFunction, int]:
    """The function, and the number of its arguments."""
    _require(all(each.start + math.prod(each.shape) <= len(numbers) for each in record.arrays), "array")
    values, *places = (
        numbers[each.start :][: math.prod(each.shape)].reshape(each.shape) for each in record.arrays
    )
    if record.kind == "grid":
        _require([each.shape for each in places] == [(size,) for size in values.shape[:-1]], "grid")
        _require(
            values.shape[-1] in (1, len(places)) and all((np.diff(each) > 0).all() for each in places), "grid"
        )
        return OnGrid(places, values), len(places)
    _require([each.ndim for each in (values, *places)] == [2, 2, 2], "mesh of data")
    (vertices, elements), at_vertices = places, record.kind == "vertices"
    d = vertices.shape[1]
    _require(d in (2, 3) and elements.shape[1] == d + 1 and values.shape[1] in (1, d), "mesh of data")
    _require(0 <= elements.min() <= elements.max() < len(vertices), "mesh of data")
    _require(len(values) == len(vertices if at_vertices else elements), "mesh of data")
    mesh = Mesh(vertices, elements.astype(np.int64))
    return OnSimplices(mesh, values, at_vertices=at_vertices, reach=np.inf, uncovered=""), d


@dataclass(frozen=True)
class _Reader:
    physics: Physics
    degrees: Any
    coefficients: Floats
    data: list[tuple[DataFunction, int]]

    def zone(self, record: ZoneRecord, free: FreeParameters) -> ZoneLaw:
        d, averages = free.dimension, self.coefficients.shape[1] - self.physics.size
        components = len(self.physics.blocks) + averages
        variables = self.program(record.variables, free.names, range(self.degrees.shape[1] + 1))
        law = Law([self._piece(each, len(variables.outputs)) for each in record.pieces])
        factors = self.program(record.factors, free.names, [components]) if record.factors else None
        rows = self.program(record.axes, free.names, range(d, d * d + 1, d)) if record.axes else None
        where = self.program(record.where, free.names[:d], [1]) if record.where else None
        return ZoneLaw(free, variables, law, factors, Rotations(rows, free, "axes") if rows else None, where)

    def _piece(self, record: PieceRecord, count: int) -> Piece:
        corners, (start, stop) = (record.after, record.until, record.lower, record.upper), record.terms
        _require({len(each) for each in (*corners, record.logarithmic)} == {count}, "box")
        _require(start < stop <= len(self.degrees), "list of terms")
        encodings: list[Encoding] = []
        for block in self.physics.blocks:
            own = record.encodings.get(block.name)
            fits = {"plain": True, "quotient": block.quotient is not None}
            _require(own and fits.get(own.kind, block.is_square), "encoding")
            assert own is not None
            encodings.append(Floored(own.floor) if own.kind == "floored" else _ENCODINGS[own.kind]())
        series = Series(
            self.physics, self.degrees[start:stop, :count], self.coefficients[start:stop], tuple(encodings)
        )
        errors = (np.nan if each is None else each for each in (record.error, record.cell_error))
        return Piece(Box(*map(np.array, corners)), np.array(record.logarithmic, dtype=bool), series, *errors)

    def program(self, record: ProgramRecord, names: Collection[str], counts: Collection[int]) -> Program:
        """It may use `names`, and has one of `counts` outputs."""
        steps: list[Step] = []
        for operation, inputs, value in record.steps:
            _require(all(each < len(steps) for each in inputs), "program")
            # Only an item may take what data give, which is a row of numbers.
            _require(
                all((steps[each].operation == "call") == (operation == "item") for each in inputs), "program"
            )
            step, arity = self._step(operation, value, names, [steps[each] for each in inputs])
            _require(len(inputs) == arity, "program")
            steps.append(step._replace(inputs=tuple(inputs)))
        _require(
            all(each < len(steps) and steps[each].operation != "call" for each in record.outputs), "program"
        )
        _require(len(record.outputs) in counts, "program")
        return Program(tuple(steps), tuple(record.outputs))

    def _step(
        self, operation: str, value: Any, names: Collection[str], inputs: list[Step]
    ) -> tuple[Step, int]:
        """The step without its inputs, and how many it needs."""
        if operation == "number":
            _require(isinstance(value, int | float) or value in ("inf", "-inf", "nan"), "number")
            return Step(operation, (), float(value)), 0
        if operation == "name":
            _require(value in names, "name")
            return Step(operation, (), value), 0
        if operation == "data":
            _require(isinstance(value, int) and 0 <= value < len(self.data), "reference to data")
            return Step("call", (), self.data[value][0]), self.data[value][1]
        if operation == "item":
            _require(
                inputs and isinstance(value, int) and 0 <= value < inputs[0].value.values.shape[-1], "item"
            )
            return Step(operation, (), value), 1
        _require(operation in _OPERATIONS, "operation")
        return Step(_OPERATIONS[operation]), 3 if operation == "where" else getattr(np, operation).nin
