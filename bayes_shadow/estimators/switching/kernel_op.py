"""The two kernels as PyTensor operations. Importing this module imports PyTensor."""

from typing import Any

from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_shadow.estimators.switching import kernel
from bayes_shadow.inference.operations import KernelOp, digest


class SwitchingDensity(KernelOp):
    source, kernel, results = digest(kernel), staticmethod(kernel.log_density), 3


class FlexibleDensity(KernelOp):
    source, kernel, results = digest(kernel), staticmethod(kernel.flexible_log_density), 3


@register_funcify_default_op_cache_key(FlexibleDensity)
@register_funcify_default_op_cache_key(SwitchingDensity)
def _in_numba(op: Any, node: Any, **options: Any) -> Any:
    log_density = op.kernel

    @numba_njit
    def call(slopes: Any, shapes: Any, gap: Any, z: Any, weights: Any) -> Any:
        return log_density(slopes, shapes, gap, z, weights)

    return call
