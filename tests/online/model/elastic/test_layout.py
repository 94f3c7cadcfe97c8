"""What is wrong with an elastic problem is said before Firedrake starts."""

import pytest

from online.model.plan import plan
from schemas import InputError
from schemas.errors import collecting
from tests.online.elastic.parts import STEEL, box, problem, rollers

HELD = rollers(2)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        (
            {"solid": None},
            "elasticity",
            "holds no elasticity. Build it from a medium that gives microstructure.elasticity",
        ),
        ({"solid": STEEL | {"poisson": 0.5}}, "region.0.elasticity.poisson", "below 0.5"),
        ({"solid": STEEL | {"young": "x1 - 0.5"}}, "region.0.elasticity.young", "negative at"),
        ({"solid": STEEL | {"young": 0}}, "region.0.elasticity", "the stiffness is 0"),
        (
            {"solid": {"stiffness": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}},
            "region.0.elasticity.stiffness",
            "not positive",
        ),
        ({"force": [0, 0, 1]}, "elasticity.force", "3 components for 2 dimensions"),
        ({"force": [0, "-9.81*rho"]}, "elasticity.force.1", "unknown name 'rho'"),
        ({"force": 1}, "elasticity.force", "not a vector"),
        ({"temperature": "u - 300"}, "elasticity.temperature", "no scalar problem"),
        ({"temperature": "log(x1 - 2)"}, "elasticity.temperature", "not finite"),
        ({"temperature": "t"}, "elasticity.temperature", "steady"),
        ({"scalar": {"time": {"end": 1, "step": 1}}}, "time", "scalar problem"),
        ({"supports": [{"on": "left", "pressure": 1}]}, "elasticity.boundary.0.on", "no boundary 'left'"),
        ({"supports": [{"on": "x1min"}]}, "elasticity.boundary.0", "no condition"),
        (
            {"supports": [{"on": "x1min", "displacement": [0, 0], "pressure": 1}]},
            "elasticity.boundary.0",
            "no room",
        ),
        (
            {"supports": [{"on": "x1min", "force": ["x2", 0]}]},
            "elasticity.boundary.0.force.0",
            "cannot depend on x2",
        ),
    ],
)
def test_bad_input_names_its_key(keys, key, words):
    with pytest.raises(InputError, match=words) as caught:
        plan(box(1, 1), problem(**{"supports": HELD} | keys))
    assert caught.value.key == key


def test_a_parameter_named_u_keeps_its_meaning():
    (layout,) = plan(box(1, 1), problem(HELD, temperature="u", scalar={"parameters": {"u": 7}}))
    assert layout.temperature(layout.mesh.vertices[None, :1], [0]) == 7


def test_a_later_entry_that_replaces_a_support_is_reported():
    sides = [{"on": "x1max", "pressure": 1}, *HELD, {"on": "x1max", "traction": [0, 1]}]
    with collecting() as notes:
        plan(box(1, 1), problem(sides))
    assert notes == ["elasticity.boundary.0 has no effect, since later entries cover all of it."]
