"""From samples to one polynomial on each element: patches, least squares, Λ, the guard and the errors."""
