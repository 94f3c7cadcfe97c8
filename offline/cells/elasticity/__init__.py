"""The cells of linear elasticity with thermal expansion, on voxels."""
