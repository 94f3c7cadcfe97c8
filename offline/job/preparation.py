"""From a medium to its job: all that can be checked without solving a cell."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from offline import cells, media
from offline.job import cards
from offline.job.contrast import contrast
from offline.job.regions import Regions, warn_misplaced
from offline.job.sampling_mesh import card_mesh, first_mesh, sampling_mesh
from offline.job.scaling import checked_period, take_factors
from offline.job.sites import over_the_ranges
from offline.job.zones import PROBES, Job, TableZone, Zone
from offline.media.axes import rotations
from offline.media.material import Material, material_of
from offline.media.properties import options_for, properties_of_medium
from offline.media.table import add_averages, read_samples
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, collecting, error_context, format_point, warn
from schemas.formulas import Scope, can_name_an_average
from schemas.inputs.medium import Medium
from schemas.inputs.microstructure import MicrostructureTable
from schemas.law.free import FreeParameters, medium_scope
from schemas.meshes import Mesh, spread_over
from schemas.values import Values

if TYPE_CHECKING:
    from offline.media.image import ImageMedium

# With fewer cells than this across a part, its edge layers are no longer a small correction.
FEWEST_PERIODS = 8
# For a law with this tolerance or more, 3D voxels are iterated only this far, which is a third quicker.
# It is one value, so that cells can be reused when the tolerance changes.
COARSE_LAW, COARSE_LAW_CELLS = 1e-3, 1e-5


def prepare(medium: Medium) -> Job:
    """The job of the medium's first property."""
    return prepare_all(medium)[0]


def prepare_all(medium: Medium, *, fixed: bool = False, around: Floats | None = None) -> list[Job]:
    """A job for each property. The first has the averages, and the warnings that came up here.

    With `fixed`, the free parameters keep their defaults. A card then stands at the point `around`.
    """
    with error_context(file=medium.origin), collecting() as notes:
        tolerance = medium.sampling_tolerance
        is_card = medium.domain.is_everywhere
        if is_card:
            cards.require_no_data(medium, fixed)
        sampling = medium.sampling
        if tolerance is not None and medium.domain.file is None:
            sampling = sampling.model_copy(update={"divisions": 1, "tolerance": None})
        mesh = card_mesh(medium.domain, around) if is_card else sampling_mesh(medium.domain, sampling)
        scope, free = medium_scope(
            medium, None if is_card else mesh.bounds, probe=mesh.barycentres[0], fixed=fixed
        )
        regions = Regions(medium.region, scope)
        if tolerance is not None and medium.domain.file is None:
            mesh = first_mesh(mesh, medium, regions)

        owners = regions.owners(mesh)
        _require_owners(medium, mesh, owners)
        present, element_zones = np.unique(owners, return_inverse=True)
        materials = _materials(medium, mesh.dimension)
        zones = [
            [
                _zone(medium, owner, mesh, np.flatnonzero(owners == owner), (scope, free), each, materials)
                for owner in present
            ]
            for each in materials
        ]
        _check_averages(zones[0])
        if present[0] == 0 or medium.microstructure is None:
            scope.warn_unused()
            _warn_unused(free, [zone for own in zones for zone in own if isinstance(zone, Zone)])
        if is_card and not (fixed and medium.free):
            for own in zones:
                cards.require_no_place(cast(Zone, own[0]))
        if (misplaced := regions.misplaced(mesh)) and tolerance is None:
            warn_misplaced(misplaced)
        by_group = regions.group_owners(mesh)
        named = {name: np.flatnonzero(owners == index + 1) for index, name in enumerate(regions.names)}
        mesh = replace(mesh, regions={**mesh.regions, **named})
        by_group = np.where(np.isin(by_group, present), np.searchsorted(present, by_group), -1)
        shared: dict[str, Any] = {
            "element_zones": element_zones,
            "tolerance": tolerance,
            "misplaced": misplaced,
        }
        return [
            Job(
                medium,
                mesh,
                own,
                notes=notes if own is zones[0] else [],
                free=free,
                zones_by_group=by_group,
                scope=scope,
                **shared,
            )
            for own in zones
        ]


def _warn_unused(free: FreeParameters, zones: Sequence[Zone]) -> None:
    unused = dict(free.ranges)
    for zone in zones:
        for program in (zone.microstructure.drivers, zone.factors, zone.rotations and zone.rotations.rows):
            unused = {name: each for name, each in unused.items() if not (program and name in program.names)}
    for name in unused:
        warn(f"parameters.{name} is not used by any formula.")


def _materials(medium: Medium, dimension: int) -> list[Material]:
    if dimension == 3 and "plane" in medium.domain.model_fields_set:
        raise InputError("only a 2D domain has a plane", "Remove this key", key="domain.plane")
    return [
        material_of(name, dimension, medium.domain.plane) for name in properties_of_medium(medium, dimension)
    ]


def _require_owners(medium: Medium, mesh: Mesh, owners: Ints) -> None:
    for index, region in enumerate(medium.region):
        if index + 1 not in owners:
            remedy = "Check its `where` and the regions after it, or use a finer sampling mesh"
            raise InputError(f"region '{region.name}' gets no element", remedy, key=f"region.{index}")
    if medium.microstructure is None and 0 in owners:
        cause = f"no region covers x = {format_point(mesh.barycentres[np.argmin(owners)])}"
        raise InputError(cause, "Add a [microstructure] table for the rest of the domain", key="region")


