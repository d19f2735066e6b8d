"""A fit whose result is the share of household income that goes unreported."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.survey import Survey
from bayes_shadow.report import display
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.record import pooled
from bayes_shadow.results.summaries import labelled

MEASURES = ("log_gap", "share_of_reported", "share_of_total")
# Some households, then by (draw, household) their probability of evading and the log of true over
# reported income if they do.
Evasion = tuple[slice, np.ndarray, np.ndarray]


def household_chunks(households: int, draws: int) -> list[slice]:
    width = max(1, 200_000 // draws)
    return [slice(first, first + width) for first in range(0, households, width)]


def measures(survey: Survey, evasion: Iterable[Evasion], groups: np.ndarray) -> np.ndarray:
    """The three measures in percent, by (draw, group, measure); `groups` holds codes from 0."""
    count = groups.max() + 1
    income = survey.weights * np.exp(survey.log_income)
    log_gap: Any = 0.0
    hidden: Any = 0.0
    for rows, probability, log_ratio in evasion:
        member = groups[rows, None] == np.arange(count)
        log_gap += (probability * log_ratio) @ (member * survey.weights[rows, None])
        hidden += (probability * np.expm1(log_ratio)) @ (member * income[rows, None])
    reported = np.bincount(groups, income)
    shares = [
        log_gap / np.bincount(groups, survey.weights),
        hidden / reported,
        hidden / (reported + hidden),
    ]
    return 100 * np.stack(shares, axis=-1)


class SurveyFit(Fit):
    _name: ClassVar[str]
    _measure = "% of total income"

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
        draws = measures(self._survey, self._evasion(), codes)
        labels = pd.MultiIndex.from_product([values, MEASURES]).to_frame(index=False)
        labels.columns = pd.Index([by, "measure"])
        return self._shown(labelled(labels, draws.reshape(len(draws), -1), prob))

    def _unanswered(self) -> dict[str, str]:
        return {"change": "A survey is one cross-section.", "scenario": "The model has no policy."}

    def _caveats(self) -> dict[str, str]:
        return {"ranking": "Compare groups of households with shadow(by=...)."}

    @abstractmethod
    def _evasion(self, picked: Any = slice(None)) -> Iterator[Evasion]: ...

    @property
    def _survey(self) -> Survey:
        survey: Survey = self._design.survey
        return survey

    def _headline_draws(self) -> tuple[str, np.ndarray]:
        return f"unreported income, {self._measure}", self._estimates()[:, -1]

    def _estimates(self) -> np.ndarray:
        return pooled(self._record.extras["measures"])

    @property
    def _observed_rows(self) -> list[str]:
        return [str(label) for label in self._survey.table.index]

    def _estimate_draws(self) -> xr.Dataset:
        shadow = (("chain", "draw", "measure"), self._record.extras["measures"])
        return xr.Dataset({"shadow": shadow}, {"measure": list(MEASURES)})

    def _title(self) -> str:
        label = display.simulated_label(self._record.data)
        return f"{self._name}: {len(self._survey):,} households{label}"

    def _headline(self) -> str:
        _, of_reported, of_total = self._estimates().T
        return (
            f"Unreported income: {display.with_interval(of_total, '% of total income')}, or "
            f"{display.with_interval(of_reported, '% of reported income')}."
        )
