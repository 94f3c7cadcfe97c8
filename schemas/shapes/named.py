"""The unit cells that have a name."""

from itertools import combinations, permutations, product

import numpy as np

from schemas.arrays import Floats

# The usual approximations of triply periodic minimal surfaces. sK and cK are the sine and cosine of 2π yK.
TRIGONOMETRIC = {
    "gyroid": "s1*c2 + s2*c3 + s3*c1",
    "schwarz-p": "c1 + c2 + c3",
    "diamond": "s1*s2*s3 + s1*c2*c3 + c1*s2*c3 + c1*c2*s3",
    "iwp": "2*(c1*c2 + c2*c3 + c3*c1) - cos(4*pi*y1) - cos(4*pi*y2) - cos(4*pi*y3)",
    "neovius": "3*(c1 + c2 + c3) + 4*c1*c2*c3",
}
WAVES = {f"{wave[0]}{axis}": f"{wave}(2*pi*y{axis})" for wave in ("sin", "cos") for axis in (1, 2, 3)}


def honeycomb() -> str:
    """The distance to the nearest wall. Two rows of two hexagons, with angles of 120°, nearly fit a square.

    Each row gives a signed distance, whose change of sign shows a wall however thin it is.
    """
    rows = []
    for shift1, shift2 in ((0.25, 0.5), (0, 0)):
        across, up = f"abs(mod(y1 + {shift1}, 0.5) - 0.25)", f"abs(mod(y2 + {shift2}, 1) - 0.5)"
        slanted = f"({across} - 0.125)/2 + ({up} - 0.25)*sqrt(3)/2"
        rows.append(f"abs(max({across} - 0.25, {slanted}))")
    return f"min({', '.join(rows)})"


def struts_of(name: str) -> Floats:
    """(m, 2, 3): the ends of the struts, which join the lattice's nodes that are one strut's length apart."""
    corners, centre = list(product((0.0, 1.0), repeat=3)), [(0.5, 0.5, 0.5)]
    faces = sorted({each for side in (0.0, 1.0) for each in permutations((side, 0.5, 0.5))})
    truncated = [each for a, b in product((0.25, 0.75), (0.0, 1.0)) for each in permutations((0.5, a, b))]
    pairs, squared_length = {
        "cubic": (combinations(corners, 2), 1),
        "bcc": (product(corners, centre), 3 / 4),
        "fcc": (product(corners, faces), 1 / 2),
        "octet": (combinations(corners + faces, 2), 1 / 2),
        "kelvin": (combinations(truncated, 2), 1 / 8),
    }[name]
    ends = np.array(list(pairs))
    return ends[((ends[:, 1] - ends[:, 0]) ** 2).sum(axis=1) == squared_length]
