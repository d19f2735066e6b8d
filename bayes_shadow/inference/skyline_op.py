"""`skyline.integrate` as a PyTensor operation. Importing this module imports PyTensor."""

import hashlib
from pathlib import Path
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_shadow.inference import skyline


class GaussianIntegral(Op):
    # PyTensor's disk cache knows an operation by these, so a change of source must show in them.
    __props__ = ("source",)
    source = hashlib.sha256(Path(skyline.__file__).read_bytes()).hexdigest()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(
            self, [pt.as_tensor(value) for value in inputs], [pt.dvector() for _ in range(4)]
        )

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, value in zip(outputs, skyline.integrate(*inputs), strict=True):
            output[0] = value

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[number < 2, False, False, False] for number in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        slopes = [gradients[0][0] * outputs[k] for k in (1, 2)]
        return slopes + [DisconnectedType()() for _ in inputs[2:]]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_default_op_cache_key(GaussianIntegral)
def _in_numba(op: Any, node: Any, **options: Any) -> Any:
    integrate = skyline.integrate

    @numba_njit
    def call(y: Any, values: Any, columns: Any, starts: Any, first: Any, ends: Any) -> Any:
        return integrate(y, values, columns, starts, first, ends)

    return call
