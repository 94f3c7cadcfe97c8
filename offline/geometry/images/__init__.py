"""Scans, cropped and sorted into phases."""
