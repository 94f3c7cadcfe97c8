"""Formulas: text is parsed to a `Program`, a `Scope` resolves its names, and numpy evaluates it."""

from schemas.formulas.program import Program, coordinate_names, coordinates, join, slot_names
from schemas.formulas.scope import Scope, as_matrices, can_name_an_average
