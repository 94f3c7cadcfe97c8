"""The matrix-free solvers on voxels: two stencils, and the iteration that they share."""
