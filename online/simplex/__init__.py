"""Polynomials and quadrature on simplices, in numpy. Points on a simplex are barycentric."""
