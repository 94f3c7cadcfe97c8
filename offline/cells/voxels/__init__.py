"""What the solvers on voxels share, whatever their physics."""
