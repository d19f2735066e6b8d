"""Compiled log densities as PyTensor operations. Importing this module imports PyTensor.

A kernel returns its value, its gradients in its first two arguments, and perhaps more.
"""

import uuid
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_shadow.inference import blocks, skyline
from bayes_shadow.source import source_digest


def digest(module: Any) -> str:
    """Code that cannot be identified gets a name that no other process will look up."""
    return source_digest(module.__file__) or uuid.uuid4().hex


class KernelOp(Op):
    # PyTensor's disk cache knows an operation by these, so a change of source must show in them.
    __props__ = ("source",)
    kernel: Any
    results: int

    def make_node(self, *inputs: Any) -> Any:
        outputs = [pt.dvector() for _ in range(self.results)]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, value in zip(outputs, self.kernel(*inputs), strict=True):
            output[0] = value

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[number < 2] + [False] * (self.results - 1) for number in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        slopes = [gradients[0][0] * outputs[k] for k in (1, 2)]
        return slopes + [DisconnectedType()() for _ in inputs[2:]]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class GaussianIntegral(KernelOp):
    source, kernel, results = digest(skyline), staticmethod(skyline.integrate), 4


@register_funcify_default_op_cache_key(GaussianIntegral)
def _integral_in_numba(op: Any, node: Any, **options: Any) -> Any:
    integrate = skyline.integrate

    @numba_njit
    def call(y: Any, values: Any, columns: Any, starts: Any, first: Any, ends: Any) -> Any:
        return integrate(y, values, columns, starts, first, ends)

    return call


class BlockNormal(KernelOp):
    source, kernel, results = digest(blocks), staticmethod(blocks.log_density), 3


@register_funcify_default_op_cache_key(BlockNormal)
def _normal_in_numba(op: Any, node: Any, **options: Any) -> Any:
    log_density = blocks.log_density

    @numba_njit
    def call(residual: Any, entries: Any, sizes: Any) -> Any:
        return log_density(residual, entries, sizes)

    return call
