"""Image files, read slice by slice and sorted into phases."""
