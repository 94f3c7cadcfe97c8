"""What sets the job of a material card apart: nothing in its cells may depend on x."""

from dataclasses import replace

from offline.job.zones import Job, Zone
from schemas.errors import InputError
from schemas.formulas import Program
from schemas.formulas.program import Builder
from schemas.inputs.document import Data
from schemas.inputs.medium import Medium
from schemas.law.free import FreeParameters


def require_no_data(medium: Medium, fixed: bool) -> None:
    for name, value in medium.parameters.items():
        if isinstance(value, Data) or (not fixed and isinstance(getattr(value, "default", None), Data)):
            remedy = "Give the parameter a range, and name the file under [medium] in the problem"
            raise InputError(
                "a material card has no domain for data to cover", remedy, key=f"parameters.{name}"
            )


def require_no_place(zone: Zone) -> None:
    names = zone.microstructure.drivers.names | (zone.factors.names if zone.factors else set())
    if used := sorted(names - zone.free.ranges.keys()):
        cause = f"the cell depends on {' and '.join(used)}, but a material card holds at every x"
        remedy = "Give what varies a range, with that formula as its default, or give domain.lower and upper"
        raise InputError(cause, remedy, key=zone.microstructure.key)


def without_place(job: Job) -> tuple[Job, bool]:
    """A card's job in which nothing depends on x, and whether that is the job itself."""
    ((_, zone),) = job.zones_with_cells.items()
    defaults = {
        name: _constant((each.low + each.high) / 2)
        if job.free.defaults[name].names
        else job.free.defaults[name]
        for name, each in job.free.ranges.items()
    }
    free: FreeParameters = replace(job.free, defaults=defaults)
    turns = zone.rotations is not None and not zone.rotations.rows.names <= free.ranges.keys()
    rotations = zone.rotations and not turns and replace(zone.rotations, free=free)
    plain = replace(job, free=free, zones=[replace(zone, free=free, rotations=rotations or None)])
    return plain, not turns and defaults == job.free.defaults


def _constant(value: float) -> Program:
    builder = Builder()
    return builder.finish([builder.number(value)])
