"""A fit whose result is the share of household income that goes unreported."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.concepts import HOUSEHOLD_SURVEY
from bayes_shadow.data.groupings import Grouping, label_of, selected
from bayes_shadow.data.survey import MEASURES, Survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.errors import CheckWarning, InputError, listing, warn
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sandwich import SamplingError
from bayes_shadow.report import display, page
from bayes_shadow.results import survey_groups
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.coefficients import ESTIMATE, Terms
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.record import pooled
from bayes_shadow.results.summaries import labelled, summarise
from bayes_shadow.results.survey_measures import Evasion, Totals
from bayes_shadow.results.survey_money import (
    amounts,
    has_own_gdp,
    population_weights,
    reported_shares,
    tax_of,
    years_of,
)
from bayes_shadow.shared_state import filtered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


class SurveyFit(Fit):
    """What `fit` returns for a household survey: the share of income that goes unreported.

    Print it first, since its summary says whether the figure can be read as evasion. Then call
    `shadow`, and `share_of_gdp`, `money` or `tax_lost` for the whole economy.
    """

    _measure = "% of total income"
    _design: SurveyDesign

    def shadow(self, prob: float = 0.9, *, by: str | None = None) -> pd.DataFrame:
        """The income that households hide, by three measures, in percent.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        by : str, optional
            A column whose groups each get their own rows. Groups differ in how much they hide only
            if the model lets them, as through `varies_by`.

        Returns
        -------
        DataFrame
            A row for each `measure`, with the `mean`, standard deviation `sd`, and interval from
            `lower` to `upper`. "log_gap" is the households' mean log of true over reported income.
            "share_of_reported" is hidden over reported income, and "share_of_total" is hidden
            income over the sum of both.
        """
        if by is None:
            return self._shown(labelled({"measure": MEASURES}, self._estimates(), prob), ["level"])
        grouping = self._grouping(by)
        draws = self._measures_by(grouping)
        labels = pd.MultiIndex.from_product([grouping.levels, MEASURES]).to_frame(index=False)
        labels.columns = pd.Index([by, "measure"])
        table = labelled(labels, draws.reshape(len(draws), -1), prob)
        return self._noted(table, self._cautions_by(grouping))

    def contrast(self, first: Any, second: Any, *, prob: float = 0.9) -> pd.DataFrame:
        """What one group of households hides, less what another does, in points.

        Parameters
        ----------
        first, second : dict
            Each names a group by the values of some columns, as in ``{"wave": 2020}`` or
            ``{"wave": 2020, "region": ["North", "East"]}``.
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `measure` of `shadow`, with the `mean`, standard deviation `sd`, interval
            from `lower` to `upper`, and the `probability` that the difference is positive.
        """
        table, both = self._survey.table, (first, second)
        groups = [selected(table, selection) for selection in both]
        draws = self._totals(groups, both).difference(
            0, 1, self._sampling_error, self._rng("totals")
        )
        differences = labelled({"measure": MEASURES}, draws, prob)
        named = dict(zip(map(str, both), groups, strict=True))
        cautions = self._cautions(named, survey_groups.differing_columns(first, second))
        cautions += survey_groups.interaction_cautions(self._survey, first, second)
        return self._noted(differences.assign(probability=(draws > 0).mean(axis=0)), cautions)

    def share_of_gdp(
        self, reported_income: Any, prob: float = 0.9, *, by: str | None = None
    ) -> pd.DataFrame:
        """The income that households hide, in percent of official GDP.

        It is hidden over reported income, times `reported_income`. It misses the profits that firms
        hide, and the rich who do not answer surveys.

        Parameters
        ----------
        reported_income : float, Prior or dict
            The income that all households report, in percent of official GDP. A mapping gives
            each group's own.
        prob : float, default 0.9
            The probability of the credible intervals.
        by : str, optional
            A column whose groups each get a row. Their shares add up to the whole, unless they are
            waves or a column "country", which each have a GDP of their own.

        Returns
        -------
        DataFrame
            The `mean`, standard deviation `sd`, and interval from `lower` to `upper`, with a row
            for each group.
        """
        grouping = None if by is None else self._grouping(by)
        shares = reported_shares(
            reported_income, grouping, len(self._estimates()), self._rng("gdp")
        )
        if grouping is None:
            hidden = self._estimates()[:, [1]]
        elif shares.shape[1] > 1 or has_own_gdp(grouping):
            hidden = self._measures_by(grouping)[..., 1]
        else:
            hidden = self._totals_by(grouping).parts(self._sampling_error, self._rng("totals"))
        return self._of_economy(grouping, hidden * shares, prob)

    def as_benchmarks(self, reported_income: Any, unit: str, time: Any = None) -> pd.DataFrame:
        """The share of GDP as rows of benchmarks, which `Anchored` takes as evidence.

        Join them to a table that has concepts, such as ``bs.examples.national_accounts()``.

        Parameters
        ----------
        reported_income : float, Prior or dict
            The income that households report, in percent of official GDP, or a mapping by wave.
        unit : str
            The survey's country.
        time : int or dict, optional
            The survey's year. If it has waves that are not years, a mapping from them to years.

        Returns
        -------
        DataFrame
            A row for each wave, with `unit`, `time`, the estimate's mean as `value`, its standard
            deviation `sd`, `source` and `concept`. The concept "household_survey" tells the model
            that the figure may lie well above or below the total that offices measure.
        """
        if reason := self._why_no_evasion():
            raise InputError(
                f"This fit gives no evidence of a shadow economy, since {reason}. It cannot serve "
                "as a benchmark."
            )
        waves = self._survey.waves
        table = self.share_of_gdp(reported_income, by=waves.column if waves else None)
        table["time"] = years_of(waves, time)
        if (negative := table["mean"] <= 0).any():
            message = f"The estimate is not above zero in {listing(table['time'][negative])}"
            warn(f"{message}, and is left out, since a benchmark must be positive.", CheckWarning)
        is_one = waves and pd.api.types.is_scalar(time) and time is not None
        table = table[
            ~negative & (table["time"].map(label_of) == label_of(time) if is_one else True)
        ]
        rows = {"unit": unit, "time": table["time"], "value": table["mean"], "sd": table["sd"]}
        source = f"household survey, {self._name}{self._simulated_label}"
        return pd.DataFrame(rows).assign(source=source, concept=HOUSEHOLD_SURVEY)

    def money(
        self, prob: float = 0.9, *, by: str | None = None, households: Any = None
    ) -> pd.DataFrame:
        """The income that the population's households hide, in the survey's currency and period.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        by : str, optional
            A column whose groups each get a row. By default, the waves in `varies_by` do.
        households : float or dict, optional
            The population's number of households, or a mapping by wave. By default it is the sum of
            the weights of the households that were used.

        Returns
        -------
        DataFrame
            The `mean`, standard deviation `sd`, interval from `lower` to `upper`, and the number of
            `households` that the row stands for.
        """
        return self.tax_lost(100, prob, by=by, households=households)

    def tax_lost(
        self, rate: Any, prob: float = 0.9, *, by: str | None = None, households: Any = None
    ) -> pd.DataFrame:
        """The tax on hidden income, household by household, if it would still be earned when taxed.

        Parameters
        ----------
        rate : float, str or dict
            A flat rate in percent, a column of each household's rate, or a schedule from the income
            at which each bracket starts to its rate, as in ``{10_000: 20, 40_000: 40}``. A schedule
            is applied to the household's income as the survey gives it. A mapping whose keys are
            the waves, or the groups of `by`, gives each its own flat rate.
        prob : float, default 0.9
            The probability of the credible intervals.
        by : str, optional
            A column whose groups each get a row. By default, the waves in `varies_by` do.
        households : float or dict, optional
            The population's number of households, or a mapping by wave. By default it is the sum of
            the weights of the households that were used.

        Returns
        -------
        DataFrame
            The `mean`, standard deviation `sd`, and interval from `lower` to `upper`, in the
            survey's currency and period, and the number of `households` that the row stands for.
        """
        survey, waves = self._survey, self._survey.waves
        grouping = waves if by is None else self._grouping(by)
        tax = tax_of(rate, survey, grouping)
        weights, cautions = population_weights(survey, grouping, households)
        evasion, error = self._evasion(self._values()), self._sampling_error
        totals, rng = self._totals_by(grouping), self._rng("totals")
        draws = amounts(survey, evasion, totals, grouping, weights, tax, error, rng)
        table = self._of_economy(grouping, draws, prob, cautions)
        table["households"] = np.bincount(grouping.codes, weights) if grouping else weights.sum()
        return table

    def plot(self, by: str | None = None) -> "Figure":
        """Draw how well the model describes the households, or what each group hides.

        Parameters
        ----------
        by : str, optional
            A column whose groups are compared. Waves are joined into a path.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        if by is None:
            return self._model_plot()
        from bayes_shadow.report.survey_plots import groups_plot

        grouping = self._grouping(by)
        for caution in self._cautions_by(grouping):
            warn(caution, CheckWarning)
        draws, notice = self._measures_by(grouping)[..., 2], display.notice(self._checks)
        is_path = self._waves is not None and self._waves.column == by
        return groups_plot(grouping, is_path, draws, self._title(), notice)

    def _grouping(self, column: str) -> Grouping:
        return Grouping.read(self._survey.table, column)

    @property
    def _waves(self) -> Grouping | None:
        """The waves, if their order is known."""
        waves = self._survey.waves
        return waves if waves and waves.is_in_order_of_time else None

    def _totals(self, groups: Sequence[np.ndarray], selections: Sequence[Any]) -> Totals:
        return survey_groups.group_totals(
            self._design, self._evasion(self._values()), groups, selections
        )

    def _totals_by(self, grouping: Grouping | None) -> Totals:
        if grouping is None:
            return self._totals([np.arange(len(self._survey))], [{}])
        if self._waves and grouping.column == self._waves.column:
            return self._totals_by_wave
        return self._totals(
            grouping.members, [{grouping.column: label} for label in grouping.labels]
        )

    @cached_property
    def _totals_by_wave(self) -> Totals:
        waves = self._waves
        assert waves is not None
        return self._totals(waves.members, [{waves.column: label} for label in waves.labels])

    def _measures_by(self, grouping: Grouping) -> np.ndarray:
        return self._totals_by(grouping).measures(self._sampling_error, self._rng("totals"))

    def _of_economy(
        self,
        grouping: Grouping | None,
        draws: np.ndarray,
        prob: float,
        cautions: Sequence[str] = (),
    ) -> pd.DataFrame:
        table, cautions = summarise(draws, prob), list(cautions)
        if grouping is not None:
            table.insert(0, grouping.column, grouping.levels, allow_duplicates=True)
            cautions += self._cautions_by(grouping)
        if reason := self._why_no_evasion():
            cautions.append(f"This figure should not be read as evasion, since {reason}.")
        return self._noted(table, cautions, ["level"] if grouping is None else ALL)

    def _noted(
        self, table: pd.DataFrame, cautions: Sequence[str], answers: Sequence[str] = ALL
    ) -> pd.DataFrame:
        if cautions:
            table.attrs["note"] = " ".join(cautions)
            warn(table.attrs["note"], CheckWarning)
        return self._shown(table, answers)

    def _cautions_by(self, grouping: Grouping) -> list[str]:
        groups = dict(zip(grouping.labels, grouping.members, strict=True))
        return self._cautions(groups, [grouping.column], grouping.column)

    def _cautions(
        self, groups: Mapping[str, np.ndarray], names: Sequence[str], column: str = ""
    ) -> list[str]:
        cautions = survey_groups.composition_cautions(self._survey, self._hiding_columns, names)
        return cautions + survey_groups.thin_cautions(self._survey, groups, column)

    def _unanswered(self) -> dict[str, str]:
        change = (
            "To estimate changes over time from a survey with waves, call their column 'wave' and "
            "name it in varies_by=."
        )
        if waves := self._survey.waves:
            change = (
                f"The order of the waves is not known. Make {waves.column!r} an ordered category."
            )
        return ({} if self._waves else {"change": change}) | {"scenario": ""}

    def _caveats(self) -> dict[str, str]:
        groups = [
            grouping.column
            for grouping in self._survey.groupings
            if grouping is not self._survey.waves
        ]
        ranking = (
            f"You can compare groups with shadow(by={groups[0]!r}) or contrast()."
            if groups
            else "To compare regions or other groups, name their column in varies_by=."
        )
        return {"ranking": ranking}

    def _change(self, waves: Grouping) -> str:
        last, error = len(waves.levels) - 1, self._sampling_error
        change = self._totals_by_wave.difference(last, 0, error, self._rng("totals"))[:, 2]
        return survey_groups.change_in_words(waves, change)

    @property
    def _is_above_zero(self) -> bool:
        return bool((self._estimates()[:, 2] > 0).mean() >= 0.95)

    @property
    def _is_below_zero(self) -> bool:
        return bool((self._estimates()[:, 2] < 0).mean() > 0.95)

    @property
    @abstractmethod
    def _hiding_columns(self) -> list[str]:
        """The columns by which the model lets hiding differ."""

    @abstractmethod
    def _why_no_evasion(self) -> str | None:
        """Why the estimate must not be read as evasion, if it must not."""

    @abstractmethod
    def _model_plot(self) -> "Figure": ...

    def _thumbnail(self) -> "Figure":
        return self.plot(self._waves.column if self._waves else None)

    def _cover(self) -> "Figure":
        return self._thumbnail()

    def _tables(self) -> dict[str, pd.DataFrame]:
        with filtered(CheckWarning):
            by_group = [self.shadow(by=grouping.column) for grouping in self._survey.groupings]
        names = [f"shadow_by_group{f'_{k + 1}' * (k > 0)}" for k in range(len(by_group))]
        return super()._tables() | dict(zip(names, by_group, strict=True))

    def _report_pictures(self, outside: Any) -> list[str]:
        pieces = []
        for name in (grouping.column for grouping in self._survey.groupings):
            pieces.append(page.picture(self.plot(name), f"Unreported income by {name}"))
            pieces.append(page.folded(f"The figures by {name}", page.table(self.shadow(by=name))))
        return pieces + super()._report_pictures(outside)

    @abstractmethod
    def _evasion(self, values: Values) -> Iterator[Evasion]: ...

    @abstractmethod
    def _log_density(self, values: Values) -> Iterator[np.ndarray]:
        """Unweighted, by (draw, household), in chunks of households."""

    def _weighted_log_density(self) -> np.ndarray:
        limits.require_room(len(self._survey), len(self._estimates()))
        density = np.hstack(list(self._log_density(self._unadjusted())))
        density *= self._survey.weights
        return density

    def _total_log_likelihood(self) -> np.ndarray:
        weights, total = self._survey.weights, np.zeros(len(self._estimates()))
        for part in self._log_density(self._unadjusted()):
            total += part @ weights[: part.shape[1]]
            weights = weights[part.shape[1] :]
        return total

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
        influence = self._influence(
            {name: array[some] for name, array in self._unadjusted().items()}
        )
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
        return {name: extras.get(f"unadjusted_{name}", array) for name, array in draws.items()}

    def _unadjusted(self) -> Values:
        return {name: pooled(array) for name, array in self._sampled().items()}

    def _clusters(self, rows: list[str]) -> np.ndarray:
        return self._survey.plan.cluster

    def _headline_draws(self) -> tuple[str, np.ndarray]:
        pooled = " over all waves" * bool(self._survey.waves)
        return f"unreported income{pooled}, {self._measure}", self._estimates()[:, -1]

    def _estimates(self) -> np.ndarray:
        return pooled(self._record.extras["measures"])

    @property
    def _observed_rows(self) -> list[str]:
        return [str(label) for label in self._survey.table.index]

    def _title(self) -> str:
        finding = "; no evidence of evasion" if self._why_no_evasion() else ""
        return f"{self._name}: {len(self._survey):,} households{self._simulated_label}{finding}"

    def _headline(self) -> str:
        draws, when = self._estimates(), " over all waves" * bool(self._survey.waves)
        if reason := self._why_no_evasion():
            figure = display.with_interval(draws[:, 2], "% of total income")
            return (
                f"These data give no evidence of evasion, since {reason}. The model's figure, "
                f"{figure}, should not be quoted as hidden income."
            )
        if waves := self._waves:
            draws, when = (
                self._measures_by(waves)[:, -1],
                f" in {survey_groups.wave_in_words(waves, -1)}",
            )
            if np.quantile(draws[:, 2], 0.05) <= 0:
                figure = display.with_interval(draws[:, 2], "% of total income")
                return f"There is no clear evasion{when}: the estimate is {figure}."
        hidden = display.with_interval(draws[:, 2], "% of their income")
        relative = display.with_interval(draws[:, 1], "%", "")
        return f"Households hid {hidden}{when}, which is {relative} of what they reported."

    def _definition(self) -> str:
        outside = (
            "This leaves out the profits that firms hide, and those who do not answer surveys."
        )
        change = [self._change(self._waves)] if self._waves else []
        return " ".join(change if self._why_no_evasion() else [*change, outside])

    def _key_term(self) -> Terms:
        return {(ESTIMATE, "hidden income, % of total income"): self._estimates()[:, 2]}

    def _table_notes(self) -> list[str]:
        reason = self._why_no_evasion()
        caution = f"This figure should not be read as evasion, since {reason}."
        return [caution] * bool(reason) + self._remarks()
