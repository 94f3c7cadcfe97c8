"""The spectral solver: bases, the equations of a batch of cells, and the solver itself."""
