"""Stokes flow through the pores of a cell, on a staggered grid."""
