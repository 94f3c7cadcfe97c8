"""From a store and a problem to checked functions of position. Nothing here needs Firedrake."""
