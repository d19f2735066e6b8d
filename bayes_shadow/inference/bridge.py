"""C entry points, in the form that nutpie calls, for a function that PyTensor has compiled.

`nutpie.compile_pymc_model` optimises the whole model again inside its wrappers, for every shape
of data and in every process, which takes most of a first fit. These wrappers call PyTensor's
cached machine code by its address, and read the arrays' shapes at run time.

The function takes the free variables and then the data, all C-contiguous, and returns one vector:
the log density, its gradient, and the values to record.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_DOUBLES = types.CPointer(types.double)
_TABLE = types.CPointer(types.int64)


def argument_table(
    free_shapes: Sequence[tuple[int, ...]], data: Sequence[np.ndarray]
) -> np.ndarray:
    """Zero, then for each argument its offset in the point or its address, and its shape.

    In place of the zero may stand the address of a matrix, whose first row is a centre and whose
    others are axes. The entry points then take coordinates along those axes.
    """
    entries, offset = [0], 0
    for shape in free_shapes:
        entries += [offset, *shape]
        offset += int(np.prod(shape))
    for array in data:
        entries += [array.ctypes.data, *array.shape]
    return np.array(entries, dtype=np.int64)


def entry_points(compiled: Any, free: int) -> tuple[Any, Any]:
    """The log density and the recorded values, as C functions of a point and an argument table."""
    call = _caller(compiled, free)

    @numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]
    def evaluate(size: Any, point: Any, table: Any) -> Any:
        if table[0] == 0:
            return call(point, table)[0]
        frame = numba.carray(_as_doubles(table[0]), (size + 1, size))  # type: ignore[call-arg]
        moved = frame[0].copy()
        for row in range(size):
            for k in range(size):
                moved[k] += point[row] * frame[1 + row, k]
        result = call(_as_doubles(moved.ctypes.data), table)[0]
        for row in range(size):
            moved[row] = 0.0
            for k in range(size):
                moved[row] += frame[1 + row, k] * result[1 + k]
        for k in range(size):
            result[1 + k] = moved[k]
        return result

    @numba.cfunc(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE))
    def log_density(size: Any, point: Any, gradient: Any, value: Any, table: Any) -> int:
        # nutpie takes a positive result for a divergence, from which it can recover.
        try:
            result = evaluate(np.int64(size), point, table)
        except Exception:
            return 1
        total = value[0] = result[0]
        for k in range(np.int64(size)):
            gradient[k] = result[1 + k]
            total += result[1 + k]
        return 0 if np.isfinite(total) else 3

    @numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, _TABLE))
    def record(size: Any, recorded: Any, point: Any, out: Any, table: Any) -> int:
        try:
            result = evaluate(np.int64(size), point, table)
        except Exception:
            return -2
        for k in range(np.int64(recorded)):
            out[k] = result[1 + np.int64(size) + k]
        return 0

    return log_density, record


@intrinsic
def _as_doubles(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(_DOUBLES))

    return _DOUBLES(address), generate


def _caller(compiled: Any, free: int) -> Any:
    """A numba intrinsic that unpacks the argument table and calls `compiled`, a CompileResult."""
    takes, gives = compiled.signature.args, compiled.signature.return_type
    # PyTensor's disk cache wraps the function as f(*args).
    starred = isinstance(takes[0], types.BaseTuple)
    arrays = takes[0] if starred else takes
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        point, table = given
        entries = (builder.load(cgutils.gep(builder, table, k)) for k in itertools.count(1))
        arguments = []
        for number, array_type in enumerate(arrays):
            element = context.get_data_type(array_type.dtype)
            place = next(entries)
            shape = [next(entries) for _ in range(array_type.ndim)]
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
            for length in reversed(shape):
                strides.insert(0, builder.mul(strides[0], length))
            if number < free:
                data = builder.gep(point, [place])
            else:
                data = builder.inttoptr(place, element.as_pointer())
            array = context.make_array(array_type)(context, builder)
            populate_array(array, data, shape, strides[1:], strides[-1], meminfo=None)
            arguments.append(array._getvalue())
        if starred:
            arguments = [context.make_tuple(builder, arrays, arguments)]
        function_type = context.call_conv.get_function_type(gives, takes).as_pointer()
        function = builder.inttoptr(context.get_constant(types.uintp, address), function_type)
        status, result = context.call_conv.call_function(builder, function, gives, takes, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return intrinsic(lambda typing_context, point, table: (gives(point, table), generate))
