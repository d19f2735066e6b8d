"""Running one chain with nutpie. All that differs between its versions is here."""

import dataclasses
import inspect
import warnings
from typing import Any

import numpy as np

from bayes_shadow.inference.compiled import Compiled
from bayes_shadow.inference.program import Values

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
}


@dataclasses.dataclass(frozen=True)
class Chain:
    points: np.ndarray
    values: Values
    statistics: Values


class RunningChain:
    """A chain in a background thread; `finished` counts its draws, where nutpie reports them."""

    def __init__(self, compiled: Compiled, start: np.ndarray, **settings: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import nutpie

        self._compiled, self._draws = compiled, settings["draws"]
        finished = self._finished = [0]
        if "progress_callback" in inspect.signature(nutpie.sample).parameters:
            settings["progress_callback"] = lambda of: finished.__setitem__(0, of[0].finished_draws)
        self._sampler: Any = nutpie.sample(
            _nutpie_model(compiled, start),
            chains=1,
            cores=1,
            blocking=False,
            progress_bar=False,
            return_raw_trace=True,
            store_unconstrained=True,
            **settings,
        )

    @property
    def finished(self) -> int:
        return self._finished[0]

    def wait(self, seconds: float) -> Chain | None:
        try:
            trace = self._sampler.wait(timeout=seconds)
        except TimeoutError:
            return None
        (values,), (statistics,) = trace.get_arrow_trace()
        return Chain(
            self._after_tuning(statistics, "unconstrained_draw"),
            self._compiled.named(self._after_tuning(values, "recorded")),
            {ours: self._after_tuning(statistics, theirs) for theirs, ours in _STATISTICS.items()},
        )

    def cancel(self) -> None:
        self._sampler.cancel()

    def _after_tuning(self, batch: Any, name: str) -> np.ndarray:
        import pyarrow

        column = pyarrow.array(batch.column(name))[-self._draws :]
        every = self._compiled.program.thinning
        if hasattr(column, "flatten"):
            return np.asarray(column.flatten()).reshape(self._draws, -1)[::every].copy()
        return np.array(column)[::every]


def _nutpie_model(compiled: Compiled, start: np.ndarray) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    fields: dict[str, Any] = dict.fromkeys(f.name for f in dataclasses.fields(CompiledPyMCModel))
    fields.update(
        compiled_logp_func=compiled.code.log_density,
        compiled_expand_func=compiled.code.record,
        initial_point_func=lambda seed: start.copy(),
        user_data=compiled.table,
        # The table holds the data's addresses, so the data must live as long as the sampler.
        shared_data=compiled.program.data,
        n_expanded=compiled.recorded,
        shape_info=(["recorded"], [slice(0, compiled.recorded)], [(compiled.recorded,)]),
        _n_dim=compiled.size,
        _coords={},
    )
    return CompiledPyMCModel(**fields)
