"""What `offline cell` shows of each property beyond its tensors: its constants, fields and pictures."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from offline.cells import CellFields
from offline.media.material import Material
from pipelines.offline_commands.report import Rows, under
from pipelines.plots.cell import Column, by_direction
from pipelines.plots.figure import ERROR_COLOURS, FIELD_COLOURS, Band
from pipelines.plots.views import linear_scale, size_scale
from schemas.arrays import Floats
from schemas.formulas import as_matrices
from schemas.physics import CONDUCTION, ELASTICITY, PERMEABILITY, Physics, voigt
from schemas.physics.elasticity import Response, engineering_constants, von_mises, young_along
from schemas.tensors import frobenius, ratio

_MATERIAL_COLOURS = "cividis"


def _length(vectors: Floats) -> Floats:
    return frobenius(vectors, 1)


class Display(ABC):
    #: What drives the cell's fields. The command takes it as the option of this name.
    load: ClassVar[str]
    #: Those that drive it too, unless another property of the medium takes them.
    other_loads: ClassVar[tuple[str, ...]] = ()
    blank: ClassVar[str] = "Voids are white."

    def in_words(self, load: str) -> str:
        return f"the mean {self.load} {load}"

    def scaled(self, fields: CellFields, factor: float) -> CellFields:
        """Those of the cell whose first block is `factor` times as large."""
        return replace(fields, flux=factor * fields.flux)

    def inner_load(self, given: Floats) -> Floats:
        """The load as the solver takes it."""
        return given

    @abstractmethod
    def arrays(self, fields: CellFields, material: Material) -> dict[str, Floats]:
        """For a file."""

    @abstractmethod
    def columns(self, fields: CellFields, load: str) -> list[Column]:
        """For a picture, under the `load` in words."""

    def constants(self, physics: Physics, value: Floats) -> tuple[dict[str, Any], Rows]:
        """Further JSON fields and rows."""
        return {}, []

    def portrait(self, physics: Physics, value: Floats) -> Band | None:
        """A picture of the effective value."""
        return None


class ConductionDisplay(Display):
    load = "gradient"

    def arrays(self, fields: CellFields, material: Material) -> dict[str, Floats]:
        return {material.key: material.unpack(fields.coefficient), "field": fields.field, "flux": fields.flux}

    def columns(self, fields: CellFields, load: str) -> list[Column]:
        d = len(fields.grid)

        def mean(entries: Floats) -> Floats:
            return as_matrices(entries, d).trace(axis1=2, axis2=3) / d

        title = "Coefficient" if fields.coefficient.shape[-1] == 1 else "Coefficient (mean of its diagonal)"
        return [
            Column(title, fields.coefficient, mean, _MATERIAL_COLOURS),
            Column(f"Field\nunder {load}", fields.field, np.asarray, FIELD_COLOURS, linear_scale, True),
            Column("Size of the flux", fields.flux, _length, ERROR_COLOURS, size_scale),
        ]


class ElasticDisplay(Display):
    load = "strain"

    def inner_load(self, given: Floats) -> Floats:
        return given / voigt.weights(len(given))

    def arrays(self, fields: CellFields, material: Material) -> dict[str, Floats]:
        return {
            "young": fields.coefficient,
            "displacement": fields.field,
            "stress": voigt.from_mandel(fields.flux),
            "von_mises": von_mises(fields.flux),
        }

    def columns(self, fields: CellFields, load: str) -> list[Column]:
        return [
            Column("Young's modulus", fields.coefficient[..., 0], np.asarray, _MATERIAL_COLOURS),
            Column(
                f"Size of the displacement\nunder {load}", fields.field, _length, FIELD_COLOURS, linear_scale
            ),
            Column("Von Mises stress", fields.flux, von_mises, ERROR_COLOURS, size_scale),
        ]

    def constants(self, physics: Physics, value: Floats) -> tuple[dict[str, Any], Rows]:
        moduli = engineering_constants(Response.of(physics, value).stiffness)
        rows = []
        for label, start in {
            "Young's moduli": "E",
            "shear moduli": "G",
            "Poisson's ratios": "nu",
            "bulk modulus": "K",
        }.items():
            found = {name: each for name, each in moduli.items() if name.startswith(start)}
            words = [
                f"{name} {each:.5g}" if np.isfinite(each) else f"{name} not defined"
                for name, each in found.items()
            ]
            rows += under(label, [", ".join(words)])
        return {"moduli": moduli}, rows

    def portrait(self, physics: Physics, value: Floats) -> Band:
        along = partial(young_along, Response.of(physics, value).stiffness)
        return by_direction("Young's modulus", along, physics.dimension)


class FlowDisplay(Display):
    load = "flow"
    other_loads = ("gradient",)
    blank = "The solid is white."

    def in_words(self, load: str) -> str:
        return f"−∇p/μ = {load}"

    def scaled(self, fields: CellFields, factor: float) -> CellFields:
        spacing = tuple(side * factor**0.5 for side in fields.spacing)
        return replace(super().scaled(fields, factor), spacing=spacing, field=factor * fields.field)

    def arrays(self, fields: CellFields, material: Material) -> dict[str, Floats]:
        return {"fluid": fields.coefficient[..., 0], "velocity": fields.flux}

    def columns(self, fields: CellFields, load: str) -> list[Column]:
        shares, mean = fields.coefficient[..., 0], fields.flux.reshape(-1, len(fields.grid)).mean(axis=0)
        along = fields.flux @ ratio(mean, _length(mean))
        rest = "The solid, and below it the share of fluid"
        return [
            Column("Share of fluid", shares, lambda each: each.round(1), _MATERIAL_COLOURS, rest=rest),
            Column(f"Speed\nunder {load}", fields.field, np.asarray, ERROR_COLOURS, linear_scale),
            Column("Velocity along the mean flow", along, np.asarray, FIELD_COLOURS, linear_scale, True),
        ]


DISPLAYS: dict[str, Display] = {
    CONDUCTION: ConductionDisplay(),
    ELASTICITY: ElasticDisplay(),
    PERMEABILITY: FlowDisplay(),
}
