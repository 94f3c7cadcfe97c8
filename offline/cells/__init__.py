"""Cell problems: from the material in a cell to its effective value, with an estimate of its error."""

from offline.cells.batch import CellBatch, cell_fields, choose, memory_needed, method_of, settle, solve_cells
from offline.cells.reference import CheckOptions, CheckResult, judge_by_coarser
from offline.cells.solver import BareOptions, CellFields, UnsolvedCell
