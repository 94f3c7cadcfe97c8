"""The cells of conduction: its material, its rule for cut voxels, and its solvers."""
