"""Darcy flow: the scalar solve, with total inflows and the figures of a flow."""