def _zone(
    medium: Medium,
    owner: int,
    mesh: Mesh,
    elements: Ints,
    names: tuple[Scope, FreeParameters],
    material: Material,
    materials: Sequence[Material],
) -> Zone | TableZone:
    """For the property of `material`, which is one of the medium's `materials`."""
    (scope, free), where = names, None
    name, table, key = "", medium.microstructure, "microstructure"
    cell, averages = medium.cell, medium.averages
    if owner:
        region = medium.region[owner - 1]
        name, averages = region.name, averages | region.averages
        cell = cell.overridden(region.cell)
        where = None if region.where is None else scope.compile(region.where)
        if region.microstructure is not None:
            table, key = region.microstructure, f"region.{owner - 1}.microstructure"
    assert table is not None  # The model and _require_owners see to it.
    has_averages, options = material is materials[0], options_for(cell, material, materials)
    with error_context(key=key):
        axes = rotations(table, scope, key, free)
        probes = over_the_ranges(free, spread_over(mesh, elements, PROBES))
        is_mirrored = options.boundary == "mixed" and options.size == 1
        setting = media.Setting(
            scope,
            key,
            options.size,
            averages if has_averages else None,
            mesh.bounds,
            probes,
            is_mirrored,
            list(free.ranges),
        )
        if not medium.domain.is_everywhere and (period := checked_period(table, setting)):
            _warn_if_thin(np.median(setting.at_points(period)), key, mesh.vertices[mesh.elements[elements]])
        if table.kind == "table":
            points, values, columns = read_samples(table, material)
            samples = (
                add_averages(points, values, columns, averages, scope)
                if has_averages
                else (points, Values.of(values.tensors), [])
            )
            return TableZone(name, key, material.physics, *samples, axes)
        taken = take_factors(table, material, setting)
        table, setting = taken.table, replace(setting, averages=taken.averages)
        microstructure = media.create(table, setting, material)
        has_cells = table.period is not None and not microstructure.by_element
        uneven = contrast(microstructure, microstructure.drivers(free.named(probes))) if has_cells else None
    if free.ranges and mesh.dimension == 3 and not (microstructure.smooth or material.default_tolerance):
        is_coarse = (medium.sampling_tolerance or 0) >= COARSE_LAW
        if is_coarse and "tolerance" not in options.model_fields_set:
            options = options.model_copy(update={"tolerance": COARSE_LAW_CELLS})
    factors = taken.program(len(material.physics.blocks), microstructure.average_names)
    zone = Zone(
        name,
        microstructure,
        cells.choose(microstructure, options),
        axes,
        free=free,
        factors=factors,
        where=where,
        contrast=uneven,
    )
    if zone.has_scans:
        return _with_variants(zone) if options.check_error else zone
    return replace(zone, references=_references(zone, table, setting))


def _references(zone: Zone, table: MicrostructureTable, setting: media.Setting) -> list[Zone]:
    """Cells that show how far those of `zone` are from an endless medium, unless they are that already.

    A block of a field stands for itself, and a periodic checkerboard's bias hides in its noise.
    """
    medium, cell = zone.microstructure, zone.cell
    periodic = table.kind == "formula" and table.wrap
    if medium.measured or (cell.boundary == "periodic" and (periodic or medium.random)):
        return []
    if periodic:
        return [replace(zone, cell=cell.model_copy(update={"boundary": "periodic"}))]
    # An almost periodic medium's error swings with the size, so one other size may show none by chance.
    sizes = sorted({cell.size // 2 or 2, cell.size // 2 + 1} - {cell.size})
    others = {size: media.create(table, replace(setting, size=size), medium.material) for size in sizes}
    return [
        replace(zone, microstructure=others[size], cell=cell.model_copy(update={"size": size}))
        for size in sizes
    ]


def _with_variants(zone: Zone) -> Zone:
    """A sample is compared with its sub-volumes, and a unit cell with its periodic self."""
    from offline.geometry.images.sub_volumes import sub_volumes

    medium, rough, references = cast("ImageMedium", zone.microstructure), zone.rough, []
    for index, (scan, role) in enumerate(zip(medium.scans, medium.roles, strict=True)):
        if role == "sample":
            parts, cell = sub_volumes(scan), rough.cell
            if cell.resolution:
                # Their voxels are split as those of the scan are. The first has the shortest sides.
                split = math.ceil(cell.resolution / max(scan.shape))
                cell = cell.model_copy(update={"resolution": split * max(parts[0].shape)})
            references.append(replace(zone, microstructure=medium.variant(index, parts), cell=cell))
        elif role == "unit cell" and zone.cell.boundary != "periodic":
            cell = zone.cell.model_copy(update={"boundary": "periodic", "bounds": False})
            references.append(replace(zone, microstructure=medium.variant(index, [scan]), cell=cell))
    shifted = [replace(rough, microstructure=each) for each in medium.with_raised_thresholds()]
    return replace(zone, references=references, shifted=shifted)


def _warn_if_thin(period: float, key: str, corners: Floats) -> None:
    periods = np.ptp(corners, axis=(0, 1)) / period
    if periods.min() < FEWEST_PERIODS:
        warn(
            f"{key}.period: the part is only {periods.min():.2g} cells thick along "
            f"x{periods.argmin() + 1}. `online run --verify` states what homogenizing it costs."
        )


def _check_averages(zones: Sequence[Zone | TableZone]) -> None:
    names = {name for zone in zones for name in zone.average_names}
    for name in sorted(names):
        if not can_name_an_average(name):
            remedy = "Choose a name of letters, digits and _ that formulas do not already use"
            raise InputError("a problem file could not use this name", remedy, key=f"averages.{name}")
    for zone in zones:
        if missing := sorted(names - set(zone.average_names)):
            place = f"region '{zone.name}'" if zone.name else "the domain outside the regions"
            remedy = "Define each average everywhere: in [averages], a region's averages or the phases"
            raise InputError(f"{place} has no value for it", remedy, key=f"averages.{missing[0]}")
