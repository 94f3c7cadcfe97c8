"""Graded lattices in 3D, solved in full: what homogenizing them costs, and whether `--verify` knows it."""
