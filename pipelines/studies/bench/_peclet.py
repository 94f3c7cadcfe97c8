"""Run by the peers' own Python: python _peclet.py SIDE RADIUS prints one JSON object.

It is K11 of a cubic array of spheres, for a period of 1.
"""

import json
import sys
import time

import numpy as np

# In units of period² over viscosity. Of steps from 0.001 to 3, this one was the quickest.
STEP = 0.003
# Well below the error of the grid, and looser than the peer's default.
TOLERANCE = 1e-3


def main(side: int, radius: float) -> None:
    from peclet import flow

    start, solver = time.process_time(), flow.Solver(side, side, side)
    solver.set_rho(1.0)
    solver.set_mu(1.0)
    solver.set_dt(STEP * side**2)
    solver.set_body_force([1.0, 0.0, 0.0])
    solver.set_advection(False)
    distances = np.linalg.norm(np.indices((side,) * 3) + 0.5 - side / 2, axis=0) - radius * side
    solver.set_solid(np.asfortranarray(distances), cutcell_pressure=True)
    found = flow.march_to_steady(solver, lambda: float(solver.get_u().mean()), rtol=TOLERANCE)
    seconds, value = time.process_time() - start, found.monitor / side**2
    print(json.dumps({"seconds": seconds, "value": value, "steps": found.steps, "done": found.converged}))


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
