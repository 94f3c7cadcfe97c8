"""One load case of elasticity, laid out on one mesh."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from online.model.case import Model
from online.model.checks import try_field
from online.model.compiling import Compiler
from online.model.elastic.corners import find_corners
from online.model.elastic.fields import Joined, SolidField, Sum
from online.model.elastic.supports import check_held
from online.model.equation import CONDUCTION, ELASTICITY
from online.model.fields import SOLUTION, PerElement, Piecewise, PointFunction, Product
from online.model.layout import Layout, Means, Selection
from online.model.selection import select_regions, store_users
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, format_point, warn
from schemas.inputs.problem import Problem
from schemas.meshes import Mesh
from schemas.physics import voigt
from schemas.physics.elasticity import STIFFNESS, THERMAL_STRESS, Response, elasticity
from schemas.physics.solids import compile_solid
from schemas.store import Store


@dataclass(frozen=True, eq=False)
class ElasticLayout(Layout):
    """−div σ = force, where σ = coefficient · ε − thermal_stress · temperature, in Mandel's notation.

    `material` has all blocks of the physics in one row. On the facets of `surface`, each component of the
    displacement has its one of `values` where that is given. Along the others, σn = traction.
    """

    equation, volume_load = ELASTICITY, "force"

    material: Piecewise
    thermal_stress: Piecewise
    temperature: Piecewise | None
    force: Piecewise
    values: tuple[Piecewise, ...]
    traction: Piecewise

    @staticmethod
    def add_formulas(compiler: Compiler) -> None:
        problem, add, add_vector = compiler.problem, compiler.add, compiler.add_vector
        for index, region in enumerate(problem.region):
            if region.elasticity:
                key, plane = f"region.{index}.elasticity", _plane(problem, compiler.store)
                add(key, compile_solid(region.elasticity, compiler.scope, key, plane), "vector", solved=True)
        if problem.elasticity:
            add_vector("elasticity.force", problem.elasticity.force)
            add("elasticity.temperature", problem.elasticity.temperature, timed=True, solved=True)
        for key, boundary in ELASTICITY.boundaries(problem).items():
            add(f"{key}.pressure", boundary.pressure, timed=True, solved=True)
            add_vector(f"{key}.displacement", boundary.components)
            add_vector(f"{key}.traction", boundary.traction)
            add_vector(f"{key}.force", boundary.force, only=["t"])

    @classmethod
    def of(cls, model: Model, mesh: Mesh, like: Self | None = None) -> Self:
        selection, formulas, d = Selection(model, mesh, cls.equation, like), model.formulas, mesh.dimension
        physics, k, plane = elasticity(d), len(voigt.PAIRS[d]), _plane(model.problem, model.store)
        solids = [formulas.get(f"region.{index}.elasticity") for index in range(len(selection.regions))]

        def stored(block: str) -> PointFunction:
            return model.stored(cls.equation, block)

        def of_material(part: Any, default: PointFunction, *shape: int) -> Piecewise:
            own = [each and SolidField(selection.localise(each), each.key, plane, part) for each in solids]
            return selection.in_volume(part, default, *shape, own=own)

        heating = formulas.get("elasticity.temperature")
        blocks = Joined(tuple(stored(block.name) for block in physics.blocks))
        return cls(
            **selection.shared_fields(of_material(STIFFNESS, stored(STIFFNESS), k, k)),
            material=of_material("values", blocks, physics.size),
            thermal_stress=of_material(THERMAL_STRESS, Joined((stored(THERMAL_STRESS),), k), k),
            temperature=selection.in_volume("temperature", heating) if heating else None,
            force=selection.in_volume("force", formulas.get("elasticity.force"), d),
            values=tuple(selection.on_surface(f"displacement.{axis}") for axis in range(d)),
            traction=_traction(selection),
        )

    @property
    def fixed(self) -> Bools:
        return np.column_stack([value.given for value in self.values])

    @property
    def matrix_identity(self) -> Hashable:
        return self.fixed.tobytes(), self.coefficient.identity

    @property
    def names(self) -> frozenset[str]:
        """The variables that any of its fields depends on."""
        fields = (self.material, self.temperature, self.force, *self.values, self.traction)
        return frozenset(name for field in fields if field for name in field.names)

    @cached_property
    def singular_vertices(self) -> Bools:
        """(V,): where the exact stress has no bound."""
        every = np.ones(len(self.mesh.vertices), dtype=bool)
        return np.isin(np.arange(len(every)), np.concatenate([*find_corners(self, every).values()]))

    def response(self, points: Floats, elements: Ints) -> tuple[Response, Floats | float]:
        """The material at `points` (n, q, d) of the `elements` (n,), and the rise in temperature there."""
        response = Response.of(elasticity(self.mesh.dimension), self.material(points, elements))
        return response, self.temperature(points, elements) if self.temperature else 0.0

    def check(self) -> None:
        _check_plane(self)
        _check_values(self)
        _check_regions(self)
        check_held(self.mesh, self.surface, self.fixed)

    def anchored_pieces(self) -> Bools:
        return self._pieces_with(self.fixed.any(axis=1))

    def needed_pieces(self) -> Bools:
        """Those with a load on their surface."""
        return self._pieces_with(self.traction.given)

    def _pieces_with(self, facets: Bools) -> Bools:
        return np.isin(np.arange(self.pieces.max() + 1), self.pieces[self.surface.elements[facets]])

    @property
    def has_prestress(self) -> bool:
        return self.temperature is not None

    def with_means(self, means: Means) -> Self:
        own = PerElement(means.elements, np.matvec(means.tensors, means.quotients))
        return replace(
            super().with_means(means), thermal_stress=self.thermal_stress.overlaid(means.elements, own)
        )

    def describe_weakness(self, direction: Floats) -> str:
        labels = [f"ε{i + 1}{j + 1}" for i, j in voigt.PAIRS[self.mesh.dimension]]
        strain = direction / voigt.weights(len(direction))
        sizes = format_point((strain / np.abs(strain).max()).round(3) + 0.0)
        return f"is a mechanism that does not resist the strain ({', '.join(labels)}) = {sizes}"


def _traction(selection: Selection) -> Piecewise:
    """The sum of each entry's traction, pressure and total force."""
    model, surface = selection.model, selection.surface
    facets, pieces = np.arange(len(surface)), list[PointFunction | None]([None])
    for index, key in enumerate(ELASTICITY.boundaries(model.problem), start=1):
        traction, pressure, force = (
            selection.localise(model.formulas.get(f"{key}.{name}"), surface.elements)
            for name in ("traction", "pressure", "force")
        )
        loads: list[PointFunction] = [traction] if traction else []
        if pressure:
            loads.append(Product(PerElement(facets, -surface.normals), pressure))
        if force and (area := surface.areas[selection.winners == index].sum()):
            loads.append(Product(force, PerElement(facets, np.full(len(facets), 1 / area))))
        pieces.append(Sum(tuple(loads)) if loads else None)
    return Piecewise(pieces, selection.winners, (selection.mesh.dimension,), "traction")


