"""A fitted switching regression."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_shadow.estimators.design import SurveyDesign
from bayes_shadow.estimators.switching import likelihood
from bayes_shadow.estimators.switching.priors import REGIMES
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.summaries import in_brief, labelled, summarise
from bayes_shadow.results.survey_fit import Evasion, SurveyFit, household_chunks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SwitchingFit(SurveyFit):
    _name = "Switching regression"
    _design: SurveyDesign

    def probabilities(self, prob: float = 0.9) -> pd.DataFrame:
        """household, mean, sd, lower, upper: the probability of evading, given the gap too."""
        parts = [summarise(probability, prob) for _, probability, _ in self._evasion()]
        table = pd.concat(parts, ignore_index=True)
        table.insert(0, "household", self._survey.table.index.to_flat_index())
        return self._shown(table)

    def marginal_effects(self, prob: float = 0.9) -> pd.DataFrame:
        """term, mean, sd, lower, upper: average effects on the probability of evading.

        They are per unit of a numeric column, from the lower to the higher value of a two-valued
        one, and from the first category to each other.
        """
        survey, values = self._survey, self._values()
        slopes, binary = values["selection"], survey.is_binary
        low, high = survey.z.min(axis=0), survey.z.max(axis=0)
        effects = np.zeros_like(slopes)
        for rows in household_chunks(len(survey), len(slopes)):
            z, shares = survey.z[rows], survey.shares[rows]
            index = values["selection_intercept"] + slopes @ z.T
            density = np.exp(-0.5 * index**2) @ shares / np.sqrt(2 * np.pi)
            effects[:, ~binary] += density[:, None] * slopes[:, ~binary]
            for origin in dict.fromkeys(np.array(survey.origins)[binary]):
                own = np.flatnonzero(np.array(survey.origins) == origin)
                base = index - slopes[:, own] @ (z[:, own] - low[own]).T
                before = ndtr(base) @ shares
                for k in own:
                    effects[:, k] += ndtr(base + slopes[:, [k]] * (high - low)[k]) @ shares - before
        return self._shown(labelled({"term": survey.terms}, effects, prob))

    def plot(self) -> "Figure":
        """The households' probabilities of evading, and the observed against the predicted gap."""
        from bayes_shadow.report.survey_plots import switching_plot

        replicates = self._replicate(self._some(200), self._rng("plot"))["gap"]
        notice = display.notice(self._checks)
        shares, gap = self._survey.shares, self._design.gap
        return switching_plot(
            self._mean_probability, gap, replicates, shares, self._title(), notice
        )

    @cached_property
    def _mean_probability(self) -> np.ndarray:
        return np.concatenate([p.mean(axis=0) for _, p, _ in self._evasion(self._some(200))])

    def _evasion(self, picked: Any = slice(None)) -> Iterator[Evasion]:
        return likelihood.evasion(self._design, self._values(picked))

    def _observed(self) -> Values:
        return {"gap": self._design.gap}

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        return {"gap": likelihood.replicate(self._design, self._values(picked), rng)}

    def _log_likelihood(self) -> tuple[Values, list[str]]:
        density = likelihood.log_density(self._design, self._values())
        density *= self._survey.weights
        return {"gap": density}, self._observed_rows

    def _model_checks(self) -> list[Check]:
        found = [self._two_regimes(), self._spread_not_mean(), self._heaping(), self._negative()]
        return found + ([self._correlation_at_bound()] if self.model.endogenous else [])

    def _two_regimes(self) -> Check:
        advantage, survey = self._record.extras["held_out_advantage"], self._survey
        total = survey.weights @ advantage
        error = np.sqrt(((survey.weights * (advantage - survey.shares @ advantage)) ** 2).sum())
        found = (
            f"Out of sample, two regimes score {total:+.1f} (standard error {error:.1f}) in log "
            "density against one skewed, heavy-tailed, heteroskedastic regime"
        )
        trouble = (
            f"{found}. One population describes these data about as well or better, so the "
            "estimate may measure the gap's shape and not evasion. Do not report it as evasion."
        )
        score = total / error
        return verdict("two_regimes", score, f"{found}.", trouble, score <= 2, score <= 0)

    def _spread_not_mean(self) -> Check:
        values, design = self._values(), self._design
        x = np.column_stack([np.ones(design.rows_used), design.x])
        residual = design.gap - x @ np.linalg.lstsq(x, design.gap)[0]
        weights = self._survey.weights * np.array(
            [self._mean_probability, 1 - self._mean_probability]
        )
        means = weights @ residual / weights.sum(axis=1)
        sds = np.sqrt(np.median(values["error_variance"], axis=0))
        apart = min(means[0] - means[1], np.median(values["shift"])) / sds.max()
        found = (
            f"The regimes' gaps are {apart:.2f} of the wider one's sd apart; their sds are "
            f"{sds[0]:.2f} (evading) and {sds[1]:.2f} (reporting)"
        )
        trouble = (
            f"{found}. They differ in spread rather than in mean, as with noisy incomes or lumpy "
            "spending, so the label 'evading' rests on the model's form."
        )
        warn = apart < 0.75 and sds.max() > 1.5 * sds.min()
        return verdict("spread_not_mean", apart, f"{found}.", trouble, warn)

    def _heaping(self) -> Check:
        heaps, heap, sizes = np.unique(
            self._design.gap.round(9), return_inverse=True, return_counts=True
        )
        largest = sizes.argmax()
        on_heap, probability = heap == largest, self._mean_probability
        shares = [(own @ on_heap) / own.sum() for own in (probability, 1 - probability)]
        found = (
            f"{on_heap.mean():.1%} of households share the most common gap, {heaps[largest]:.3g}"
        )
        trouble = (
            f"{found}, and they are {max(shares):.0%} of the {REGIMES[np.argmax(shares)]} regime: "
            "it has collapsed on a heap of rounded or imputed values. Use unrounded data, or "
            "leave those households out."
        )
        collapsed = sizes[largest] > 1 and max(shares) > 0.3
        return verdict(
            "heaping", max(shares), f"{found}.", trouble, collapsed, collapsed and max(shares) > 0.6
        )

    def _negative(self) -> Check:
        below = (self._estimates()[:, 1] < 0).mean()
        found = f"The probability that hidden income is below zero is {below:.2f}"
        trouble = f"{found}: for many households the evading regime has the smaller gap."
        return verdict("below_zero", below, f"{found}.", trouble, below > 0.05, below > 0.5)

    def _correlation_at_bound(self) -> Check:
        rho = self._values()["correlation"]
        extreme = (np.abs(rho) > 0.9).mean(axis=0).max()
        found = f"The correlations are {in_brief(rho[:, 0], 2)} and {in_brief(rho[:, 1], 2)}"
        trouble = (
            f"{found}. So near one, selection mostly serves to skew a regime, and the estimate "
            "depends on it. Compare with endogenous=False."
        )
        return verdict("correlation_at_bound", extreme, f"{found}.", trouble, extreme > 0.5)
