"""A fitted hybrid with a persistent latent error."""

from functools import cached_property
from typing import Any

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.currency_demand.fit import richer_arguments
from bayes_shadow.estimators.hybrid import dynamic
from bayes_shadow.estimators.hybrid.fit import HybridFit
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.forecasting import PersistentError
from bayes_shadow.estimators.state_space.smoothed import SmoothedFit
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checks import Check


class DynamicHybridFit(HybridFit, SmoothedFit):
    _name = "Dynamic hybrid"

    @cached_property
    def _smoother(self) -> state_space.Smoother:
        return dynamic.smoother(self._design, self._record.extras["indicators"])

    @cached_property
    def _error(self) -> PersistentError:
        values, design = self._mimic_values(), self._design
        return PersistentError(
            design.sample,
            self._record.extras["states"],
            values,
            values["latent_variance"],
            design.lags,
        )

    def _paths(self, kind: str) -> np.ndarray:
        if kind != "predictive":
            return super()._paths(kind)
        paths = super()._paths("fitted")
        paths[:, self._design.rows] += self._error.fresh(self._rng(kind))
        return paths

    def _new_errors(self, number: int, new: Panel, rng: np.random.Generator) -> np.ndarray:
        errors = self._error.forecast(new, rng)
        if self._design.anchor == "total":
            # The level has absorbed the error's mean over the sample.
            own = self._smoother.layout.states.of_row[self._design.sample.slices[number]]
            errors = errors - self._error.smoothed[:, own].mean(axis=1, keepdims=True)
        return errors

    def _expected(self, number: int) -> np.ndarray:
        sample = self._design.sample
        return np.asarray(
            self._values()["cause"] @ sample.within(self._design.x)[sample.slices[number]].T
        )

    @property
    def _smoothed_panel(self) -> Panel:
        return self._design.sample

    def _system_values(self, picked: Any = slice(None)) -> Values:
        return self._mimic_values(picked)

    _replicate, _surprises = SmoothedFit._replicate, SmoothedFit._surprises
    _own_log_likelihood = SmoothedFit._total_log_likelihood

    def _own_terms(self) -> tuple[np.ndarray, list[str]]:
        terms, names = SmoothedFit._log_likelihood(self)
        return terms["indicators"], names

    def _autocorrelation(self) -> Check:
        richer = None if self._cash is None else richer_arguments(self._cash._design, least=2)
        return self._leftover_autocorrelation(self._design.lags, richer)

    def _model_checks(self) -> list[Check]:
        return [*super()._model_checks(), *state_space.root_checks(self._mimic_values())]
