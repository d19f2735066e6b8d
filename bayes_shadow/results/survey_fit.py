"""A fit whose result is the share of household income that goes unreported."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.sampling_plan import LEAST_FREEDOM
from bayes_shadow.data.survey import MEASURES, Survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.errors import CheckWarning, listing, warn
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sandwich import SamplingError
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.record import pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.survey_measures import Evasion, Totals

_LEAST_HOUSEHOLDS, _DRAWS_FOR_INFLUENCE = 30, 400
# So many households may not account for more than this share of the estimate's variance.
_FEW_ROWS, _THEIR_SHARE = 5, 0.5
_FEW_IN_A_HUNDRED, _THEIR_JOINT_SHARE = 1, 0.85


def sampling_error(draws: Values, influence: np.ndarray) -> SamplingError:
    """`influence` has a column for each of the leading terms of `draws`."""
    return SamplingError(np.hstack(list(draws.values()))[:, : influence.shape[1]], influence)


def _influence_check(survey: Survey, influence: np.ndarray, shares: np.ndarray) -> Check:
    """`influence` is on the log of true over reported income; `shares` are draws in percent."""
    order = np.argsort(-np.abs(influence))
    variance = np.cumsum(influence[order] ** 2) / max(influence @ influence, 1e-300)
    many = max(len(survey) * _FEW_IN_A_HUNDRED // 100, _FEW_ROWS)
    is_few = variance[_FEW_ROWS - 1] > _THEIR_SHARE
    count = min(int(np.searchsorted(variance, 0.9)) + 1, _FEW_ROWS if is_few else many)
    share, rows = variance[count - 1], order[:count]
    without = 100 - (100 - shares.mean()) * np.exp(influence[rows].sum())
    found = f"The {count} most influential household(s) account for {share:.0%} of the variance"
    trouble = (
        f"{found} of the estimate: rows {listing(survey.table.index[rows], 10)}. Without them it "
        f"would be roughly {without:.1f}% of total income, and not {shares.mean():.1f}%. Check "
        "their incomes, spending and weights."
    )
    is_carried = is_few or share > _THEIR_JOINT_SHARE
    moves = abs(without - shares.mean()) > shares.std()
    return verdict("influential_rows", share, f"{found}.", trouble, is_carried and moves)


class SurveyFit(Fit):
    _measure = "% of total income"
    _design: SurveyDesign

    def shadow(self, prob: float = 0.9, *, by: str | None = None) -> pd.DataFrame:
        """measure, mean, sd, lower, upper, in percent; with `by`, for each value of that column.

        `log_gap` is the households' mean log of true over reported income. `share_of_reported`
        is hidden income over reported income, and `share_of_total` over the sum of both.
        """
        if by is None:
            return self._shown(labelled({"measure": MEASURES}, self._estimates(), prob))
        columns.require_columns(self._survey.table, [by])
        codes, values = pd.factorize(self._survey.table[by], sort=True, use_na_sentinel=False)
        limits.require_within(len(values), limits.UNITS, f"groups in {by!r}", "Put it into bands.")
        totals = Totals(self._survey, self._evasion(self._values()), codes, self._design.placebo)
        draws = totals.measures(self._sampling_error, self._rng("totals"))
        labels = pd.MultiIndex.from_product([values, MEASURES]).to_frame(index=False)
        labels.columns = pd.Index([by, "measure"])
        table, plan = labelled(labels, draws.reshape(len(draws), -1), prob), self._survey.plan
        thin = [
            name
            for k, name in enumerate(values)
            if (codes == k).sum() < _LEAST_HOUSEHOLDS or plan.freedom_of(codes == k) < LEAST_FREEDOM
        ]
        if thin:
            table.attrs["note"] = (
                f"{by} {listing(thin)}: too few households or clusters to show the sampling error, "
                "so the intervals are too narrow. Merge those groups."
            )
            warn(table.attrs["note"], CheckWarning)
        return self._shown(table)

    def _unanswered(self) -> dict[str, str]:
        return {"change": "A survey is one cross-section.", "scenario": "The model has no policy."}

    def _caveats(self) -> dict[str, str]:
        return {"ranking": "Compare groups of households with shadow(by=...)."}

    @abstractmethod
    def _evasion(self, values: Values) -> Iterator[Evasion]: ...

    @abstractmethod
    def _log_density(self, values: Values) -> Iterator[np.ndarray]:
        """Unweighted, by (draw, household), in chunks of households."""

    def _influence(self, values: Values) -> np.ndarray:
        """How far each household raises the log of true over reported income, to first order.

        It enters the sums directly, and moves the parameters by the posterior covariance of its log
        density with the estimate (the infinitesimal jackknife).
        """
        totals = Totals(self._survey, self._evasion(values), placebo=self._design.placebo)
        logs, direct = (part[:, 1] for part in totals.net_logs(0))
        deviations = (logs - logs.mean()) / len(logs)
        indirect = np.concatenate([deviations @ part for part in self._log_density(values)])
        return np.asarray(direct + self._survey.weights * indirect)

    def _influential_rows(self) -> Check:
        some = self._some(_DRAWS_FOR_INFLUENCE)
        influence = self._influence({name: own[some] for name, own in self._unadjusted().items()})
        return _influence_check(self._survey, influence, self._estimates()[:, 2])

    @property
    def _survey(self) -> Survey:
        return self._design.survey

    @property
    def _sampling_error(self) -> SamplingError | None:
        """Format 1 fits take their sample as given."""
        influence = self._record.extras.get("influence")
        return None if influence is None else sampling_error(self._values(), influence)

    def _sampled(self) -> Values:
        """The draws before the design widened them, which alone follow prior and likelihood."""
        draws, extras = self._record.draws, self._record.extras
        return {name: extras.get(f"unadjusted_{name}", own) for name, own in draws.items()}

    def _unadjusted(self) -> Values:
        return {name: pooled(own) for name, own in self._sampled().items()}

    def _clusters(self, rows: list[str]) -> np.ndarray:
        return self._survey.plan.cluster

    def _headline_draws(self) -> tuple[str, np.ndarray]:
        return f"unreported income, {self._measure}", self._estimates()[:, -1]

    def _estimates(self) -> np.ndarray:
        return pooled(self._record.extras["measures"])

    @property
    def _observed_rows(self) -> list[str]:
        return [str(label) for label in self._survey.table.index]

    def _title(self) -> str:
        label = self._simulated_label
        return f"{self._name}: {len(self._survey):,} households{label}"

    def _headline(self) -> str:
        _, of_reported, of_total = self._estimates().T
        return (
            f"Unreported income: {display.with_interval(of_total, '% of total income')}, or "
            f"{display.with_interval(of_reported, '% of reported income')}."
        )
