"""Compiling a Program, once for each signature and whatever the size of its data."""

import ctypes
import threading
import warnings
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from bayes_shadow.inference.program import Program, Values

_DOUBLES = ctypes.POINTER(ctypes.c_double)


@dataclass(frozen=True)
class _Code:
    """Machine code for a signature, with the names of its arguments in order."""

    free: list[str]
    data: list[str]
    log_density: Any
    record: Any
    function: Any


_CODE: dict[Any, _Code] = {}
_LOCK = threading.Lock()


def _compile(program: Program) -> _Code:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor, and numba comments on PyTensor's generated code.
        warnings.simplefilter("ignore")
        from bayes_shadow.inference.bridge import entry_points
        from bayes_shadow.inference.graph import build_model, flat_function

        model = build_model(program)
        free, data = [variable.name for variable in model.free_RVs], list(program.data)
        function = flat_function(model, data, list(program.outputs))
        trial = [np.zeros(program.free_shapes[name]) for name in free]
        function.vm.jit_fn(*trial, *program.data.values())
        (overload,) = function.vm.jit_fn.overloads.values()
        return _Code(free, data, *entry_points(overload, len(free)), function)


def _consecutive(sizes: dict[str, int]) -> dict[str, slice]:
    edges = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*edge) for name, edge in zip(sizes, edges, strict=True)}


class Compiled:
    """A program's log density on flat unconstrained vectors, with its data in place."""

    def __init__(self, program: Program) -> None:
        with _LOCK:
            if program.signature not in _CODE:
                _CODE[program.signature] = _compile(program)
            self.code = _CODE[program.signature]
        from bayes_shadow.inference.bridge import argument_table

        self.program = program
        shapes = {name: program.free_shapes[name] for name in self.code.free}
        self._slices = _consecutive({name: prod(shape) for name, shape in shapes.items()})
        self._outputs = _consecutive({name: len(terms) for name, terms in program.outputs.items()})
        self.size = sum(map(prod, shapes.values()))
        self.recorded = sum(map(len, program.outputs.values()))
        data = [program.data[name] for name in self.code.data]
        self.table = argument_table(list(shapes.values()), data)
        self._table_pointer = self.table.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
        # The entry points check no bounds, so make sure once that the sizes are as declared.
        trial = self.code.function.vm.jit_fn(*map(np.zeros, shapes.values()), *data)
        if len(trial[0]) != 1 + self.size + self.recorded:
            raise RuntimeError("A graph's outputs do not have the sizes that its Program declares.")

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity where either cannot be computed."""
        point = np.ascontiguousarray(point, dtype=float).reshape(self.size)
        gradient, value = np.empty(self.size), ctypes.c_double()
        failed = self.code.log_density.ctypes(
            self.size, _pointer(point), _pointer(gradient), ctypes.byref(value), self._table_pointer
        )
        return (-np.inf, np.zeros(self.size)) if failed else (value.value, gradient)

    def values(self, point: np.ndarray) -> Values:
        """The program's outputs at a point."""
        point = np.ascontiguousarray(point, dtype=float).reshape(self.size)
        flat = np.full(self.recorded, np.nan)
        self.code.record.ctypes(
            self.size, self.recorded, _pointer(point), _pointer(flat), self._table_pointer
        )
        return self.named(flat)

    def named(self, recorded: np.ndarray) -> Values:
        return {name: recorded[..., part] for name, part in self._outputs.items()}

    def point(self, start: Values) -> np.ndarray:
        """The point of the given values; parameters left out take their usual start."""
        point = np.zeros(self.size)
        for name, blocks in self.program.blocks.items():
            for block in blocks:
                given = start[name][block.positions] if name in start else block.start
                point[self._slices[block.layout.name]] = block.unconstrain(given)
        for name in start.keys() - self.program.blocks.keys():
            point[self._slices[name]] = np.ravel(start[name])
        return point


def _pointer(array: np.ndarray) -> Any:
    return array.ctypes.data_as(_DOUBLES)
