"""The `elasticity` key of a material."""

from typing import Self

from pydantic import model_validator

from schemas.errors import InputError
from schemas.inputs.fields import Coefficient, Formula, Table


class Elasticity(Table):
    """`stiffness` has rows in Voigt's order, for engineering shear strains."""

    young: Formula | None = None
    poisson: Formula | None = None
    stiffness: Coefficient | None = None
    expansion: Coefficient | None = None

    @model_validator(mode="after")
    def _has_one_stiffness(self) -> Self:
        missing = [key for key in ("young", "poisson") if getattr(self, key) is None]
        if self.stiffness is None and missing:
            remedy = "Give young and poisson, or stiffness as rows"
            raise InputError("this key is missing", remedy, key=missing[0])
        if self.stiffness is not None and len(missing) < 2:
            raise InputError("the stiffness is given twice", "Keep either young and poisson, or stiffness")
        return self
