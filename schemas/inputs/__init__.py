"""The two input files, as pydantic models."""
