"""A fitted Engel curve."""

from collections.abc import Iterator
from functools import cached_property
from itertools import takewhile
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import EngelDesign
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.coefficients import ESTIMATE, Terms
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.summaries import in_brief, labelled
from bayes_shadow.results.survey_fit import SurveyFit
from bayes_shadow.results.survey_measures import Evasion, Totals
from bayes_shadow.results.survey_posterior import SurveyPosterior
from bayes_shadow.results.verdicts import joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The probability from which hiding is clear, and how near to it the evidence is borderline.
_CLEAR, _CLOSE = 0.95, 0.02


class EngelPosterior(SurveyPosterior):
    name = "Engel curve"
    term_name = "household"
    sections = MappingProxyType(
        {
            **dict.fromkeys(("elasticity", "coefficient"), "Effect on log spending"),
            "log_multiplier": "Among those who may hide income",
        }
    )
    design: EngelDesign
    model: EngelSpecification

    @property
    def hiding_columns(self) -> list[str]:
        return [*self.model._may_hide, *self.model.varies_by]

    @property
    def _whom(self) -> tuple[str, str]:
        """Those who may hide income, and those who are taken not to."""
        if self.model.self_employed:
            return "the self-employed", "employees"
        kind = "with income from" if self.model.sources else "in"
        return f"households {kind} {' or '.join(self.model._may_hide)}", "other households"

    @cached_property
    def _shifts(self) -> np.ndarray:
        """By (draw, level, group), the percentage of its income that a typical household hides."""
        return np.asarray(-100 * np.expm1(-likelihood.shifts(self.design, self.values())))

    @cached_property
    def _chances(self) -> tuple[float, np.ndarray]:
        """That the total is above zero, and that each shift is. Earlier fits have only draws."""
        chances = self.record.extras.get("chances_of_hiding")
        if chances is None:
            return float((self.estimates()[:, 2] > 0).mean()), (self._shifts > 0).mean(axis=0)
        return float(chances[0]), chances[1:].reshape(self._shifts.shape[1:])

    @property
    def _latest(self) -> int:
        """Which of the levels of `_shifts` is the latest wave, or else the average."""
        groupings, waves = self.survey.groupings, self.waves
        before = takewhile(lambda grouping: grouping is not waves, groupings)
        return len(waves.levels) + sum(len(by.levels) for by in before) if waves else 0

    def why_no_evasion(self) -> str | None:
        """Hiding in one wave or one group is evidence, even where the whole survey shows none."""
        (total, chances), (who, others) = self._chances, self._whom
        if total < 1 - _CLEAR:
            return f"the estimate lies wholly below zero, as if {who} overstated their income"
        # Bonferroni's correction keeps many groups or waves from supplying evidence by chance.
        if total > _CLEAR or any(
            c.max() > 1 - (1 - _CLEAR) / c.size for c in (chances[0], chances)
        ):
            return None
        return f"{who} do not clearly spend more than {others} with the same reported income"

    def headline(self) -> str:
        draws, chances = self._shifts[:, self._latest], self._chances[1][self._latest]
        when = f" in {self.latest_wave}" if self.waves else self.over_all_waves
        names, figures = self.model._may_hide, []
        for k, name in enumerate(names):
            own = f"% of their income{f' from {name}' * bool(self.model.sources)}"
            figure = display.with_interval(draws[:, k], own, *[""] * bool(k))
            figures.append(f"{figure}{f' in the group {name}' * bool(self.model.groups)}")
        is_clear, lowest = chances > _CLEAR, np.quantile(draws, 0.05, axis=0)
        is_close = (is_clear != (lowest > 0)) | (np.abs(chances - _CLEAR) < _CLOSE)
        close = " The interval ends near zero, so the evidence is borderline." * (
            len(names) == 1 and bool(is_close[0])
        )
        if reason := self.why_no_evasion():
            return (
                f"These data give no evidence of evasion, since {reason}. The model's figure"
                f"{when}, {joined(figures)}, should not be quoted as hidden income.{close}"
            )
        if len(names) == 1 and not (close or is_clear[0]):
            close = " The interval includes zero."
        who = "The self-employed" if self.model.self_employed else "Households"
        return f"{who} hid {joined(figures)}{when}.{close}"

    def definition(self) -> str:
        if self.why_no_evasion():
            return super().definition()
        waves = self.waves
        rows = waves.members[-1] if waves else np.arange(len(self.survey))
        whole = self.measures_by(waves)[:, -1] if waves else self.estimates()
        sums = [display.with_interval(whole[:, 2], "% of all households' income", "")]
        if self.model.self_employed:
            theirs = self.totals([rows[self.design.kinds[rows] > 0]], [{}])
            own = theirs.measures(self.sampling_error, self.rng("totals"))[:, 0, 2]
            sums.insert(0, display.with_interval(own, "% of all self-employed income", ""))
        whose = "self-employed household's" if self.model.self_employed else "household's"
        return (
            f"That is a typical {whose} share of its true income, as most studies report it. "
            f"Added up in money, hidden income is {joined(sums)}. {super().definition()}"
        )

    def key_term(self) -> Terms:
        whose = self.design.kind_names[1:]
        return {
            (ESTIMATE, f"hidden by a typical household, % of its income, {name}"): draws
            for name, draws in zip(whose, self._shifts[:, 0].T, strict=True)
        } | super().key_term()

    def evasion(self, values: Values) -> Iterator[Evasion]:
        return totals.evasion(self.design, values)

    def log_density(self, values: Values) -> Iterator[np.ndarray]:
        return likelihood.log_density(self.design, values)

    def influence(self, values: Values) -> np.ndarray:
        """Households also move the total through their group's mean income."""
        in_sample, pulls = totals.in_sample(self.design, values)
        return np.asarray(super().influence(in_sample) + pulls)

    @property
    def outcome(self) -> tuple[str, np.ndarray]:
        return "log_consumption", self.survey.log_consumption

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        average = likelihood.mean_hiding(self.design, values)
        error, sd = likelihood.errors(self.design, values, average)["log_consumption"]
        return np.asarray(self.survey.log_consumption - error + rng.normal(0, sd))

    def model_checks(self) -> list[Check]:
        values = self.values()
        elasticity = values["elasticity"]
        clarity = elasticity.mean() / elasticity.std()
        slope = f"The income elasticity is {in_brief(elasticity, 2)}"
        flat = (
            f"{slope}, which is too close to zero to infer income from spending, so the prior sets "
            "the estimate."
        )
        diagnostics = [
            verdict("elasticity", clarity, f"{slope}.", flat, clarity < 4, clarity < 2),
            self._below_zero(),
        ]
        if (self.design.kinds != self.survey.kinds).any():
            message = (
                "This fit was saved by a release that took the wrong households for the "
                "self-employed, because of the order of that column's labels. Its figures are "
                "wrong. Fit the model again."
            )
            diagnostics.append(Check("swapped_groups", "fail", np.nan, message))
        if "feedback" in values:
            is_instrument = np.isin(self.survey.origins, self.model.instruments)
            slopes = values["income_coefficient"][:, is_instrument]
            mean = slopes.mean(axis=0)
            f = mean @ np.linalg.solve(np.atleast_2d(np.cov(slopes.T)), mean) / mean.size
            finding = f"The instruments' first-stage F statistic is about {f:.1f}"
            weak = "which is below 10, so they barely predict income. Find stronger ones."
            check = verdict("weak_instruments", f, f"{finding}.", f"{finding}, {weak}", f < 10)
            diagnostics.append(check)
        if "total_multiplier" not in values:
            return [*diagnostics, self._outdated()]
        return [*diagnostics, self._equal_spread(), self.influential_rows()]

    def _below_zero(self) -> Check:
        (who, others), below = self._whom, 1 - self._chances[0]
        finding = f"Summed over {who}, hidden income is below zero with probability {below:.2f}"
        problem, words = f"{finding}. The data show no clear under-reporting in total.", None
        if below > _CLEAR:
            problem = (
                f"{finding}. Hidden income cannot be negative, so {others} hide some too, or spend "
                "differently."
            )
        elif self._chances[1][0].max() > _CLEAR:
            words = "unsteady incomes could explain the extra spending as well as hidden ones"
            problem = (
                f"The incomes of {who} vary more than those of {others}, and in a bad year "
                "spending exceeds income even if nothing is hidden. The sum in money allows for "
                f"that, and is zero or less with probability {below:.2f}. Quote both figures."
            )
        check = verdict(
            "below_zero", below, f"{finding}.", problem, below > 1 - _CLEAR, below > _CLEAR
        )
        return check._replace(words=words or "the total may be zero or less")

    def _equal_spread(self) -> Check:
        """Fits before format 4 assumed that permanent income varies alike in both groups."""
        values = self.values()
        slope = values["elasticity"] + values.get("feedback", 0)
        variances = values["error_variance"] + slope**2 * values["income_error_variance"]
        extras = (variances[:, 1:] - variances[:, :1]) / values["elasticity"] ** 2
        sds = np.log(values["total_multiplier"]).std(axis=0)
        k = int(np.argmax(np.abs(np.median(extras, axis=0)) / sds))
        extra, total = extras[:, k], values["total_multiplier"][:, k]
        more = (extra > 0).mean()
        higher = max(np.median(np.log(total) + extra / 2), -10)
        ratio = variances[:, k + 1] / variances[:, 0]
        who = "the self-employed" if self.model.self_employed else self.model._may_hide[k]
        finding = (
            f"Given the regressors, the ratio of the variance of log spending among {who} to that "
            f"among {self._whom[1]} is {in_brief(ratio, 2)}"
        )
        if "chances_of_hiding" in self.record.extras:
            allowed = f"{finding}. The totals allow for the difference."
            return Check("equal_spread", "ok", float(ratio.mean()), allowed)
        problem = (
            f"{finding}. This fit's totals assume that permanent income varies equally in both. "
            f"If it does not, they hide about {-100 * np.expm1(-higher):.0f}% of their income, and "
            f"not {np.median(100 - 100 / total):.0f}%. Fit the model again, which now allows for "
            "the difference."
        )
        matters = abs(np.median(extra)) / 2 > np.log(total).std()
        clear = matters and not 0.025 < more < 0.975
        return verdict("equal_spread", ratio.mean(), f"{finding}.", problem, clear)

    def _outdated(self) -> Check:
        values = self.values()
        values |= totals.corrected(values, totals.corrections(self.design, values)[0])
        right = Totals(self.survey, totals.evasion(self.design, values)).measures()[:, 0, 2]
        saved = self.estimates()[:, 2]
        error = abs(saved.mean() - right.mean()) / saved.std()
        message = (
            "This fit was saved by a release whose shares of income ignore how unevenly the "
            f"self-employed report. Allowing for it, the share of total income is {in_brief(right)}"
            ". Fit the model again."
        )
        return Check("outdated_total", "fail" if error > 1 else "warn", error, message)

    def is_main(self, section: str, term: str) -> bool:
        return section == self.sections["log_multiplier"] or term == "income elasticity"

    def caveats(self) -> dict[str, str]:
        who, others = self._whom
        assumed = (
            f"The level assumes that {others} report all their income, and spend it as {who} do."
        )
        return super().caveats() | {"level": assumed}


