"""A fitted hybrid with a persistent latent error."""

from functools import cached_property

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.currency_demand.fit import richer_arguments
from bayes_shadow.estimators.dynamic import state_space
from bayes_shadow.estimators.dynamic.forecasting import PersistentError
from bayes_shadow.estimators.hybrid import dynamic
from bayes_shadow.estimators.hybrid.fit import HybridFit
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checks import Check


class DynamicHybridFit(HybridFit):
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

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        replicates = self._smoother.replicate(
            self._mimic_values(picked), self._record.extras["indicators"], rng
        )
        return {name: replicates[..., k] for k, name in enumerate(self._indicator_names)}

    def _own_terms(self) -> tuple[np.ndarray, list[str]]:
        names = self._smoother.observation_names(self._observed_rows, self._indicator_names)
        return self._smoother.log_likelihoods(self._mimic_values())[1], names

    def _own_log_likelihood(self) -> np.ndarray:
        return self._smoother.log_likelihoods(self._mimic_values())[0]

    def _clusters(self, rows: list[str]) -> np.ndarray:
        return np.asarray(self._design.sample.code[self._smoother.layout.row])

    def _autocorrelation(self) -> Check:
        some = self._mimic_values(self._some(20))
        richer = None if self.cda is None else richer_arguments(self.cda._design, least=2)
        return self._smoother.autocorrelation_check(
            some, self._indicator_names, self._rng("checks"), self.model.lags, richer
        )

    def _model_checks(self) -> list[Check]:
        return [*super()._model_checks(), *state_space.root_checks(self._mimic_values())]
