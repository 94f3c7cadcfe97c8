"""Elastic layers normal to y1, whose stiffness and expansion have a closed form (Backus, 1962)."""

import numpy as np

PAIRS = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def isotropic(young, poisson, d, plane="strain"):
    """In Voigt's notation."""
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - (1 if plane == "stress" else 2) * poisson)
    normal = np.arange(len(PAIRS[d])) < d
    return lame * np.outer(normal, normal) + shear * np.diag(1 + normal)


def layers(phases, shares, d=2, plane="strain"):
    """The stiffness and the expansion (d, d) of `phases` (E, ν, α).

    The traction on the layers and the strain along them are the same in all, so the rest can be averaged.
    """
    across = np.array([i == 0 for i, _ in PAIRS[d]])
    pick_across, pick_along = np.diag(across * 1.0), np.diag(~across * 1.0)
    strain, stress, free_strain, free_stress = 0, 0, 0, 0
    for (young, poisson, alpha), share in zip(phases, shares, strict=True):
        stiffness = isotropic(young, poisson, d, plane)
        thermal = stiffness[:, :d].sum(axis=1) * alpha * (1 + poisson * (d == 2 and plane == "strain"))
        inverse = np.linalg.inv(pick_across @ stiffness + pick_along)
        heated = inverse @ pick_across @ thermal
        strain, stress = strain + share * inverse, stress + share * stiffness @ inverse
        free_strain, free_stress = (
            free_strain + share * heated,
            free_stress + share * (stiffness @ heated - thermal),
        )
    stiffness = stress @ np.linalg.inv(strain)
    return stiffness, np.diag((free_strain - np.linalg.solve(stiffness, free_stress))[:d])


def rotated(stiffness, expansion, axes):
    """As tensors of fourth and second order. The columns of `axes` are the cell's."""
    d = len(axes)
    index = np.array([[PAIRS[d].index((min(i, j), max(i, j))) for j in range(d)] for i in range(d)])
    full = np.einsum("pi,qj,rk,sl,ijkl", axes, axes, axes, axes, stiffness[index[:, :, None, None], index])
    return np.array(
        [[full[*row, *column] for column in PAIRS[d]] for row in PAIRS[d]]
    ), axes @ expansion @ axes.T
