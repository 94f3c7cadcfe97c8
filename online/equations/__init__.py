"""The equations in UFL, one to a file."""
