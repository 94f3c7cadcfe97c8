"""Stores of arbitrary numbers, made without the fit."""

from dataclasses import fields, is_dataclass

import numpy as np

from schemas.meshes import Mesh
from schemas.physics import Block, Index, Physics, conduction
from schemas.polynomials import Polynomials
from schemas.store import Errors, Patches, Provenance, RunReport, Samples, SolvedCells, Store
from schemas.values import Values


def physics_of(d, *shapes):
    """Blocks that are nothing but their shapes. A square one is definite."""
    blocks = [
        Block(
            f"block{i}",
            "BCD"[i],
            tuple(Index(tuple("123456"[:k])) for k in shape),
            shape[1:] == shape[:1] != (),
        )
        for i, shape in enumerate(shapes)
    ]
    return Physics("shapes", d, tuple(blocks))


def random_store(seed=0, d=2, simplex=True, physics=None, names=("a", "β"), known=True, text="é"):
    rng, physics = np.random.default_rng(seed), physics or conduction(d)
    value_shape = physics.shape
    vertices, elements, samples, terms = rng.integers(1, 7, 4)
    corners, facet = (d + 1, d) if simplex else (2**d, 2 ** (d - 1))

    def maybe(*shape):
        return np.where(rng.random(shape) < 0.8 * known, rng.normal(size=shape), np.nan)

    def values(count):
        noise, lower, upper = (maybe(count, *value_shape) for _ in range(3))
        tensors = rng.normal(size=(count, *value_shape))
        return Values(tensors, maybe(count), noise, lower, upper, maybe(count, len(names)))

    def integers(below=5):
        return rng.integers(below, size=elements)

    def floats(*shape):
        return 0.1 + rng.random((elements, *shape))

    offsets = np.concatenate([[0], np.cumsum(integers())])
    cells = rng.integers(4)
    return Store(
        physics=physics,
        mesh=Mesh(
            rng.normal(size=(vertices, d)),
            rng.integers(vertices, size=(elements, corners)),
            {name: rng.integers(elements, size=rng.integers(4)) for name in names},
            {name: rng.integers(vertices, size=(rng.integers(4), facet)) for name in reversed(names)},
        ),
        samples=Samples(
            rng.normal(size=(samples, d)),
            rng.integers(elements, size=samples),
            rng.random(samples) < 0.5,
            values(samples),
        ),
        patches=Patches(
            offsets=offsets,
            samples=rng.integers(samples, size=offsets[-1]),
            zones=integers(),
            depth=integers(),
            radius=floats(),
            degree=integers(),
            stability=floats(),
            stability_kind="bound",
            damping=floats(),
        ),
        polynomials=Polynomials(
            rng.integers(4, size=(terms, d)), floats(d), floats(d), floats(terms, *value_shape)
        ),
        average_names=tuple(names),
        average_coefficients=floats(terms, len(names)),
        errors=Errors(maybe(elements), maybe(elements), maybe(elements)),
        cells=SolvedCells(rng.integers(256, size=(cells, 32), dtype=np.uint8), values(cells)),
        provenance=Provenance("effmat 0", text, {text: [1, 0.1]}, {text: "00"}, RunReport(n=None), [text]),
    )


def assert_same(found, expected):
    if is_dataclass(expected):
        for name in {each.name for each in fields(expected)} - {"origin"}:
            assert_same(getattr(found, name), getattr(expected, name))
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        for name in expected:
            assert_same(found[name], expected[name])
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert found == expected
