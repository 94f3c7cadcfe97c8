"""Meshes of simplices and boxes: making them, and finding points in them."""