class EngelFit(SurveyFit):
    """What ``EngelCurve.fit`` returns: the share of household income that goes unreported.

    Print it first, since its summary says whether the figure can be read as evasion. Then call
    `shadow` for all households, or `multiplier` for a typical one of those who may hide income.
    """

    _posterior: EngelPosterior

    def multiplier(self, prob: float = 0.9) -> pd.DataFrame:
        """True over reported income of the self-employed, with Pissarides and Weber's two bounds.

        Their reported income varies more than employees'. The "volatility" bound puts all of the
        excess down to true income, and the "concealment" bound to unequal under-reporting. These
        are households' means; `parameters` has the ratio of the totals, `total_multiplier`. With
        `varies_by` they are for the average wave or region.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `bound` ("central", "volatility" and "concealment"), with the `mean`,
            standard deviation `sd`, and interval from `lower` to `upper`. With `groups` or
            `sources` each has its own rows, named in `group`.
        """
        posterior = self._posterior
        values, names = posterior.values(), posterior.design.kind_names[1:]
        excess = totals.extra_variance(values)[..., None] / 2
        draws = np.exp(values["log_multiplier"][..., None] + excess * np.array([0, -1, 1]))
        labels = {} if posterior.model.self_employed else {"group": np.repeat(names, 3)}
        bounds = {"bound": ["central", "volatility", "concealment"] * len(names)}
        return shown(posterior, labelled(labels | bounds, draws.reshape(len(draws), -1), prob))

    def _model_plot(self, ax: Any, labels: Any) -> "Figure":
        """Each group's Engel curve for the average household, over the households."""
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.survey_plots import engel_plot

        posterior = self._posterior
        survey, design, values = posterior.survey, posterior.design, posterior.values()
        adjusted = survey.log_consumption - design.x @ values["coefficient"].mean(axis=0)
        low, high = np.quantile(survey.log_income, [0.01, 0.99])
        grid = np.linspace(low, high, 30)
        centred = grid - survey.shares @ survey.log_income - likelihood.mean_hiding(design, values)
        hiding = np.column_stack([np.zeros(len(centred)), values["log_multiplier"]])
        names = design.kind_names
        if posterior.model.sources:
            names = [names[0], *(f"all income from {name}" for name in names[1:])]
        curves = {
            name: values["intercept"] + values["elasticity"] * (centred + hiding[:, [k]])
            for k, name in enumerate(names)
        }
        points = (survey.log_income, adjusted, design.kinds)
        return engel_plot(
            Canvas(ax, labels),
            points,
            grid,
            curves,
            posterior.title(),
            display.notice(posterior.checks),
        )
