"""What the `online` executable does."""
