"""Compiling a Program with nutpie, once for each signature.

Everything that touches nutpie's internals, or differs between its versions, is here.
"""

import ctypes
import dataclasses
import inspect
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_shadow.inference.program import Program, Values

_MOST_KEPT = 24
_KEPT: OrderedDict[Any, Any] = OrderedDict()
_LOCK = threading.Lock()
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
}


def _compile(program: Program) -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor, and numba comments on PyTensor's generated code.
        warnings.simplefilter("ignore")
        import nutpie
        import pytensor

        from bayes_shadow.inference.graph import build_model

        # The log density is compiled by numba regardless; this spares the one-off helpers.
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            model = build_model(program)
            return nutpie.compile_pymc_model(model, var_names=list(program.outputs))


class Compiled:
    """A program's log density on flat unconstrained vectors, with its data in place."""

    def __init__(self, program: Program) -> None:
        signature = program.signature
        with _LOCK:
            if signature not in _KEPT:
                _KEPT[signature] = _compile(program)
                if len(_KEPT) > _MOST_KEPT:
                    _KEPT.popitem(last=False)
            _KEPT.move_to_end(signature)
            model = _KEPT[signature]
        keys = getattr(model, "shared_var_keys", None)
        used = set(model.shared_data) if keys is None else {variable.name for variable in keys}
        self.program = program
        self.size: int = model.n_dim
        self._model = model.with_data(**{k: v for k, v in program.data.items() if k in used})
        self._slices = dict(zip(*model.shape_info[:2], strict=True))
        self._user_data = self._model.user_data.ctypes.data

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity where either cannot be computed."""
        point = np.ascontiguousarray(point, dtype=float)
        gradient, value = np.empty(self.size), ctypes.c_double()
        failed = self._model.compiled_logp_func.ctypes(
            self.size, _pointer(point), _pointer(gradient), ctypes.byref(value), self._user_data
        )
        return (-np.inf, np.zeros(self.size)) if failed else (value.value, gradient)

    def values(self, point: np.ndarray) -> Values:
        """The program's outputs at a point."""
        point = np.ascontiguousarray(point, dtype=float)
        flat = np.empty(self._model.n_expanded)
        self._model.compiled_expand_func.ctypes(
            self.size, flat.size, _pointer(point), _pointer(flat), self._user_data
        )
        return {name: flat[self._slices[name]] for name in self.program.outputs}

    def point(self, start: Values) -> np.ndarray:
        """The point of the given values; parameters left out take their usual start."""
        point = np.zeros(self.size)
        for name, blocks in self.program.blocks.items():
            for block in blocks:
                given = start[name][list(block.layout.positions)] if name in start else block.start
                point[self._slices[f"{block.layout.name}_free__"]] = block.unconstrain(given)
        for name in start.keys() - self.program.blocks.keys():
            point[self._slices[name]] = np.ravel(start[name])
        return point

    def start_chain(
        self, point: np.ndarray, on_draws: Callable[[int], None], **settings: Any
    ) -> "RunningChain":
        import nutpie

        if "progress_callback" in inspect.signature(nutpie.sample).parameters:
            settings["progress_callback"] = lambda chains: on_draws(chains[0].finished_draws)
        sampler = nutpie.sample(
            dataclasses.replace(self._model, initial_point_func=lambda seed: point.copy()),
            chains=1,
            cores=1,
            blocking=False,
            progress_bar=False,
            return_raw_trace=True,
            store_unconstrained=True,
            **settings,
        )
        return RunningChain(sampler, list(self.program.outputs), settings["draws"])


@dataclasses.dataclass(frozen=True)
class Chain:
    points: np.ndarray
    values: Values
    statistics: Values


@dataclasses.dataclass(frozen=True)
class RunningChain:
    sampler: Any
    outputs: list[str]
    draws: int

    def wait(self, seconds: float) -> Chain | None:
        import pyarrow

        try:
            trace = self.sampler.wait(timeout=seconds)
        except TimeoutError:
            return None
        (values,), (statistics,) = trace.get_arrow_trace()

        def after_tuning(batch: Any, name: str) -> np.ndarray:
            column = pyarrow.array(batch.column(name))[-self.draws :]
            if hasattr(column, "flatten"):
                return np.array(column.flatten()).reshape(self.draws, -1)
            return np.array(column)

        return Chain(
            after_tuning(statistics, "unconstrained_draw"),
            {name: after_tuning(values, name).reshape(self.draws, -1) for name in self.outputs},
            {ours: after_tuning(statistics, theirs) for theirs, ours in _STATISTICS.items()},
        )

    def cancel(self) -> None:
        self.sampler.cancel()


def _pointer(array: np.ndarray) -> Any:
    return array.ctypes.data_as(_DOUBLES)
