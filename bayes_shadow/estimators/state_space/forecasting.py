"""Carrying a persistent error over to the periods of new data."""

from dataclasses import dataclass

import numpy as np

from bayes_shadow import limits
from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.state_space.layout import States, states_of
from bayes_shadow.estimators.state_space.system import continued
from bayes_shadow.inference.program import Values


@dataclass(frozen=True)
class PersistentError:
    """Smoothed (draw, state) values on the `fitted` panel, and their stationary `variance`."""

    fitted: Panel
    smoothed: np.ndarray
    draws: Values
    variance: np.ndarray
    lags: int

    def fresh(self, rng: np.random.Generator) -> np.ndarray:
        """New values on the fitted rows, from the stationary law."""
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
