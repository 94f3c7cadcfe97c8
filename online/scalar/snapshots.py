"""The fields of the result files, beside u."""

import numpy as np

from online.model.layout import CaseLayout
from online.model.response import NodalField, freeze
from online.simplex.geometry import gradients, inward
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints


def derived_fields(
    layout: CaseLayout, element: LagrangeElement, elements: Ints, values: Floats
) -> dict[str, Floats]:
    """A_H and the flux −A_H∇u, at the nodes of each of the sorted `elements`."""
    corners = layout.mesh.vertices[layout.mesh.elements[elements]]
    coefficient = freeze(layout.coefficient, NodalField(layout.mesh, element.degree, values, elements))
    tensors = coefficient(inward(element.nodes) @ corners, elements)
    slopes = gradients(values, corners, element.gradients(element.nodes))
    return {"flux": -np.einsum("nqij,nqj->nqi", tensors, slopes), "A_H": tensors}
