"""The `[domain]` and `[sampling]` tables of a medium."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.errors import InputError
from schemas.inputs.fields import Count, Counts, File, Formula, Point, Positive, Table


def _check_corners(lower: list[float], upper: list[float]) -> None:
    if len(lower) != len(upper):
        raise InputError("lower and upper differ in length", "Give both 2 or 3 coordinates", key="upper")
    if any(low >= high for low, high in zip(lower, upper, strict=True)):
        raise InputError(f"{upper} is not above {lower}", "Make upper exceed lower on each axis", key="upper")


class Cutout(Table):
    lower: Point
    upper: Point

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        _check_corners(self.lower, self.upper)
        return self


class Domain(Table):
    lower: Point | None = None
    upper: Point | None = None
    cutout: Cutout | None = None
    file: File | None = None

    @model_validator(mode="after")
    def _is_a_box_or_a_file(self) -> Self:
        if self.file is not None:
            if self.lower or self.upper or self.cutout:
                raise InputError("the domain is given twice", "Keep either file, or lower and upper")
        elif self.lower is None or self.upper is None:
            key = "lower" if self.lower is None else "upper"
            raise InputError("this key is missing", "Give lower and upper, or a mesh as file", key=key)
        else:
            _check_corners(self.lower, self.upper)
            if self.cutout and len(self.cutout.lower) != len(self.lower):
                remedy = f"Give its corners {len(self.lower)} coordinates"
                raise InputError("the cutout and the box differ in dimension", remedy, key="cutout")
        return self


class Sampling(Table):
    divisions: Counts | None = None
    element: Literal["box", "simplex"] = "box"
    grading: list[Formula] | None = None
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    max_cells: Count | None = None

    @model_validator(mode="after")
    def _has_one_goal(self) -> Self:
        if self.divisions is not None and self.tolerance is not None:
            raise InputError("divisions and tolerance are both given", "Keep one of them")
        return self
