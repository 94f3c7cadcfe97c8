"""The entries of a voxel: those of one solid, or of a laminate of two.

A laminate has the entries of its stiffer solid, those of the other, the first one's share, the unit normal
of the layers, and its relaxation: 1 if the layers strain freely, and 0 if both have the same strain.
"""

from typing import NamedTuple

import numpy as np

from schemas.arrays import Bools, Floats
from schemas.physics import solids, voigt
from schemas.tensors import TINY


class Laminates(NamedTuple):
    first: Floats
    second: Floats
    share: Floats
    normals: Floats
    relaxation: Floats

    @staticmethod
    def of(entries: Floats, dimension: int) -> "Laminates":
        """Views of `entries` (..., c) that are those of laminates."""
        end = entries.shape[-1] - dimension - 2
        first, second = entries[..., : end // 2], entries[..., end // 2 : end]
        return Laminates(first, second, entries[..., end], entries[..., end + 1 : -1], entries[..., -1])

    @property
    def entries(self) -> Floats:
        return np.column_stack(self)


def is_laminate(width: int, dimension: int) -> bool:
    return width not in (solids.ISOTROPIC_WIDTH, solids.general_width(dimension))


def as_laminates(entries: Floats, dimension: int) -> Laminates:
    """Any `entries` (n, c). One solid is a laminate whose first layer fills it."""
    if is_laminate(entries.shape[-1], dimension):
        return Laminates.of(entries, dimension)
    ones, normals = np.ones(len(entries)), np.zeros((len(entries), dimension))
    return Laminates(entries, np.broadcast_to(0.0, entries.shape), ones, normals, 0 * ones)


def modulus(solid: Floats) -> Floats:
    """(...): a measure of stiffness, which is Young's modulus for an isotropic solid and 0 for a void."""
    if solid.shape[-1] == solids.ISOTROPIC_WIDTH:
        return solid[..., 0]
    return solid[..., 0] + solid[..., solids.ROWS][..., ::7].max(axis=-1)


def is_solid(entries: Floats, dimension: int) -> Bools:
    return modulus(as_laminates(entries, dimension).first) > 0


def mirror_mismatch(dimension: int, entries: Floats, images: Floats, axis: int) -> Floats:
    """(n,): by what share `images` (n, c) differ from the reflections of `entries` along `axis`."""
    own, other = as_laminates(entries, dimension), as_laminates(images, dimension)
    signs = np.where(np.arange(3) == axis, -1, 1)
    flips = np.ones(own.first.shape[1])
    if len(flips) > solids.ISOTROPIC_WIDTH:
        strains = signs[list(voigt.PAIRS[3])].prod(axis=1)
        flips[solids.ROWS] = np.outer(strains, strains).ravel()
        flips[solids.EXPANSION] = np.outer(signs[:dimension], signs[:dimension]).ravel()
    # A normal has no sign.
    normals = own.normals * signs[:dimension]
    turn = np.minimum(*(np.abs(normals + sign * other.normals).max(axis=1) for sign in (-1, 1)))
    found = [
        np.abs(own.share - other.share),
        np.abs(own.relaxation - other.relaxation),
        turn * own.relaxation,
    ]
    for solid, image in ((own.first, other.first), (own.second, other.second)):
        sizes = np.maximum(np.abs(solid), np.abs(image))
        for part in (solids.ROWS, solids.EXPANSION):
            sizes[:, part] = sizes[:, part].max(axis=1, keepdims=True, initial=0)
        found.append((np.abs(solid * flips - image) / (sizes + TINY)).max(axis=1))
    return np.max(found, axis=0)


def mean_modulus(entries: Floats, dimension: int) -> Floats:
    layers = as_laminates(entries, dimension)
    return layers.share * modulus(layers.first) + (1 - layers.share) * modulus(layers.second)
