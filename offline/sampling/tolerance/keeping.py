"""The laws as a store holds them: with programs that need no cell, no file and no callable."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from offline.job.zones import Job
from offline.sampling.tolerance.piece import GrowingPiece
from offline.sampling.tolerance.surrogate import Surrogate
from offline.sampling.tolerance.variables import Variables
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.formulas import Program, join
from schemas.formulas.calls import Quantile
from schemas.formulas.program import Builder
from schemas.law.field import LawField, ZoneLaw
from schemas.law.law import Law, Piece
from schemas.law.programs import data_of, is_storable
from schemas.readers.interpolation import OnGrid
from schemas.values import Values

# A quantile is kept as a table of so many fractions, which crowd towards 0 and 1, where it is steep.
QUANTILE_POINTS = 4097


def programs_of(job: Job, variables: list[Variables]) -> Iterator[Program]:
    """All that leads from x to the laws."""
    yield from job.free.defaults.values()
    for zone, own in zip(job.zones_with_cells.values(), variables, strict=True):
        where = zone.where if job.misplaced else None
        yield from filter(None, (own.outer, zone.factors, zone.rotations and zone.rotations.rows, where))


def field_bytes(job: Job, variables: list[Variables]) -> float:
    """What the data of the laws would add to a store, and infinity if it cannot hold them."""
    program = _tabulated(join(list(programs_of(job, variables))))
    if is_storable(program):
        return sum(array.nbytes for function in data_of(program) for array in function.arrays)
    if job.needs_a_law:
        cause = (
            "a store cannot hold the quantile or surface of a changing shape in a default, axes or a region"
        )
        raise InputError(cause, "Write those as formulas of x and the free parameters", key="parameters")
    return np.inf


def law_field(job: Job, surrogate: Surrogate, laws: list[Law], element_zones: Ints) -> LawField:
    defaults = {name: _tabulated(each) for name, each in job.free.defaults.items()}
    free, zones = replace(job.free, defaults=defaults), []
    for zone, grown, law in zip(job.zones_with_cells.values(), surrogate.grown, laws, strict=True):
        variables = _tabulated(grown[0].source.variables.outer)
        order = [list(zone.average_names).index(name) for name in job.average_names]
        columns = [*range(job.physics.size), *(job.physics.size + each for each in order)]
        pieces = [
            replace(
                each,
                series=replace(each.series, coefficients=each.series.coefficients[:, columns]),
                error=each.error + _of_tables(each, own, variables),
            )
            for each, own in zip(law.pieces, grown, strict=True)
        ]
        factors, blocks = zone.factors, len(job.physics.blocks)
        if factors:
            factors = factors.select(
                [*factors.outputs[:blocks], *(factors.outputs[blocks + each] for each in order)]
            )
        rotations = zone.rotations and replace(
            zone.rotations, rows=_tabulated(zone.rotations.rows), free=free
        )
        where = _tabulated(zone.where) if zone.where and job.misplaced else None
        zones.append(ZoneLaw(free, variables, Law(pieces), factors, rotations, where))
    return LawField(free, zones, element_zones, job.medium.domain.is_everywhere)


def _of_tables(piece: Piece, grown: GrowingPiece, tabulated: Program) -> float:
    """The relative error that it adds to take the variables from `tabulated`."""
    variables, sites, cells = grown.source.variables, grown.candidates.points, grown.solved
    if tabulated is variables.outer:
        return 0.0
    both = variables.parameters_at(sites), tabulated(variables.free.named(sites))
    (tensors, averages), found = (piece.series.everything(piece.to_unit(each)) for each in both)
    return float(Values.of(tensors, averages=averages).errors_of(cells.physics, *found, cells.values).max())


def _tabulated(program: Program) -> Program:
    """With its constant calls worked out, and a table for each quantile of a fixed shape."""
    if is_storable(program):
        return program
    builder, moved = Builder(), list[int]()
    for index, step in enumerate(program.steps):
        inputs = [moved[each] for each in step.inputs]
        if step.operation == "call" and not program.dependencies[index]:
            moved.append(builder.number(program.select([index])({}).item()))
        elif isinstance(step.value, Quantile) and len(inputs) == 1:
            fractions: Floats = (1 - np.cos(np.linspace(0, np.pi, QUANTILE_POINTS))) / 2
            table = builder.add("call", *inputs, value=OnGrid([fractions], step.value(fractions)[:, None]))
            moved.append(builder.add("item", table, value=0))
        else:
            moved.append(builder.add(step.operation, *inputs, value=step.value))
    return builder.finish([moved[each] for each in program.outputs])
