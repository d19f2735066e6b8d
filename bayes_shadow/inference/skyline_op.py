"""`skyline.integrate` as a PyTensor operation. Importing this module imports PyTensor."""

from typing import Any

from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_shadow.inference import skyline
from bayes_shadow.inference.kernel_op import KernelOp, digest


class GaussianIntegral(KernelOp):
    source, kernel, results = digest(skyline), staticmethod(skyline.integrate), 4


@register_funcify_default_op_cache_key(GaussianIntegral)
def _in_numba(op: Any, node: Any, **options: Any) -> Any:
    integrate = skyline.integrate

    @numba_njit
    def call(y: Any, values: Any, columns: Any, starts: Any, first: Any, ends: Any) -> Any:
        return integrate(y, values, columns, starts, first, ends)

    return call
