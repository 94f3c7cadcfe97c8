"""Long experiments, each behind a make target."""
