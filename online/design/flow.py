"""The gradients of a flow's numbers. Its equation is the scalar one."""

from collections.abc import Sequence
from functools import lru_cache

from online.design.conduction import ConductionGradients
from online.design.gradients import Derived
from online.design.terms import AdjointTerm, Quadrature
from online.fem.integrals import Integrals
from online.fem.space import DistributedMesh, LagrangeSpace
from online.flow.summary import pressure_ends
from online.verify.flow import FlowNumbers
from online.verify.numbers import INTEGRALS, Key, find
from schemas.meshes import Mesh


class FlowGradients(ConductionGradients):
    roots = ("pressure", "pressure_drop", "boundary_flux", "probes")
    numbers_of = FlowNumbers

    def terms(self, key: Key) -> tuple[Sequence[AdjointTerm], float | None]:
        if key != ("pressure_drop",):
            return super().terms(key)
        highest, lowest = (
            self.space.values(self.numbers.adjoint(self.linearised, ("pressure", name)))
            for name in pressure_ends(self.layout, self.state.summary["pressure"])
        )
        return [*self.residual(highest - lowest)], None

    def derive(self, key: Key) -> Derived:
        """An integral is also over the solids, which the flow's own mesh lacks."""
        if key[:1] != INTEGRALS or not self.layout.whole:
            return super().derive(key)
        whole, space = self.layout.with_solids(), _space_on(self.layout.whole, self.space.degree)
        value = find(Integrals(space, whole)(), key)
        return Derived(
            [AdjointTerm(whole.integrands[key[1]], lambda _at: 1.0, Quadrature(space))], value, value
        )


@lru_cache(maxsize=1)
def _space_on(mesh: Mesh, degree: int) -> LagrangeSpace:
    return LagrangeSpace(DistributedMesh(mesh), degree)
