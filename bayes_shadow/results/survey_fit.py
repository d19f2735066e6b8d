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
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.record import pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.survey_measures import Evasion, Totals

_LEAST_HOUSEHOLDS = 30


def sampling_error(draws: Values, influence: np.ndarray) -> SamplingError:
    """`influence` has a column for each of the leading terms of `draws`."""
    return SamplingError(np.hstack(list(draws.values()))[:, : influence.shape[1]], influence)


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
        totals = Totals(self._survey, self._evasion(), codes, self._design.placebo)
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
    def _evasion(self) -> Iterator[Evasion]: ...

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
