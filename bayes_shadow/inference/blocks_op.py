"""`blocks.log_density` as a PyTensor operation. Importing this module imports PyTensor."""

from typing import Any

from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_shadow.inference import blocks
from bayes_shadow.inference.kernel_op import KernelOp, digest


class BlockNormal(KernelOp):
    source, kernel, results = digest(blocks), staticmethod(blocks.log_density), 3


@register_funcify_default_op_cache_key(BlockNormal)
def _in_numba(op: Any, node: Any, **options: Any) -> Any:
    log_density = blocks.log_density

    @numba_njit
    def call(residual: Any, entries: Any, sizes: Any) -> Any:
        return log_density(residual, entries, sizes)

    return call
