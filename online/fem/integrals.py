"""The `output.integrals` of any equation's layout."""

from typing import Any

import numpy as np

from online.fem.sampled import SampledField
from online.fem.space import LagrangeSpace
from online.model.layout import Layout
from online.simplex.quadrature import at_jumps


class Integrals:
    def __init__(self, space: LagrangeSpace, layout: Layout) -> None:
        self.space, self.layout = space, layout
        self._sampled: dict[str, SampledField] = {}

    def __call__(self, u: Any = None, time: float = 0.0) -> dict[str, Any]:
        """What they add to a summary, for the scalar solution `u` if there is one. Collective."""
        space, found = self.space, {}
        for name, field in self.layout.integrands.items():
            if name not in self._sampled or "t" in field.names:
                level = 0.0 if u is None else float(np.mean(space.extremes(u.dat.data_ro)))
                self._sampled[name] = SampledField(
                    space, field, refinement=at_jumps(), level=level, time=time
                )
            found[name] = self._sampled[name].integral(0.0 if u is None else space.values(u), time)
        return {"integrals": found} if found else {}
