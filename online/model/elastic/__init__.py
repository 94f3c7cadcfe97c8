"""Elasticity, laid out on a mesh and checked without Firedrake."""
