"""The numbers behind an estimate from a household survey."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_shadow import limits
from bayes_shadow.data.groupings import Grouping, selected
from bayes_shadow.data.survey import Survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.errors import listing
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sandwich import SamplingError
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.coefficients import ESTIMATE, Terms
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.record import pooled
from bayes_shadow.results.survey_measures import Evasion, Totals

_DRAWS_FOR_INFLUENCE = 400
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
    finding = (
        f"The {count} most influential household(s) account for {share:.0%} of the estimate's "
        "sampling variance"
    )
    problem = (
        f"{finding}: rows {listing(survey.table.index[rows], 10)}. Without them the estimate would "
        f"be roughly {without:.1f}% of total income, and not {shares.mean():.1f}%. Check their "
        "incomes, spending and weights."
    )
    is_carried = is_few or share > _THEIR_JOINT_SHARE
    moves = abs(without - shares.mean()) > shares.std()
    return verdict("influential_rows", share, f"{finding}.", problem, is_carried and moves)


def _wave_in_words(waves: Grouping, number: int) -> str:
    label = waves.labels[number]
    speaks = re.search("[a-zA-Z]{3}", label) or str(waves.column).lower() == "year"
    return label if speaks else f"{waves.column} {label}"


class SurveyPosterior(Posterior):
    measure = "% of total income"
    design: SurveyDesign
    # What ArviZ calls the log likelihood.
    term_name: str

    @property
    def waves(self) -> Grouping | None:
        """The waves, if their order is known."""
        waves = self.survey.waves
        return waves if waves and waves.is_in_order_of_time else None

    @property
    def latest_wave(self) -> str:
        assert self.waves is not None
        return _wave_in_words(self.waves, -1)

    @property
    def over_all_waves(self) -> str:
        return " over all waves" * bool(self.survey.waves)

    def totals(self, groups: Sequence[np.ndarray], selections: Sequence[Any]) -> Totals:
        """Bad years differ by wave and region, so a group is netted by the placebo of its own.

        `selections` give the `groups` by the values of their columns.
        """
        survey, placebo, evasion = self.survey, self.design.placebo, self.evasion(self.values())
        varied = [grouping.column for grouping in survey.groupings]
        shared = [{k: v for k, v in selection.items() if k in varied} for selection in selections]
        if placebo is None or not any(shared):
            return Totals(survey, evasion, groups, placebo)
        everywhere = np.flatnonzero(placebo)
        members = [selected(survey.table, values) if values else everywhere for values in shared]
        placebos = [rows[placebo[rows]] if placebo[rows].any() else everywhere for rows in members]
        return Totals(survey, evasion, groups, placebos)

    def totals_by(self, grouping: Grouping | None) -> Totals:
        if grouping is None:
            return self.totals([np.arange(len(self.survey))], [{}])
        if self.waves and grouping.column == self.waves.column:
            return self.totals_by_wave
        selections = [{grouping.column: label} for label in grouping.labels]
        return self.totals(grouping.members, selections)

    @cached_property
    def totals_by_wave(self) -> Totals:
        waves = self.waves
        assert waves is not None
        return self.totals(waves.members, [{waves.column: label} for label in waves.labels])

    def measures_by(self, grouping: Grouping) -> np.ndarray:
        return self.totals_by(grouping).measures(self.sampling_error, self.rng("totals"))

    def unanswered(self) -> dict[str, str]:
        change = (
            "To estimate changes over time from a survey with waves, call their column 'wave' and "
            "name it in varies_by=."
        )
        if waves := self.survey.waves:
            change = (
                f"The order of the waves is not known. Make {waves.column!r} an ordered category."
            )
        return ({} if self.waves else {"change": change}) | {"scenario": ""}

    def caveats(self) -> dict[str, str]:
        for grouping in self.survey.groupings:
            if grouping is not self.survey.waves:
                how = f"shadow(by={grouping.column!r}) or contrast()"
                return {"ranking": f"You can compare groups with {how}."}
        return {"ranking": "To compare regions or other groups, name their column in varies_by=."}

    def change_in_words(self, waves: Grouping) -> str:
        last, error = len(waves.levels) - 1, self.sampling_error
        change = self.totals_by_wave.difference(last, 0, error, self.rng("totals"))[:, 2]
        lower, upper = np.quantile(change, [0.05, 0.95])
        span = f"From {_wave_in_words(waves, 0)} to {waves.labels[-1]}"
        share = "the hidden share of all households' income"
        if lower <= 0 <= upper:
            figure = display.with_interval(change, " points")
            return f"{span} there is no clear change in {share}: the difference is {figure}."
        figure = display.with_interval(change * np.sign(upper), " points")
        return f"{span} {share} {'rose' if upper > 0 else 'fell'} by {figure}."

    @property
    def is_above_zero(self) -> bool:
        return bool((self.estimates()[:, 2] > 0).mean() >= 0.95)

    @property
    def is_below_zero(self) -> bool:
        return bool((self.estimates()[:, 2] < 0).mean() > 0.95)

    @property
    @abstractmethod
    def hiding_columns(self) -> list[str]:
        """The columns by which the model lets hiding differ."""

    @abstractmethod
    def why_no_evasion(self) -> str | None:
        """Why the estimate must not be read as evasion, if it must not."""

    @abstractmethod
    def evasion(self, values: Values) -> Iterator[Evasion]: ...

    @abstractmethod
    def log_density(self, values: Values) -> Iterator[np.ndarray]:
        """Unweighted, by (draw, household), in chunks of households."""

    def influence(self, values: Values) -> np.ndarray:
        """How far each household raises the log of true over reported income, to first order.

        It enters the sums directly, and moves the parameters by the posterior covariance of its log
        density with the estimate (the infinitesimal jackknife).
        """
        totals = Totals(self.survey, self.evasion(values), placebo=self.design.placebo)
        logs, direct = (part[:, 1] for part in totals.net_logs(0))
        deviations = (logs - logs.mean()) / len(logs)
        indirect = np.concatenate([deviations @ part for part in self.log_density(values)])
        return np.asarray(direct + self.survey.weights * indirect)

    def influential_rows(self) -> Check:
        some = self.some_draws(_DRAWS_FOR_INFLUENCE)
        influence = self.influence({name: array[some] for name, array in self.unadjusted().items()})
        return _influence_check(self.survey, influence, self.estimates()[:, 2])

    @property
    def survey(self) -> Survey:
        return self.design.survey

    @property
    def sampling_error(self) -> SamplingError | None:
        """Format 1 fits take their sample as given."""
        influence = self.record.extras.get("influence")
        return None if influence is None else sampling_error(self.values(), influence)

    def sampled(self) -> Values:
        """The draws before the design widened them, which alone follow prior and likelihood."""
        draws, extras = self.record.draws, self.record.extras
        return {name: extras.get(f"unadjusted_{name}", array) for name, array in draws.items()}

    def unadjusted(self) -> Values:
        return {name: pooled(array) for name, array in self.sampled().items()}

    def headline_draws(self) -> tuple[str, np.ndarray]:
        return f"unreported income{self.over_all_waves}, {self.measure}", self.estimates()[:, -1]

    def estimates(self) -> np.ndarray:
        return pooled(self.record.extras["measures"])

    @property
    def observations(self) -> Observations:
        return Households(self)

    @property
    @abstractmethod
    def outcome(self) -> tuple[str, np.ndarray]:
        """The name and the values of what the model explains."""

    @abstractmethod
    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray: ...

    def title(self) -> str:
        finding = "; no evidence of evasion" if self.why_no_evasion() else ""
        return f"{self.name}: {len(self.survey):,} households{self.simulated_label}{finding}"

    def headline(self) -> str:
        draws, when = self.estimates(), self.over_all_waves
        if reason := self.why_no_evasion():
            figure = display.with_interval(draws[:, 2], "% of total income")
            return (
                f"These data give no evidence of evasion, since {reason}. The model's figure, "
                f"{figure}, should not be quoted as hidden income."
            )
        if waves := self.waves:
            draws, when = self.measures_by(waves)[:, -1], f" in {self.latest_wave}"
            if np.quantile(draws[:, 2], 0.05) <= 0:
                figure = display.with_interval(draws[:, 2], "% of total income")
                return f"There is no clear evasion{when}: the estimate is {figure}."
        hidden = display.with_interval(draws[:, 2], "% of their income")
        relative = display.with_interval(draws[:, 1], "%", "")
        return f"Households hid {hidden}{when}, which is {relative} of what they reported."

    def definition(self) -> str:
        limit = "This leaves out the profits that firms hide, and those who do not answer surveys."
        change = [self.change_in_words(self.waves)] if self.waves else []
        return " ".join(change if self.why_no_evasion() else [*change, limit])

    def key_term(self) -> Terms:
        return {(ESTIMATE, "hidden income, % of total income"): self.estimates()[:, 2]}

    def table_notes(self) -> list[str]:
        reason = self.why_no_evasion()
        caution = f"This figure should not be read as evasion, since {reason}."
        return [caution] * bool(reason) + self.remarks()


class Households(Observations):
    """Each household's term is weighted."""

    def __init__(self, posterior: SurveyPosterior) -> None:
        self._posterior, self._survey = posterior, posterior.survey
        self.observed = dict([posterior.outcome])
        self.rows = [str(label) for label in self._survey.table.index]

    def terms(self) -> tuple[Values, list[str]]:
        posterior = self._posterior
        limits.require_room(len(self._survey), len(posterior.estimates()))
        density = np.hstack(list(posterior.log_density(posterior.unadjusted())))
        density *= self._survey.weights
        return {posterior.term_name: density}, self.rows

    def total(self) -> np.ndarray:
        posterior = self._posterior
        weights, total = self._survey.weights, np.zeros(len(posterior.estimates()))
        for part in posterior.log_density(posterior.unadjusted()):
            total += part @ weights[: part.shape[1]]
            weights = weights[part.shape[1] :]
        return total

    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        posterior = self._posterior
        return {posterior.outcome[0]: posterior.replicate(posterior.values(picked), rng)}

    def clusters(self, names: list[str]) -> np.ndarray:
        return self._survey.plan.cluster
