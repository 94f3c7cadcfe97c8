"""Run by the peers' own Python: python _taufactor.py LABELS.npy A0 A1 SWEEPS prints one JSON object.

The labels 0 and 1 have the coefficients A0 and A1, and the flux runs along the last array axis.
"""

import json
import sys
import time

import numpy as np


def main(path: str, first: float, second: float, sweeps: int) -> None:
    import taufactor
    import torch

    torch.set_num_threads(1)
    labels = np.ascontiguousarray(np.load(path).T)
    start = time.process_time()
    if second == 0:
        solver = taufactor.Solver(1 - labels, D_0=first, device="cpu")
    else:
        solver = taufactor.MultiPhaseSolver(1 + labels, cond={1: first, 2: second}, device="cpu")
    solver.solve(iter_limit=sweeps, verbose=False)
    seconds, value = time.process_time() - start, float(solver.D_eff[0])
    print(
        json.dumps(
            {"seconds": seconds, "value": value, "sweeps": solver.iter, "done": bool(solver.converged)}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
