"""The five examples in data/, and their effective matrices in closed form."""

from collections.abc import Callable
from typing import Any

from pipelines.studies.commands import EXAMPLE
from schemas import Medium, Problem
from schemas.arrays import Floats
from schemas.formulas import Scope, as_matrices, coordinate_names, coordinates

# Of Example 4's g.
HARMONIC_MEAN = 6.9640553527
# In the media's own parameter s.
EFFECTIVE = {1: "s/5", 2: "s/5", 3: "s/10", 4: f"{HARMONIC_MEAN}*s", 5: "sqrt((s + 2)*(s + 8))"}
UNIFORM = "reconstruction.weights=uniform"


def medium(example: int, *overrides: str) -> Medium:
    return Medium.read(EXAMPLE.with_name(f"example{example}") / "medium.toml", overrides=overrides)


def problem(example: int, *overrides: str) -> Problem:
    return Problem.read(EXAMPLE.with_name(f"example{example}") / "problem.toml", overrides=overrides)


def fit(divisions: int, degree: int) -> list[str]:
    """The overrides for Q and m."""
    return [f"sampling.divisions={divisions}", f"reconstruction.degree={degree}"]


def without_cells(*overrides: str) -> Medium:
    """Example 1 with its effective matrix as the coefficient, so that the samples have no error."""
    return medium(1, f"microstructure.coefficient={EFFECTIVE[1]}", "cell.resolution=3", *overrides)


def effective(example: int) -> Callable[[Floats], Floats]:
    """Points (n, d) -> (n, d, d), with s as in the example's file."""
    return compile_matrix(medium(example), EFFECTIVE[example])


def compile_matrix(within: Medium, source: Any, epsilon: float = 1.0) -> Callable[[Floats], Floats]:
    """A coefficient of x, y = x/`epsilon` and the parameters of a medium, as a function of points."""
    d = len(within.domain.lower or ())
    scope = Scope(within.parameters, variables=coordinate_names("x", d) + coordinate_names("y", d))
    program = scope.compile_coefficient(source, key="coefficient")
    return lambda points: as_matrices(
        program(coordinates("x", points) | coordinates("y", points / epsilon)), d
    )
