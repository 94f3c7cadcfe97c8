"""The fields of the result files, beside u."""

import numpy as np

from online.model.layout import CaseLayout
from online.simplex.geometry import gradients, inward
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints


def derived_fields(
    layout: CaseLayout, element: LagrangeElement, elements: Ints, values: Floats
) -> dict[str, Floats]:
    """A_H and the flux −A_H∇u, at the nodes of each of the `elements`."""
    corners = layout.mesh.vertices[layout.mesh.elements[elements]]
    tensors = layout.coefficient(inward(element.nodes) @ corners, elements)
    slopes = gradients(values, corners, element.gradients(element.nodes))
    return {"flux": -np.einsum("nqij,nqj->nqi", tensors, slopes), "A_H": tensors}
