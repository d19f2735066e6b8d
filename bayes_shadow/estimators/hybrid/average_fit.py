"""A fitted hybrid whose first stage is an average of currency demand over specifications.

Its path is the average's, plus the latent error and the causes that the average lacks.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.hybrid.fit import DynamicHybridFit, HybridFit
from bayes_shadow.inference.program import Values
from bayes_shadow.results.answers import MOVEMENTS
from bayes_shadow.results.assumptions import Alternative
from bayes_shadow.results.checks import Check


class AverageHybridFit(HybridFit):
    """What ``Hybrid.fit`` returns on a `ModelAverage` of a `CurrencyDemand`.

    Print it, and then call `shadow` for the figures and `inclusion` for what is in the model.
    """

    _name = "Hybrid, averaged over specifications"
    _is_averaged = True

    @property
    def _average(self) -> Any:
        return self.cda

    def inclusion(self) -> pd.DataFrame:
        """The probability that each regressor and each addition is in the first stage's model.

        Returns
        -------
        DataFrame
            A row for each `addition` and `term`, with its `prior` and `posterior` probability. A
            posterior near its prior means that the data cannot tell.
        """
        return self._average.inclusion()

    def _alternatives(self, weights: np.ndarray) -> Iterator[Alternative]:
        yield from super()._alternatives(weights)
        picked = self._record.extras["first_stage_draw"]
        yield from self._average._other_probabilities(self._draws() @ weights, picked)

    def _model_checks(self) -> list[Check]:
        """If the average has every cause, no fault of the MIMIC's movements reaches a scenario."""
        spared = MOVEMENTS if self._design.is_driver.all() else None
        return [
            check._replace(affects=("change",)) if check.affects == spared else check
            for check in super()._model_checks()
        ]

    def _kept_paths(self) -> np.ndarray:
        return np.asarray(
            self._average._paths("posterior")[self._record.extras["first_stage_draw"]]
        )

    def _further_slopes(self) -> np.ndarray:
        return np.asarray(self._values()["cause"] * ~self._design.is_driver)

    def _fitted_at(self, number: int, new: Panel, distance: np.ndarray) -> np.ndarray:
        design = self._design
        moved = new.numbers(design.causes) - design.sample.means(design.x)[number]
        first = self._average._at(self._cda_values(), new, distance, self._rng("new"))
        return np.asarray(first + self._further_slopes() @ moved.T)

    def _uncertain_parts(self, unit: int) -> Values:
        cash, rows = self._average._design, self._panel.slices[unit]
        picked = self._record.extras["first_stage_draw"]
        parts = cash.uncertain_parts(self._cda_values(), cash.distance[rows], unit)
        first = self._average._paths("posterior")[picked, rows]
        parts["measurement error"] = first - sum(parts.values())
        return parts | {"latent error": self._paths("posterior")[:, rows] - first}

    def _explained_parts(self, weights: np.ndarray) -> Values:
        design, cash = self._design, self._average._design
        moved = self._further_slopes() * (weights[design.rows] @ design.sample.within(design.x))
        further = dict(zip(design.causes, moved.T, strict=True))
        parts = cash.explained_parts(self._cda_values(), cash.distance, weights)
        return parts | {name: part for name, part in further.items() if name not in parts}


class DynamicAverageHybridFit(AverageHybridFit, DynamicHybridFit):
    """What ``Hybrid.fit`` returns with `lags`, on a `ModelAverage` of a `CurrencyDemand`.

    Print it, and then call `shadow` for the figures and `inclusion` for what is in the model.
    """

    _name = "Dynamic hybrid, averaged over specifications"
