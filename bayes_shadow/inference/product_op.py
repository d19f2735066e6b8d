"""Matrix products as plain loops. Importing this module imports PyTensor.

PyTensor's own reach BLAS through Python objects, which compiled code cannot carry to another
process. Nearly all products here are of a matrix and a vector, where loops are as fast.
"""

import sys
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.math import Dot

from bayes_shadow.inference.operations import digest


class Product(Op):
    __props__ = ("source",)
    source = digest(sys.modules[__name__])

    def make_node(self, x: Any, y: Any) -> Any:
        return Apply(self, [x, y], [Dot()(x, y).type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = inputs[0] @ inputs[1]


@numba_njit
def _product(x: Any, y: Any) -> Any:
    """The inner loop runs along memory, for a transposed `x` too."""
    rows, inner, columns = x.shape[0], x.shape[1], y.shape[1]
    if y.shape[0] != inner:
        raise ValueError("The shapes of a product do not match.")
    product, vector = np.zeros((columns, rows)), np.empty(inner)
    for column in range(columns):
        for k in range(inner):
            vector[k] = y[k, column]
        if x.strides[1] <= x.strides[0] or rows == 1:
            for row in range(rows):
                total = 0.0
                for k in range(inner):
                    total += x[row, k] * vector[k]
                product[column, row] = total
        else:
            for k in range(inner):
                for row in range(rows):
                    product[column, row] += x[row, k] * vector[k]
    return product


@register_funcify_default_op_cache_key(Product)
def _in_numba(op: Any, node: Any, **options: Any) -> Any:
    @numba_njit
    def of_a_row(x: Any, y: Any) -> Any:
        return _product(y.T, x.T)

    @numba_njit
    def of_columns(x: Any, y: Any) -> Any:
        product = _product(x, y)
        return product.reshape((product.shape[1], 1)) if len(product) == 1 else product.T.copy()

    return of_a_row if node.inputs[0].type.shape[0] == 1 else of_columns


@node_rewriter([Dot])
def _as_loops(graph: Any, node: Any) -> Any:
    is_usual = (
        all(operand.type.ndim == 2 for operand in node.inputs)
        and node.outputs[0].dtype == "float64"
    )
    return [Product()(*node.inputs)] if is_usual else None


# After all rewrites of products, and before those that work in place.
AS_LOOPS = (in2out(_as_loops), 49.0)
