"""The values of cells as a function of parameters, and through those of the place in a part."""
