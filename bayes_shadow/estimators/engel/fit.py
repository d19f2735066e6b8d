"""A fitted Engel curve."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import GROUPS, is_self_employed
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.summaries import in_brief, labelled
from bayes_shadow.results.survey_fit import SurveyFit
from bayes_shadow.results.survey_measures import Evasion, Totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EngelFit(SurveyFit):
    _name = "Engel curve"

    def multiplier(self, prob: float = 0.9) -> pd.DataFrame:
        """True over reported income of the self-employed: central, and the paper's two bounds.

        Their reported income varies more than employees'. The "volatility" bound puts all of the
        excess down to true income, and the "concealment" bound to unequal under-reporting.
        These are households' means. `parameters()` has the ratio of the totals, `total_multiplier`.
        """
        values = self._values()
        excess = 0.5 * np.diff(values["income_error_variance"], axis=1)
        draws = np.exp(values["log_multiplier"] + excess * np.array([0, -1, 1]))
        return self._shown(
            labelled({"bound": ["central", "volatility", "concealment"]}, draws, prob)
        )

    def plot(self) -> "Figure":
        """Both groups' Engel curves for the average household, over the households."""
        from bayes_shadow.report.survey_plots import engel_plot

        survey, design, values = self._survey, self._design, self._values()
        adjusted = survey.log_consumption - design.x @ values["coefficient"].mean(axis=0)
        low, high = np.quantile(survey.log_income, [0.01, 0.99])
        grid = np.linspace(low, high, 30)
        centred, share = grid - survey.shares @ survey.log_income, survey.centre[design.covariates]
        curves = {
            name: values["intercept"]
            + values["elasticity"] * (centred + values["log_multiplier"] * (k - share))
            for k, name in enumerate(GROUPS)
        }
        points = (survey.log_income, adjusted, is_self_employed(design))
        return engel_plot(points, grid, curves, self._title(), display.notice(self._checks))

    def _evasion(self, values: Values) -> Iterator[Evasion]:
        return totals.evasion(self._design, values)

    def _log_density(self, values: Values) -> Iterator[np.ndarray]:
        return likelihood.log_density(self._design, values)

    def _influence(self, values: Values) -> np.ndarray:
        """Households also move the total through their group's mean income."""
        log_total, pulls = totals.log_total_multiplier(self._design, values)
        reported = self._survey.weights * np.exp(self._survey.log_income)
        true = reported * np.exp(log_total.mean() * is_self_employed(self._design))
        share = true @ is_self_employed(self._design) / true.sum()
        in_sample = values | {"total_multiplier": np.exp(log_total)}
        return np.asarray(super()._influence(in_sample) + share * pulls[:, 0])

    def _observed(self) -> Values:
        return {"log_consumption": self._survey.log_consumption}

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        error, sd = likelihood.errors(self._design, self._values(picked))["log_consumption"]
        return {"log_consumption": self._survey.log_consumption - error + rng.normal(0, sd)}

    def _log_likelihood(self) -> tuple[Values, list[str]]:
        density = np.hstack(list(self._log_density(self._unadjusted())))
        density *= self._survey.weights
        return {"household": density}, self._observed_rows

    def _model_checks(self) -> list[Check]:
        values = self._values()
        elasticity, below = values["elasticity"], (self._estimates()[:, 1] < 0).mean()
        clarity = elasticity.mean() / elasticity.std()
        slope = f"The income elasticity is {in_brief(elasticity, 2)}"
        flat = f"{slope}, too near zero to turn spending into income: the prior sets the estimate."
        sign = f"The probability that the self-employed over-report is {below:.2f}"
        none = f"{sign}. The data show no clear under-reporting by them."
        found = [
            verdict("elasticity", clarity, f"{slope}.", flat, clarity < 4, clarity < 2),
            verdict("below_zero", below, f"{sign}.", none, below > 0.05),
        ]
        if (is_self_employed(self._design) != self._survey.members).any():
            told = (
                "This fit was saved by a release that took the wrong households for the "
                "self-employed, because of the order of that column's labels. Its figures are "
                "wrong. Fit the model again."
            )
            found.append(Check("swapped_groups", "fail", np.nan, told))
        if "feedback" in values:
            slopes = values["income_coefficient"][:, self._design.covariates + 1 :]
            mean = slopes.mean(axis=0)
            strength = mean @ np.linalg.solve(np.atleast_2d(np.cov(slopes.T)), mean) / mean.size
            told = f"The instruments' first-stage F is about {strength:.1f}"
            weak = f"{told}, below 10: they barely predict income. Find stronger ones."
            found.append(verdict("weak_instruments", strength, f"{told}.", weak, strength < 10))
        if "total_multiplier" not in values:
            return [*found, self._outdated()]
        return [*found, self._equal_spread(), self._influential_rows()]

    def _equal_spread(self) -> Check:
        """Spending shows whether permanent income varies alike in both groups, as assumed."""
        values = self._values()
        slope = values["elasticity"] + values.get("feedback", 0)
        variances = values["error_variance"] + slope**2 * values["income_error_variance"]
        extra = np.diff(variances) / values["elasticity"] ** 2
        total, more = values["total_multiplier"], (extra > 0).mean()
        higher = max(np.median(np.log(total) + extra / 2), -10)
        ratio = variances[:, 1] / variances[:, 0]
        found = (
            f"Given the regressors, the self-employed's spending varies {in_brief(ratio, 2)} times "
            "as much as employees'"
        )
        trouble = (
            f"{found}. The total takes their permanent incomes to vary alike. If it is these that "
            f"differ, they hide about {-100 * np.expm1(-higher):.0f}% of "
            f"their income, and not {np.median(100 - 100 / total):.0f}%. Add covariates that "
            "explain their incomes, or report both figures."
        )
        matters = abs(np.median(extra)) / 2 > np.log(total).std()
        clear = matters and not 0.025 < more < 0.975
        return verdict("equal_spread", ratio.mean(), f"{found}.", trouble, clear)

    def _outdated(self) -> Check:
        values = self._values()
        values["total_multiplier"] = np.exp(totals.log_total_multiplier(self._design, values)[0])
        right = Totals(self._survey, totals.evasion(self._design, values)).measures()[:, 0, 2]
        saved = self._estimates()[:, 2]
        error = abs(saved.mean() - right.mean()) / saved.std()
        told = (
            "This fit was saved by a release whose shares of income ignore how unevenly the "
            f"self-employed report. Allowing for it, the share of total income is {in_brief(right)}"
            ". Fit the model again."
        )
        return Check("outdated_total", "fail" if error > 1 else "warn", error, told)

    def _caveats(self) -> dict[str, str]:
        assumed = (
            "It takes employees to report all their income, and to spend as the self-employed do."
        )
        return super()._caveats() | {"level": assumed}
