"""The level functions of unit cells: named lattices, tables of struts, and closed surfaces from CAD."""

from schemas.shapes.loading import load_shape
