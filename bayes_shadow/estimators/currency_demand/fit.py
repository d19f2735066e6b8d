"""A fitted currency demand model."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.currency_demand import residuals
from bayes_shadow.estimators.currency_demand.cash_fit import CashPosterior
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.level import CashLevel, reference_values, setting_rows
from bayes_shadow.estimators.currency_demand.regression import Regression, regression_at
from bayes_shadow.estimators.currency_demand.specification import ERRORS, CashSpecification
from bayes_shadow.estimators.currency_demand.specification_tests import specification_checks
from bayes_shadow.estimators.currency_demand.terms import LACKS_LAG
from bayes_shadow.inference.program import Values
from bayes_shadow.results import checks
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.inference_data import Surprise, with_first_rows
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.summaries import in_brief

_EXPLAINED_ONLY = (
    "The interval for a change over time covers only the part that the determinants explain. "
    "To cover the rest too, add indicators with bs.Hybrid or bs.Joint."
)
_WITHIN_FOR_BETWEEN = (
    "Comparisons between countries assume that the effects estimated within countries also hold "
    "between them. On real data this ranks countries poorly, so calibrate the fit before you "
    "compare them."
)
# With fewer rows, the checks for noise, lags and breaks miss much of what they look for.
_FEW_ROWS = 60
CASH_SECTIONS: Mapping[str, str] = {
    **dict.fromkeys(("coefficient", "trend"), "Effect on the cash ratio, in points"),
    **dict.fromkeys(("natural_level", "payment_split", "velocity_ratio"), "From cash to GDP"),
}
_SHORT = (
    "The sample is too short for the diagnostics to rule out measurement error, a lag or a break. "
    "ModelAverage allows for them."
)


def richer_arguments(design: CashDesign, least: int = 1) -> dict[str, str] | None:
    """The errors of the next autoregressive order, if there is one that the longest unit allows."""
    order = max(design.order + 1, least)
    allowed = f"ar{order}" in ERRORS and design.panel.sizes.max() >= order + 2
    return {"errors": f"ar{order}"} if allowed else None


class CashObservations(Observations):
    panel: Panel

    def __init__(self, design: CashDesign, values: Callable[..., Values]) -> None:
        self._design, self._values, self._name = design, values, design.cash_ratio
        self.observed = {self._name: design.cash}
        self.panel, self.rows = design.panel, design.panel.row_names()

    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        return {self._name: residuals.replicate(self._design, self._values(picked), rng)}

    def terms(self) -> tuple[Values, list[str]]:
        _, log_density = residuals.one_step_errors(self._design, self._values())
        return {self._name: log_density}, self.panel.later_row_names()

    def surprises(self) -> dict[str, Surprise]:
        z, log_density = residuals.one_step_errors(self._design, self._values())
        sd = np.exp(-log_density - 0.5 * z**2) / np.sqrt(2 * np.pi)
        return {self._name: with_first_rows(self.panel, z, sd)}


class CurrencyDemandPosterior(CashPosterior):
    design: CashDesign
    # Whether what the equation lacks is left to the checks to find.
    rests_on_checks = True
    name = "Currency demand"
    sections = CASH_SECTIONS
    change_note: str | None = _EXPLAINED_ONLY
    model: Any

    @property
    def level(self) -> CashLevel:
        values, other = self.values(), None
        if "other_signs_excess" in self.record.extras:
            excess = self._excess_under_other_signs()
            other = np.resize(values["natural_level"], excess.size) + excess
        return CashLevel(self.cash_model, self.design, values, self.model, other)

    @property
    def signs(self) -> str:
        return self.cash_model.signs

    @property
    def drivers(self) -> list[str]:
        return self.design.drivers

    def paths(self, kind: str) -> np.ndarray:
        if self.record.paths is None:
            return np.asarray(self.design.shadow(self.values()))
        return super().paths(kind)

    def predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, None]:
        panel = self.new_panel(table, self.drivers)
        distance = self.design.distance_of(panel)
        lacking = np.isnan(distance).any(axis=1)
        panel = panel.without(lacking, LACKS_LAG)
        return panel, self.paths_at(self.values(), panel, distance[~lacking], rng), None

    def paths_at(
        self, values: Values, new: Panel, distance: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The (draw, row) shadow economy on new rows, whose drivers are taken as true."""
        return self.design.shadow_at(values, new, distance, rng)

    def uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        distance = self.design.distance[self.panel.slices[unit]]
        return self.with_noise(self.design.uncertain_parts(self.values(), distance, unit), unit)

    def with_noise(self, parts: Values, unit: int) -> Values:
        if not self.design.has_noise:
            return parts
        rest = self.paths("posterior")[:, self.panel.slices[unit]] - sum(parts.values())
        return parts | {"measurement error": rest}

    def caveats(self) -> dict[str, str]:
        return self.equation_caveats() | {"level": reference_values(*self.level[:3])}

    def equation_caveats(self) -> dict[str, str]:
        caveats = {"ranking": _WITHIN_FOR_BETWEEN, "change": _EXPLAINED_ONLY}
        if self.rests_on_checks and len(self.panel) < _FEW_ROWS:
            caveats["scenario"] = _SHORT
        return caveats

    def left_out_of_change(self, weights: np.ndarray) -> str | None:
        return (
            f"{_EXPLAINED_ONLY} Here cash moved by a further {self.cash_errors() @ weights:+.2f} "
            "points, any part of which may be shadow economy."
        )

    def explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return self.design.explained_parts(self.values(), self.design.distance, weights)

    def cash_ratio(self) -> np.ndarray:
        return self.design.cash

    def model_checks(self) -> list[Check]:
        return [*self.equation_checks(), *self.range_checks()]

    def equation_checks(self) -> list[Check]:
        values, design = self.values(), self.design
        share = values["error_variance"][:, 0] / self.panel.within(design.cash).var()
        piled = checks.variance_at_zero({f"error_variance[{design.cash_ratio}]": share})
        diagnostics = [self.sign_assumption(), self.autocorrelation(), self.unit_root(), piled]
        return diagnostics + self.structure_checks() + self.split_checks()

    @cached_property
    def one_step_errors(self) -> np.ndarray:
        return residuals.one_step_errors(self.design, self.values(self.some_draws(100)))[0]

    def structure_checks(self, base: Regression | None = None) -> list[Check]:
        """Whether the equation lacks something."""
        base = base or regression_at(self.design, self.values())
        return [*specification_checks(self.cash_model, self.design, base), *self.common_shocks()]

    def common_shocks(self) -> list[Check]:
        if len(self.panel.units) == 1:
            return []
        period = self.panel.period[self.panel.gap > 0]
        shocks = checks.common_shocks(self.one_step_errors.mean(axis=0), period)
        if not self.cash_model.period_effects:
            return [shocks.advising(period_effects=True)]
        regional = (
            " Period effects do not absorb these shocks, so fit groups of similar countries "
            "separately."
        )
        return [shocks._replace(message=shocks.message + regional * (shocks.status != "ok"))]

    def split_checks(self) -> list[Check]:
        split = self.values().get("payment_split")
        if split is None:
            return []
        outside = ((split < 0) | (split > 1)).mean()
        message = f"The shadow economy's share of the payment effect is {in_brief(split, 2)}"
        problem = (
            f"{message}, but it should lie between 0 and 1. Set payment_split= to a number or a "
            "prior."
        )
        return [verdict("payment_split", outside, f"{message}.", problem, outside > 0.05)]

    def sign_assumption(self) -> Check:
        as_fitted, other = self.draws().mean(axis=1), self.level.other_average
        if other is None:
            other = (self.other_signs or self).draws().mean(axis=1)
        # The other signs get a shorter run, so a fit with them can differ in the last digit.
        figures = [(as_fitted, in_brief(as_fitted)), (other, f"about {in_brief(other)}")]
        is_constrained = self.signs == "constrained"
        (constrained, first), (free, second) = figures if is_constrained else figures[::-1]
        both = (
            f"The average shadow economy, in percent of GDP, is {first} with constrained signs and "
            f"{second} with free ones."
        )
        problem = self.sign_problem(constrained, free)
        shift = constrained.mean() - free.mean()
        if is_constrained:
            message = f"{both} {problem} Report both."
            gist = f"With free signs, the average would be {second}. Quote both."
            check = verdict("sign_assumption", shift, both, message, problem)
            return check._replace(gist=gist, size=abs(shift) / constrained.std())
        # The signs have no part in this fit, so the other figure casts no doubt on it.
        return verdict("sign_assumption", shift, both, both, problem)._replace(affects=())

    def average_excess(self) -> np.ndarray:
        values = self.values()
        ratio = np.ravel(values.get("velocity_ratio", 1.0))
        return np.asarray(ratio * self.design.average_excess(values))

    def _excess_under_other_signs(self) -> np.ndarray:
        if (excess := self.record.extras.get("other_signs_excess")) is None:
            return (self.other_signs or self).average_excess()
        # Before format 4, a fit kept no more of the other signs than this.
        return np.asarray(np.resize(self.values().get("velocity_ratio", 1.0), excess.size) * excess)

    def sign_problem(self, constrained: np.ndarray, free: np.ndarray) -> str:
        """What the draws of the average under both signs show; nothing if they agree."""
        is_free = self.signs == "free"
        excess = self.average_excess() if is_free else self._excess_under_other_signs()
        if np.quantile(excess, 0.05) < 0:
            return (
                "With free signs, the data cannot rule out that the determinants add nothing to "
                "the natural level."
            )
        if abs(constrained.mean() - free.mean()) > 0.5 * excess.std():
            return "Part of the estimate comes from the declared signs, not from the data."
        return ""

    def autocorrelation(self) -> Check:
        adjacent = self.panel.adjacent_later_rows()
        value, clear = checks.lag_correlation(self.one_step_errors, adjacent, 2.0)
        finding = f"The cash equation's errors have a remaining autocorrelation of {value:.2f}"
        problem = f"{finding}, so the intervals are too {'narrow' if value > 0 else 'wide'}."
        richer = richer_arguments(self.design)
        if richer is None:
            problem += " No higher order is available, so look for an omitted control."
            problem += " Or use annual data." * (self.panel.years_per_step < 1)
        fails = clear and value > 0.5
        check = verdict("autocorrelation", value, f"{finding}.", problem, clear, fails)
        return check if richer is None else check.advising(**richer)

    def unit_root(self) -> Check:
        values, panel = self.values(), self.panel
        if "autocorrelation" in values:
            return checks.unit_root(values["autocorrelation"], "the cash equation's errors")
        errors = residuals.mean_errors(self.design, values)
        root, _ = checks.lag_correlation(errors, panel.gap == 1)
        finding = f"The residuals' first-order autocorrelation is {root:.2f}"
        problem = f"{finding}, which is close to a random walk, so the regression may be spurious."
        check = verdict("unit_root", root, f"{finding}.", problem, root > 0.9)
        return check._replace(affects=ALL).advising(errors="ar1")

    @property
    def cash_model(self) -> CashSpecification:
        return self.model

    @property
    def observations(self) -> Observations:
        return CashObservations(self.design, self.values)

    def cash_errors(self, picked: Any = slice(None)) -> np.ndarray:
        return np.asarray(residuals.mean_errors(self.design, self.values(picked))[0])

    def remarks(self) -> list[str]:
        model, several = self.cash_model, len(self.panel.units) > 1
        effects = ["country"] * several + ["period"] * model.period_effects
        remarks = [f"The equation has {' and '.join(effects)} fixed effects."] * bool(effects)
        if model.signs == "constrained":
            remarks.append(
                "The determinants' coefficients are constrained to their declared signs, so an "
                "interval that excludes zero is not evidence of an effect."
            )
        return remarks + ["Effects are summed over their lags."] * bool(model.effect_lags)


class CurrencyDemandFit(PathFit):
    """What ``CurrencyDemand.fit`` returns, in percent of GDP including unrecorded output.

    Print it, and then call `shadow` for the figures and `assumptions` for what they rest on. The
    interval for a change covers only the part that the determinants explain.
    """

    _posterior: CurrencyDemandPosterior

    def best(self) -> pd.DataFrame:
        """The reference values, at which a determinant adds nothing to the shadow economy.

        Returns
        -------
        DataFrame
            Each determinant or payment variable (`term`), its reference value (`best`), and the
            first country (`unit`) and period (`time`) that has that value, if any does.
        """
        posterior = self._posterior
        levels, labels = posterior.record.notes["best"], posterior.panel.labels().astype(object)
        rows = [-1 if row is None else row for row in setting_rows(posterior.design)]
        table = pd.DataFrame({"term": posterior.drivers, "best": levels})
        return table.join(labels.reindex(rows).reset_index(drop=True))
