"""Meshes of simplices and boxes: making them, and finding points in them."""

from schemas.meshes.elements import place, scatter, spread_over, tensor_points, volume_shares
from schemas.meshes.locate import Locator
from schemas.meshes.mesh import Mesh
