"""Stores and problems to optimise."""

import json

from tests.online.problems import build_cached, card_of, unit_square

#: With `rod_card`: the least ∫u is 5/6, at rho = 0.6·(1 − x1).
ROD = {
    "mesh": unit_square([16, 1]),
    "source": 1,
    "medium": {"rho": 0.3},
    "boundary": [{"on": "x1min", "value": 0}],
    "output": {"integrals": {"mass": "rho"}},
}
COOLEST = {"vary": ["rho"], "minimize": "integral", "limits": {"integrals.mass": 0.3}, "smoothing": 0}

#: With `coupled_card`: all that can depend on the design or on u does so.
COUPLED = {
    "mesh": unit_square(4),
    "medium": {"T": "u"},
    "parameters": {"power": 1},
    "case": [{"name": "low"}, {"name": "high", "parameters": {"power": 2}}],
    "source": "power*weight",
    "exchange": {"transfer": "wetted*(1 + u/5)", "ambient": 0.2},
    "well": [{"name": "pin", "at": [0.4, 0.3], "rate": 0.05}],
    "region": [
        {"name": "lattice", "where": "x2 < 0.75", "permeability": ["1 - rho", "(1 - rho)^2"]},
        {
            "name": "skin",
            "where": "x2 > 0.75",
            "coefficient": "2 + u/3",
            "elasticity": {"young": "3 - u/2", "poisson": 0.3, "expansion": "0.01*(1 + u)"},
            "averages": {"weight": 2, "wetted": 0},
        },
    ],
    "boundary": [
        {"on": "x1min", "value": 0.5},
        {"on": "x1max", "flux": "-0.2*rho*u^4", "transfer": "2 - rho", "ambient": "0.1*skew"},
        {"between": ["skin", "lattice"], "name": "floor", "transfer": "1 - rho", "ambient": 0},
    ],
    "elasticity": {
        "temperature": "u - 0.5",
        "force": [0, "-0.01*weight"],
        "boundary": [
            {"on": "x1min", "displacement": [0, 0]},
            {"on": "x1max", "traction": ["0.01*rho", "-0.002*power"], "pressure": "0.003*u"},
        ],
    },
    "flow": {
        "viscosity": "exp(-u)",
        "boundary": [
            {"on": "x1min", "name": "in", "inflow": "power"},
            {"on": "x1max", "name": "out", "pressure": 0},
            {"on": "x2min", "where": "abs(x1 - 0.6) < 0.1", "name": "drain", "pressure": 0.1},
        ],
    },
    "output": {"probes": {"spot": [0.7, 0.4]}, "integrals": {"mass": "weight*rho", "heat": "weight*u^2"}},
}


def rod_card():
    return card_of("rho", {"rho": [0.001, 1]})


def coupled_card():
    """Layers, so that the stress in the solid is not the mean stress."""
    solid = {
        "young": "where(y1 < 0.5, rho^2, 1)*(1 - T/5)",
        "poisson": 0.3,
        "expansion": "where(y1 < 0.5, 0.01, 0.03)",
    }
    medium = {
        "domain": {"dimension": 2},
        "parameters": {"rho": {"range": [0.4, 0.9]}, "skew": {"range": [0, 1]}, "T": {"range": [0, 2]}},
        "microstructure": {
            "kind": "formula",
            "coefficient": "where(y1 < 0.5, rho, 1)*(1 + T/2)",
            "elasticity": solid,
            "axes": [["cos(skew)", "sin(skew)"]],
        },
        "averages": {"weight": "where(y1 < 0.5, rho, 1)", "wetted": "rho*(1 - rho)"},
        "cell": {"resolution": 4},
        "sampling": {"tolerance": 0.02},
    }
    return build_cached(json.dumps(medium))
