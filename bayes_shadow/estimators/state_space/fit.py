"""What a fit with integrated-out states says about its observations, and about later periods."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shadow import limits
from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.state_space.layout import States, states_of
from bayes_shadow.estimators.state_space.system import Smoother, continued
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checks import Check
from bayes_shadow.results.inference_data import Surprise
from bayes_shadow.results.path_fit import PathFit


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


@dataclass(frozen=True)
class PersistentError:
    """Smoothed (draw, state) values on the `fitted` panel, and their stationary `variance`."""

    fitted: Panel
    smoothed: np.ndarray
    draws: Values
    variance: np.ndarray
    lags: int

    def fresh(self, rng: np.random.Generator) -> np.ndarray:
        """New values on the fitted rows, from the stationary distribution."""
        states = states_of(self.fitted)
        variance = np.broadcast_to(self.variance, (len(self.smoothed), len(self.fitted.units)))
        unknown = np.full_like(self.smoothed, np.nan)
        return continued(
            states, self.draws, self.lags, unknown, 0.0, variance[:, states.unit], rng
        )[:, states.of_row]

    def forecast(self, new: Panel, rng: np.random.Generator) -> np.ndarray:
        """Values on one unit's new rows, run on from whatever the fit knows of earlier periods."""
        fitted, name = self.fitted, new.unit_names[0]
        number = fitted.unit_names.index(name) if name in fitted.unit_names else None
        origin = new.years[0] if number is None else fitted.years[fitted.starts[number]]
        place = np.round((new.years - origin) / fitted.years_per_step).astype(int)
        past = self.smoothed[:, states_of(fitted).unit == number][:, : max(place[0], 0)]
        place -= min(place[0], 0)
        limits.require_within(
            int(place[-1]), limits.PANEL_ROWS, "periods ahead", "Check the time column."
        )
        known = np.full((len(past), place[-1] + 1), np.nan)
        known[:, : past.shape[1]] = past
        line = States(np.zeros(known.shape[1], dtype=int), np.arange(known.shape[1]), place)
        variance = self.variance[:, [min(number or 0, self.variance.shape[1] - 1)]]
        return continued(line, self.draws, self.lags, known, 0.0, variance, rng)[:, place]
