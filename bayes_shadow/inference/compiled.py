"""A compiled Program with its data in place."""

import ctypes
import threading
from itertools import accumulate, pairwise
from math import prod

import numpy as np

from bayes_shadow.inference.compiling import code_of
from bayes_shadow.inference.machine_code import WRONG_SIZE
from bayes_shadow.inference.program import Program, Values

# PyTensor's own functions keep their arguments in shared storage.
_CALLING = threading.Lock()


def _consecutive(sizes: dict[str, int]) -> dict[str, slice]:
    edges = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*edge) for name, edge in zip(sizes, edges, strict=True)}


class Compiled:
    """A program's log density on flat unconstrained vectors."""

    def __init__(self, program: Program) -> None:
        self.program, self.code = program, code_of(program)
        self._shapes = {name: program.free_shapes[name] for name in self.code.free}
        self._slices = _consecutive({name: prod(shape) for name, shape in self._shapes.items()})
        self._outputs = _consecutive({name: len(terms) for name, terms in program.outputs.items()})
        self.size = sum(map(prod, self._shapes.values()))
        self.recorded = sum(map(len, program.outputs.values()))
        latent = sum(map(prod, program.latent.values())) * program.plain_latent
        # The parameters are declared first, so theirs are the leading coordinates.
        self.framed = (self.size - latent) * program.preconditioned
        self._data = [program.data[name] for name in self.code.data]
        if self.code.linked:
            self.table = self.code.linked.table(list(self._shapes.values()), self._data)
        self.flat_values(np.zeros(self.size))

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity where either cannot be computed."""
        point = np.ascontiguousarray(point, dtype=float).reshape(self.size)
        if self.code.linked is None:
            found = self._called(point)[: 1 + self.size]
            failed, value, gradient = not np.isfinite(found.sum()), float(found[0]), found[1:]
        else:
            gradient, place = np.empty(self.size), ctypes.c_double()
            pointers = point.ctypes.data, gradient.ctypes.data, ctypes.byref(place)
            failed = self.code.linked.log_density.call(self.size, *pointers, self.table.ctypes.data)
            value = place.value
        return (-np.inf, np.zeros(self.size)) if failed else (value, gradient)

    def values(self, point: np.ndarray) -> Values:
        """The program's outputs at a point."""
        return self.named(self.flat_values(point))

    def flat_values(self, point: np.ndarray) -> np.ndarray:
        point = np.ascontiguousarray(point, dtype=float).reshape(self.size)
        if self.code.linked is None:
            flat = self._called(point)[1 + self.size :]
            fits = len(flat) == self.recorded
        else:
            flat = np.full(self.recorded, np.nan)
            pointers = point.ctypes.data, flat.ctypes.data, self.table.ctypes.data
            fits = self.code.linked.record.call(self.size, self.recorded, *pointers) != WRONG_SIZE
        if not fits:
            raise RuntimeError("A graph's outputs do not have the sizes that its Program declares.")
        return flat

    def _called(self, point: np.ndarray) -> np.ndarray:
        free = [point[self._slices[name]].reshape(shape) for name, shape in self._shapes.items()]
        with _CALLING:
            try:
                return np.array(self.code.function(*free, *self._data)[0])
            except (ArithmeticError, np.linalg.LinAlgError):
                return np.full(1 + self.size + self.recorded, np.nan)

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
