"""Running one chain with nutpie. All that differs between its versions is here."""

import dataclasses
import inspect
import warnings
from typing import Any

import numpy as np

from bayes_shadow.inference.compiled import Compiled
from bayes_shadow.inference.program import Values

_MOST_FOR_LOW_RANK = 120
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
    """A chain in a background thread; `finished` counts its draws, where nutpie reports them.

    With a `frame` (a centre, then axes, in rows) the chain moves along those axes.
    """

    def __init__(
        self,
        compiled: Compiled,
        start: np.ndarray,
        frame: np.ndarray | None,
        thinning: int,
        **settings: Any,
    ) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import nutpie

        self._frame, self._thinning = frame, thinning
        self._compiled, self._draws = compiled, settings["draws"]
        finished = self._finished = [0]
        accepted = inspect.signature(nutpie.sample).parameters
        if frame is not None and compiled.size <= _MOST_FOR_LOW_RANK:
            # The frame is right at the mode; this learns how the bulk of the posterior differs.
            new, old = {"adaptation": "low_rank"}, {"low_rank_modified_mass_matrix": True}
            settings |= (new if "adaptation" in accepted else old) | {
                "mass_matrix_eigval_cutoff": 1.3
            }
        if "progress_callback" in accepted:
            settings["progress_callback"] = lambda of: finished.__setitem__(0, of[0].finished_draws)
        self._sampler: Any = nutpie.sample(
            _nutpie_model(compiled, start, frame),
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
        points = self._after_tuning(statistics, "unconstrained_draw")
        return Chain(
            points if self._frame is None else self._frame[0] + points @ self._frame[1:],
            self._compiled.named(self._after_tuning(values, "recorded")),
            {ours: self._after_tuning(statistics, theirs) for theirs, ours in _STATISTICS.items()},
        )

    def cancel(self) -> None:
        self._sampler.cancel()

    def _after_tuning(self, batch: Any, name: str) -> np.ndarray:
        import pyarrow

        column = pyarrow.array(batch.column(name))[-self._draws :]
        every = self._thinning
        if hasattr(column, "flatten"):
            return np.asarray(column.flatten()).reshape(self._draws, -1)[::every].copy()
        return np.array(column)[::every]


def _nutpie_model(compiled: Compiled, start: np.ndarray, frame: np.ndarray | None) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    table = compiled.table.copy()
    if frame is not None:
        table[0] = frame.ctypes.data
        start = np.linalg.solve(frame[1:].T, start - frame[0])
    fields: dict[str, Any] = dict.fromkeys(f.name for f in dataclasses.fields(CompiledPyMCModel))
    fields.update(
        compiled_logp_func=compiled.code.log_density,
        compiled_expand_func=compiled.code.record,
        initial_point_func=lambda seed: start.copy(),
        user_data=table,
        # The table holds the data's addresses, so the data must live as long as the sampler.
        shared_data={**compiled.program.data, "frame": frame},
        n_expanded=compiled.recorded,
        shape_info=(["recorded"], [slice(0, compiled.recorded)], [(compiled.recorded,)]),
        _n_dim=compiled.size,
        _coords={},
    )
    return CompiledPyMCModel(**fields)
