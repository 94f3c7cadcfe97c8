"""From a medium to the surface of its graded lattice, trimmed to a part. No cell is solved.

`lattice.GradedLattice` gives the level at any points, and `surface.triangulate` the closed surface.
Points and grids are in the order x1, x2, x3, along a first axis.
"""