def _plane(problem: Problem, store: Store) -> str:
    """Whether a 2D problem is one of plane "strain" or "stress"."""
    stored = store.properties.get(ELASTICITY.physics, store).plane
    return (problem.elasticity and problem.elasticity.plane) or stored or "strain"


def _check_plane(layout: ElasticLayout) -> None:
    table, key = layout.model.problem.elasticity, "elasticity.plane"
    plane = _plane(layout.model.problem, layout.model.store)
    if table and table.plane and layout.mesh.dimension == 3:
        raise InputError("only a 2D problem has a plane", "Remove this key", key=key)
    if layout.mesh.dimension == 2 and layout.uses_store.any() and plane != layout.store.plane:
        remedy = f'Remove this key, or build the store with domain.plane = "{plane}"'
        raise InputError(f"the store's stiffness is that of plane {layout.store.plane}", remedy, key=key)


def _check_values(layout: ElasticLayout) -> None:
    """Try every formula that does not wait for the scalar solution."""
    end = layout.model.problem.end_time
    in_volume = (layout.coefficient.without_default(), layout.temperature, layout.force)
    for field in (*in_volume, *layout.values, layout.traction):
        if field and SOLUTION not in field.names and not field.is_zero:
            try_field(field, layout, on_surface=field not in in_volume, time=end, only_given=True)
    thermal = layout.thermal_stress
    is_known = layout.temperature and SOLUTION not in thermal.names
    if is_known and not try_field(thermal, layout, only_given=True).any():
        warn(
            "elasticity.temperature has no effect, since no material expands. Give expansion in the "
            "medium's elasticity, or in that of a [[region]]."
        )


def _check_regions(layout: ElasticLayout) -> None:
    """A solid that is described only in part takes the rest from the lattice, or does not expand."""
    model, problem = layout.model, layout.model.problem
    if layout.uses_store.any() and any(zone.rows for zone in layout.store.provenance.report.zones):
        warn("Where the store comes from a table, max_solid_stress is only the mean stress, which is lower.")
    # Where regions give all of the material, no lattice can be mistaken for them.
    conducts = store_users(model, layout.mesh, CONDUCTION) & problem.has_scalar & layout.uses_store.any()
    weighs = layout.force.rows_where(model.has_averages)
    for index, (region, elements) in enumerate(
        zip(problem.region, select_regions(model, layout.mesh), strict=True)
    ):
        key, solid = f"region.{index}", region.elasticity
        for own, has_own, missing, is_stored in (
            ("coefficient", region.coefficient is not None, "elasticity", layout.uses_store),
            ("elasticity", solid, "coefficient", conducts),
            ("elasticity", solid, "averages", weighs),
        ):
            if has_own and is_stored[elements].any():
                warn(
                    f"{key} has its own {own}, but takes its {missing} from the store. If it is another "
                    f"material, give {key}.{missing}."
                )
        if solid and solid.expansion is None and layout.temperature:
            warn(f"{key}.elasticity has no expansion, so it does not expand. If that is meant, give 0.")
