"""A fitted currency demand model."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.currency_demand import likelihood
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.inference.program import Values
from bayes_shadow.results import checks
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.summaries import in_brief


class CurrencyDemandFit(PathFit):
    _name = "Currency demand"
    _design: CashDesign

    def best(self) -> pd.DataFrame:
        """term, best: the levels from which the shadow economy is measured."""
        levels = self._record.notes["best"]
        return pd.DataFrame({"term": self._drivers, "best": levels})

    @property
    def _cash_model(self) -> Any:
        return self.model

    @property
    def _drivers(self) -> list[str]:
        return self._design.terms[: len(self._design.best)]

    def _paths(self, kind: str) -> np.ndarray:
        if self._record.paths is None:
            return np.asarray(self._design.shadow(self._values()))
        return super()._paths(kind)

    def _predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, None]:
        panel = self._new_panel(table, self._drivers)
        distance = panel.numbers(self._drivers) - self._design.best
        return panel, self._design.shadow(self._values(), distance), None

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        distance = self._design.distance[self._panel.slices[unit]]
        return self._design.uncertain_parts(self._values(), distance)

    def _explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return self._design.explained_parts(self._values(), self._design.distance, weights)

    def _cash_ratio(self) -> np.ndarray:
        return self._design.cash

    def _observed(self) -> Values:
        return {self._design.cash_ratio: self._design.cash}

    @property
    def _observed_rows(self) -> list[str]:
        return self._panel.row_names()

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        cash = likelihood.replicate(self._design, self._values(picked), rng)
        return {self._design.cash_ratio: cash}

    def _log_likelihood(self) -> tuple[Values, list[str]]:
        _, log_density = likelihood.one_step_errors(self._design, self._values())
        return {self._design.cash_ratio: log_density}, self._panel.later_row_names()

    def _model_checks(self) -> list[Check]:
        return [*self._equation_checks(), *self._range_checks()]

    def _equation_checks(self) -> list[Check]:
        values, design = self._values(), self._design
        share = values["error_variance"][:, 0] / self._panel.within(design.cash).var()
        found = [self._sign_assumption(), self._autocorrelation(), self._unit_root()]
        found.append(checks.variance_at_zero({f"error_variance[{design.cash_ratio}]": share}))
        if len(self._panel.units) > 1:
            errors = likelihood.one_step_errors(design, self._values(self._some(20)))[0].mean(
                axis=0
            )
            period = self._panel.period[self._panel.gap > 0]
            found.append(checks.common_shocks(errors, period, "Use period_effects=True."))
        return found + self._split_checks()

    def _split_checks(self) -> list[Check]:
        split = self._values().get("payment_split")
        if split is None:
            return []
        outside = ((split < 0) | (split > 1)).mean()
        told = f"The shadow economy's share of the payment effect is {in_brief(split, 2)}"
        trouble = f"{told}, which leaves 0 to 1. Set payment_split= to a number or a prior."
        return [verdict("payment_split", outside, f"{told}.", trouble, outside > 0.05)]

    def _sign_assumption(self) -> Check:
        values = self._values()
        own = self._design.average_excess(values)
        other = self._record.extras["other_signs_excess"]
        constrained, free = (
            (own, other) if self._cash_model.signs == "constrained" else (other, own)
        )
        natural = values["natural_level"][:, 0]
        shift = constrained.mean() - free.mean()
        both = (
            f"The average is {in_brief(constrained + np.resize(natural, constrained.size))} with "
            f"constrained signs and {in_brief(free + np.resize(natural, free.size))} with free ones"
        )
        no_evidence = np.quantile(free, 0.05) < 0
        meaning = (
            "The data alone do not show a shadow economy above the natural level; the declared "
            "signs do."
            if no_evidence
            else "Part of the estimate comes from the declared signs, not from the data."
        )
        parted = no_evidence or abs(shift) > 0.5 * free.std()
        return verdict(
            "sign_assumption", shift, f"{both}.", f"{both}. {meaning} Report both.", parted
        )

    def _autocorrelation(self) -> Check:
        picked = self._some(100)
        errors, _ = likelihood.one_step_errors(self._design, self._values(picked))
        value, clear = checks.lag_correlation(errors, self._panel.adjacent_later_rows())
        remedy = (
            "Look for an omitted variable, seasonality or interpolated data, or use annual data."
            if self._design.errors.endswith("ar1")
            else "Use errors='ar1'."
        )
        found = f"The cash ratio's errors have a leftover autocorrelation of {value:.2f}"
        trouble = f"{found}, so the intervals are too {'narrow' if value > 0 else 'wide'}. {remedy}"
        return verdict("autocorrelation", value, f"{found}.", trouble, clear, clear and value > 0.5)

    def _unit_root(self) -> Check:
        values, design, panel = self._values(), self._design, self._panel
        if "autocorrelation" in values:
            return checks.unit_root(values["autocorrelation"], "the cash ratio's errors")
        residual = panel.within(design.cash - design.x @ values["coefficient"].mean(axis=0))
        root, _ = checks.lag_correlation(residual[None], panel.gap == 1)
        found = f"The residuals' first-order autocorrelation is {root:.2f}"
        trouble = (
            f"{found}, close to a random walk: the regression may be spurious. Use errors='ar1'."
        )
        return verdict("unit_root", root, f"{found}.", trouble, root > 0.9)
