"""From what each household hides to the three measures of a population."""

from collections.abc import Iterable

import numpy as np

from bayes_shadow.data.sampling_plan import LEAST_FREEDOM
from bayes_shadow.data.survey import Survey
from bayes_shadow.inference.sandwich import SamplingError

# Some households, then by (draw, household) their expected log of true over reported income, and
# their expected hidden over reported income.
Evasion = tuple[slice, np.ndarray, np.ndarray]


def household_chunks(households: int, draws: int) -> list[slice]:
    width = max(1, 200_000 // draws)
    return [slice(first, first + width) for first in range(0, households, width)]


class Totals:
    """What groups of households hide; `groups` holds codes from 0, and by default all are one.

    `placebo` marks households that cannot evade. What the model finds among them, it is taken to
    find among all others too, on top of any evasion.
    """

    def __init__(
        self,
        survey: Survey,
        evasion: Iterable[Evasion],
        groups: np.ndarray | None = None,
        placebo: np.ndarray | None = None,
    ) -> None:
        self._plan, self._placebo = survey.plan, placebo
        self._groups = np.zeros(len(survey), dtype=int) if groups is None else groups
        self._count = int(self._groups.max()) + 1
        self._sizes = np.column_stack([survey.weights, survey.weights * np.exp(survey.log_income)])
        self._expected = np.empty((len(survey), 2))
        sums = 0.0
        for rows, *both in evasion:
            member = self._groups[rows, None] == np.arange(self._count)
            if placebo is not None:
                member = np.column_stack([member, placebo[rows]])
            parts = [own @ (member * self._sizes[rows, k, None]) for k, own in enumerate(both)]
            sums = sums + np.stack(parts, axis=-1)
            self._expected[rows] = np.column_stack([own.mean(axis=0) for own in both])
        self._sums = np.asarray(sums)

    def measures(
        self, error: SamplingError | None = None, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """In percent, by (draw, group, measure), and net of the placebo if there is one."""
        groups = range(self._count)
        return np.stack([self._in_percent(k, *self.net_logs(k), error, rng) for k in groups], 1)

    def net_logs(self, group: int) -> tuple[np.ndarray, np.ndarray]:
        """As `_logs`, less what is found among the placebo's households."""
        base = (0.0, 0.0) if self._placebo is None else self._logs(self._count)
        logs, terms = self._logs(group)
        return logs - base[0], terms - base[1]

    def before_netting(self, error: SamplingError, rng: np.random.Generator) -> np.ndarray:
        """The same for each group and, last, for the placebo, with nothing taken off."""
        found = [self._in_percent(k, *self._logs(k), error, rng) for k in range(self._count + 1)]
        return np.stack(found, axis=1)

    def _member(self, group: int) -> np.ndarray:
        return np.asarray(self._groups == group if group < self._count else self._placebo)

    def _logs(self, group: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the mean log ratio and of the totals' log ratio, and each household's pull."""
        sizes = self._sizes * self._member(group)[:, None]
        logs, shares = self._sums[:, group] / sizes.sum(axis=0), sizes / sizes.sum(axis=0)
        means = logs.mean(axis=0)
        logs[:, 1] = np.log1p(np.maximum(logs[:, 1], 1e-12 - 1))
        return logs, shares * (self._expected - means) / [1, 1 + means[1]]

    def _in_percent(
        self,
        group: int,
        logs: np.ndarray,
        terms: np.ndarray,
        error: SamplingError | None,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        if error is not None and rng is not None:
            freedom = max(self._plan.freedom_of(self._member(group)), LEAST_FREEDOM)
            logs = error.added(logs, self._plan.root(terms), freedom, rng)[0]
        return 100 * np.column_stack([logs[:, 0], np.expm1(logs[:, 1]), -np.expm1(-logs[:, 1])])
