"""A fitted switching regression."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from bayes_shadow.data.survey import MEASURES
from bayes_shadow.errors import InputError
from bayes_shadow.estimators.switching import checks, likelihood, totals
from bayes_shadow.estimators.switching.design import REGIMES
from bayes_shadow.estimators.switching.specification import SwitchingSpecification
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check
from bayes_shadow.results.coefficients import (
    ESTIMATE,
    Terms,
    chosen_terms,
    coefficient_table,
    in_columns,
)
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.summaries import labelled, summarise
from bayes_shadow.results.survey_fit import SurveyFit
from bayes_shadow.results.survey_measures import Evasion, household_chunks
from bayes_shadow.results.survey_posterior import SurveyPosterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SwitchingPosterior(SurveyPosterior):
    name = "Switching regression"
    term_name = "gap"
    sections = MappingProxyType(
        {
            "selection": "Effect on the probit index of evading",
            **dict.fromkeys(
                ("shift", "difference"), "Evaders' extra log gap between spending and income"
            ),
            "coefficient": "Effect on that gap for those who report in full",
        }
    )
    model: SwitchingSpecification

    @cached_property
    def mean_probability(self) -> np.ndarray:
        return np.concatenate([p.mean(axis=0) for p in self.probabilities(self.some_draws(200))])

    def probabilities(self, picked: Any = slice(None)) -> Iterator[np.ndarray]:
        return (expit(odds[1]) for odds in likelihood.log_odds(self.design, self.values(picked)))

    def evasion(self, values: Values) -> Iterator[Evasion]:
        return totals.evasion(self.design, values)

    def log_density(self, values: Values) -> Iterator[np.ndarray]:
        return likelihood.log_density(self.design, values)

    @property
    def hiding_columns(self) -> list[str]:
        return self.survey.origins

    @cached_property
    def _two_regimes(self) -> Check:
        return checks.two_regimes(self.survey, self.record.extras)

    @cached_property
    def _overspending(self) -> Check:
        return checks.overspending(self.design, self.mean_probability)

    @property
    def has_answer(self) -> bool:
        return self._two_regimes.status == "ok" and self._overspending.status == "ok"

    def why_no_evasion(self) -> str | None:
        if self._two_regimes.status != "ok":
            return "one regime explains spending about as well as two"
        if self._overspending.status != "ok":
            return "the households in the second regime do not overspend"
        if self.is_above_zero:
            return None
        if self.design.placebo is None:
            return "the second regime does not clearly hide income"
        more = "more than" if self.is_below_zero else "as much as"
        return f"households that cannot evade seem to hide {more} the rest"

    def headline(self) -> str:
        if not self.has_answer:
            return (
                f"These data show no second regime of evaders, since {self.why_no_evasion()}. So "
                "this method gives no figure. Use bs.EngelCurve, which compares the self-employed "
                "with employees."
            )
        headline = super().headline()
        if self.why_no_evasion():
            return headline
        if self.design.placebo is None:
            return f"{headline} It also counts temporary falls in income, such as a bad year."
        placebo = display.with_interval(self.record.extras["before_netting"][:, 1, 2], "%", "")
        return (
            f"{headline} It is net of the {placebo} that the model finds among those who cannot "
            "evade."
        )

    def definition(self) -> str:
        return super().definition() if self.has_answer else ""

    def key_term(self) -> Terms:
        log_gap, of_reported, _ = self.estimates().T
        return {
            (ESTIMATE, "mean log of true over reported income, times 100"): log_gap,
            (ESTIMATE, "hidden income, % of reported income"): of_reported,
        } | super().key_term()

    def equations(self) -> dict[str, Terms]:
        """By equation, its coefficients for uncentred regressors, and its error."""
        values, survey = self.values(), self.survey
        reporting = values["intercept"], values["coefficient"]
        evading = reporting[0] + values["shift"], reporting[1] + values["difference"]
        switching = values["selection_intercept"], values["selection"]
        equations = {}
        for k, (name, (intercept, slopes)) in enumerate(
            {"Evading": evading, "Reporting": reporting, "Switching": switching}.items()
        ):
            constant = intercept[:, 0] - slopes @ survey.centre[: slopes.shape[1]]
            named = {"": ["constant", *survey.terms[: slopes.shape[1]]]}
            terms = chosen_terms({"": "Coefficients"}, {"": np.c_[constant, slopes]}, named)
            if k < len(REGIMES):
                terms["Error", "standard deviation"] = np.sqrt(values["error_variance"][:, k])
            if k < len(REGIMES) and "correlation" in values:
                terms["Error", "correlation with the switching error"] = values["correlation"][:, k]
            equations[name] = terms
        return equations

    def is_main(self, section: str, term: str) -> bool:
        covariates = self.survey.terms[: self.design.covariates]
        is_own = section == self.sections["selection"] and term not in covariates
        return is_own or term == "at average covariates"

    def caveats(self) -> dict[str, str]:
        if self.design.placebo is None:
            return super().caveats()
        assumed = (
            "The level assumes that bad years are as common among those who cannot evade as among "
            "others."
        )
        return super().caveats() | {"level": assumed}

    @property
    def outcome(self) -> tuple[str, np.ndarray]:
        return "gap", self.design.gap

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        return likelihood.replicate(self.design, values, rng)

    def model_checks(self) -> list[Check]:
        design, values, extras = self.design, self.values(), self.record.extras
        gross = extras["before_netting"][:, 0] if design.placebo is not None else self.estimates()
        diagnostics = [
            self._two_regimes,
            self._overspending,
            checks.income_shocks(self.estimates(), extras.get("before_netting")),
            checks.absorbed_outliers(design, self.values(self.some_draws(100)))
            if "tail_weight" in values
            else checks.outliers(design, values),
            checks.spread_not_mean(design, values, self.mean_probability),
            checks.heaping(design.gap, self.mean_probability),
            checks.below_zero(gross, self.estimates()),
            self.influential_rows(),
        ]
        if self.waves and design.placebo is not None:
            diagnostics.append(checks.shocks_by_wave(self.survey, self.waves, self.totals_by_wave))
        if self.model.endogenous:
            diagnostics.append(checks.correlation_at_bound(values))
        return diagnostics

    def sampler_checks(self) -> list[Check]:
        diagnostics = super().sampler_checks()
        if self._two_regimes.status != "fail":
            return diagnostics
        message = (
            "The sampler's run was kept short, because the data show no second regime. A longer "
            "run would not help."
        )
        return [c if c.status == "ok" else c._replace(message=message) for c in diagnostics]


class SwitchingFit(SurveyFit):
    """What ``SwitchingRegression.fit`` returns: the share of household income that is hidden.

    Print it first: the model always finds two regimes, and the summary says whether they can be
    read as evasion. Then call `shadow`, or `probabilities` for each household.
    """

    _posterior: SwitchingPosterior

    def probabilities(self, prob: float = 0.9) -> pd.DataFrame:
        """Each household's probability of evading, given its characteristics and its gap.

        It is not net of what the model finds among those who cannot evade.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `household`, by its label in the data's index, with the `mean`, standard
            deviation `sd`, and interval from `lower` to `upper`.
        """
        posterior = self._posterior
        parts = [summarise(probability, prob) for probability in posterior.probabilities()]
        table = pd.concat(parts, ignore_index=True)
        table.insert(0, "household", posterior.survey.table.index.to_flat_index())
        return shown(posterior, table)

    def placebo(self, prob: float = 0.9) -> pd.DataFrame:
        """The estimate before and after netting out the households that cannot evade.

        The model must have `cannot_evade`. All rows count the extra gap that evaders have through
        the errors' correlations, which equation 18 of the paper leaves out.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `measure` of `shadow` and each set of `households`: "all", those that
            "cannot evade", and all "net" of these. Each has the `mean`, standard deviation `sd`,
            and interval from `lower` to `upper`, in percent.
        """
        posterior = self._posterior
        if posterior.design.placebo is None:
            raise InputError(
                "This fit has no placebo. Fit model.replace(cannot_evade=...) with a column that "
                "is 1 for households that cannot hide income, such as public employees."
            )
        before = posterior.record.extras["before_netting"]
        draws = np.hstack([before.reshape(len(before), -1), posterior.estimates()])
        households = np.repeat(["all", "cannot evade", "net"], 3)
        labels = {"households": households, "measure": 3 * MEASURES}
        return shown(posterior, labelled(labels, draws, prob))

    def equations(self, labels: Mapping[str, str] | None = None, prob: float = 0.9) -> pd.DataFrame:
        """The two regimes' equations and the switching equation, as in the paper's Table B1.

        Parameters
        ----------
        labels : dict, optional
            Your own names for columns of the data, or for any term or heading of the table.
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            The columns of `table` under "Evading", "Reporting" and "Switching", with each regime's
            standard deviation and correlation below the coefficients. It prints as a table for a
            paper, and `write_table` exports it so.
        """
        attrs, tables = self.table(labels, prob).attrs, {}
        for name, terms in self._posterior.equations().items():
            tables[name] = coefficient_table(terms, labels, prob, is_averaged=False)
            tables[name].attrs = attrs | {"has_estimate": False}
        return in_columns(tables, prob)

    def marginal_effects(self, prob: float = 0.9) -> pd.DataFrame:
        """Each regressor's average effect on the probability of evading.

        An effect is per unit of a numeric column, from the lower to the higher value of a
        two-valued one, and from the first category to each other. For the columns in `varies_by`,
        use ``shadow(by=...)``.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `term`, with the `mean`, standard deviation `sd`, and interval from
            `lower` to `upper`.
        """
        posterior = self._posterior
        survey, values = posterior.survey, posterior.values()
        plain = survey.varies == ""
        slopes, binary = values["selection"], survey.is_binary & plain
        low, high = survey.z.min(axis=0), survey.z.max(axis=0)
        effects = np.zeros_like(slopes)
        for rows in household_chunks(len(survey), len(slopes)):
            z, shares = survey.z[rows], survey.shares[rows]
            index = values["selection_intercept"] + slopes @ z.T
            density = np.exp(-0.5 * index**2) @ shares / np.sqrt(2 * np.pi)
            effects[:, ~binary] += density[:, None] * slopes[:, ~binary]
            for origin in dict.fromkeys(np.array(survey.origins)[binary]):
                columns = np.flatnonzero((np.array(survey.origins) == origin) & plain)
                base = index - slopes[:, columns] @ (z[:, columns] - low[columns]).T
                before = ndtr(base) @ shares
                for k in columns:
                    effects[:, k] += ndtr(base + slopes[:, [k]] * (high - low)[k]) @ shares - before
        labels = {"term": np.array(survey.terms)[plain]}
        return shown(posterior, labelled(labels, effects[:, plain], prob))

    def _model_plot(self, ax: Any, labels: Any) -> "Figure":
        """The households' probabilities of evading, and the observed against the predicted gap."""
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.survey_plots import switching_plot

        posterior = self._posterior
        some = posterior.values(posterior.some_draws(200))
        replicates = posterior.replicate(some, posterior.rng("plot"))
        households = posterior.mean_probability, posterior.design.gap, replicates
        notice = display.notice(posterior.checks)
        return switching_plot(
            Canvas(ax, labels), *households, posterior.survey.shares, posterior.title(), notice
        )
