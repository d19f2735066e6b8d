"""A model ready to compile: its graph, kept apart from the numbers that go into it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_shadow.inference.coordinates import Block, blocks_of
from bayes_shadow.inference.parameters import Parameter

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Program:
    """`graph(tensors, *options)` adds the likelihood and any latent variables to a model.

    It sees parameters and arrays only as tensors, so no number can be frozen into a compiled
    model, and `signature` safely says when one can be reused. `terms` names the entries of every
    vector that the graph itself adds for the posterior. `starts` gives varied starting values.
    """

    graph: Callable[..., None]
    options: tuple[Hashable, ...]
    parameters: Mapping[str, Parameter]
    arrays: Values
    terms: Mapping[str, Sequence[str]] = field(default_factory=dict)
    starts: Callable[[np.random.Generator], Sequence[Values]] = lambda rng: [{}] * 4

    @cached_property
    def blocks(self) -> dict[str, list[Block]]:
        return {name: blocks_of(parameter) for name, parameter in self.parameters.items()}

    @cached_property
    def outputs(self) -> dict[str, Sequence[str]]:
        return {**{name: p.names for name, p in self.parameters.items()}, **self.terms}

    @cached_property
    def data(self) -> Values:
        numbers = {
            f"{block.layout.name}_prior": block.numbers
            for blocks in self.blocks.values()
            for block in blocks
        }
        return {k: np.ascontiguousarray(v) for k, v in {**self.arrays, **numbers}.items()}

    @property
    def signature(self) -> tuple[Any, ...]:
        layouts = tuple(block.layout for blocks in self.blocks.values() for block in blocks)
        sizes = tuple((name, len(terms)) for name, terms in self.outputs.items())
        arrays = tuple((name, array.ndim, array.dtype.str) for name, array in self.data.items())
        return self.graph, self.options, layouts, sizes, arrays
