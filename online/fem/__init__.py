"""What every equation needs around Firedrake. The unknown and the data may have any shape."""
