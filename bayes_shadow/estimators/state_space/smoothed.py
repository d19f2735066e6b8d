"""What a fit with integrated-out states says about its observations, through its smoother."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.state_space.system import Smoother
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checks import Check
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.predictive import Surprise


class SmoothedFit(PathFit):
    """The smoother's series are those of `_observed`, in order."""

    @property
    @abstractmethod
    def _smoother(self) -> Smoother: ...

    @property
    def _smoothed_panel(self) -> Panel:
        return self._panel

    def _system_values(self, picked: Any = slice(None)) -> Values:
        return self._values(picked)

    def _fresh_errors(self, picked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        y = np.column_stack(list(self._observed().values()))
        return self._smoother.replicate(self._system_values(picked), y, rng)

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        replicates = self._fresh_errors(picked, rng)
        return {name: replicates[..., k] for k, name in enumerate(self._observed())}

    def _log_likelihood(self) -> tuple[Values, list[str]]:
        names = self._smoother.layout.names(self._observed_rows, list(self._observed()))
        return {"indicators": self._smoother.log_likelihoods(self._system_values())[1]}, names

    def _total_log_likelihood(self) -> np.ndarray:
        return self._smoother.log_likelihoods(self._system_values())[0]

    def _surprises(self) -> dict[str, Surprise]:
        placed, (z, sd) = self._smoother.layout, self._smoother.surprises(self._system_values())
        both = np.full((len(self._observed()), 2, len(z), len(self._smoothed_panel)), np.nan)
        both[placed.series, :, :, placed.row] = np.stack([z.T, sd.T], axis=1)
        return {name: (z, sd) for name, (z, sd) in zip(self._observed(), both, strict=True)}

    def _clusters(self, rows: list[str]) -> np.ndarray:
        return np.asarray(self._smoothed_panel.code[self._smoother.layout.row])

    def _leftover_autocorrelation(self, lags: int, richer: Mapping[str, Any] | None) -> Check:
        some, names = self._system_values(self._some(20)), list(self._observed())
        return self._smoother.autocorrelation_check(some, names, self._rng("checks"), lags, richer)
