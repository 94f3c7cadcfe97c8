"""A_H for other solvers. docs/export.md describes the files."""
