"""Further cells that measure the true error of the cells and of the fit."""
