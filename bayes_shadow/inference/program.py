"""A model ready to compile: its graph, kept apart from the numbers that go into it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_shadow.inference.coordinates import Block, blocks_of, prior_data
from bayes_shadow.inference.parameters import Parameter

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Program:
    """`graph(tensors, *options)` adds the likelihood and any latent variables to a model.

    It sees parameters and arrays only as tensors, so no number or size can be frozen into compiled
    code, and `signature` safely says when that can be reused. `terms` names the entries of each
    vector that the graph records, `latent` gives the shape of each free variable that it adds, and
    `starts` gives varied starting values. One draw in `thinning` is kept. A `preconditioned`
    program is sampled in coordinates in which its mode looks like a standard normal; with
    `plain_latent` that holds for the parameters alone. `ridge` names parameters that the likelihood
    lets grow and shrink together, each with its power; the first has power one, a usual size of
    `ridge_unit` and a relative error of `ridge_width` (arrays).
    `declaration(tensors, declare)` declares the parameters in an order and in frames of its own.
    """

    graph: Callable[..., None]
    options: tuple[Hashable, ...]
    parameters: Mapping[str, Parameter]
    arrays: Values
    terms: Mapping[str, Sequence[str]] = field(default_factory=dict)
    latent: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    starts: Callable[[np.random.Generator], Sequence[Values]] = lambda rng: [{}] * 4
    thinning: int = 1
    preconditioned: bool = False
    ridge: tuple[tuple[str, int], ...] = ()
    declaration: Callable[..., None] | None = None
    plain_latent: bool = False

    @cached_property
    def blocks(self) -> dict[str, list[Block]]:
        return {name: blocks_of(parameter) for name, parameter in self.parameters.items()}

    @cached_property
    def outputs(self) -> dict[str, Sequence[str]]:
        return {**{name: p.names for name, p in self.parameters.items()}, **self.terms}

    @cached_property
    def free_shapes(self) -> dict[str, tuple[int, ...]]:
        blocks = (block for blocks in self.blocks.values() for block in blocks)
        shapes = {block.layout.name: (len(block.positions),) for block in blocks}
        return {**shapes, **self.latent, **({"ridge_position": (1,)} if self.ridge else {})}

    @cached_property
    def data(self) -> Values:
        data = dict(self.arrays)
        for name, blocks in self.blocks.items():
            data |= prior_data(name, blocks)
        return {name: np.array(array, order="C") for name, array in data.items()}

    @cached_property
    def signature(self) -> tuple[Any, ...]:
        layouts = tuple(block.layout for blocks in self.blocks.values() for block in blocks)
        arrays = tuple((name, array.ndim, array.dtype.str) for name, array in self.data.items())
        code = self.graph, self.declaration, self.options, self.ridge
        return *code, layouts, tuple(self.outputs), arrays
