"""Choosing the cells of a run: one for each element of a given mesh, or as few as a tolerance needs."""
