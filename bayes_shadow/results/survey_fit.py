"""A fit whose result is the share of household income that goes unreported."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.concepts import HOUSEHOLD_SURVEY
from bayes_shadow.data.groupings import Grouping, label_of, selected
from bayes_shadow.data.survey import MEASURES
from bayes_shadow.errors import CheckWarning, InputError, listing, warn
from bayes_shadow.report import display, page
from bayes_shadow.results import survey_groups
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.doubts import noted, shown
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.summaries import labelled, summarise
from bayes_shadow.results.survey_money import (
    amounts,
    has_own_gdp,
    population_weights,
    reported_shares,
    tax_of,
    years_of,
)
from bayes_shadow.results.survey_posterior import SurveyPosterior
from bayes_shadow.shared_state import filtered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SurveyFit(Fit):
    """What `fit` returns for a household survey: the share of income that goes unreported.

    Print it first, since its summary says whether the figure can be read as evasion. Then call
    `shadow`, and `share_of_gdp`, `money` or `tax_lost` for the whole economy.
    """

    _posterior: SurveyPosterior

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
        posterior = self._posterior
        if by is None:
            table = labelled({"measure": MEASURES}, posterior.estimates(), prob)
            return shown(posterior, table, ["level"])
        grouping = self._grouping(by)
        draws = posterior.measures_by(grouping)
        labels = pd.MultiIndex.from_product([grouping.levels, MEASURES]).to_frame(index=False)
        labels.columns = pd.Index([by, "measure"])
        table = labelled(labels, draws.reshape(len(draws), -1), prob)
        return noted(posterior, table, self._cautions_by(grouping))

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
        posterior = self._posterior
        table, both = posterior.survey.table, (first, second)
        groups = [selected(table, selection) for selection in both]
        totals = posterior.totals(groups, both)
        draws = totals.difference(0, 1, posterior.sampling_error, posterior.rng("totals"))
        differences = labelled({"measure": MEASURES}, draws, prob)
        named = dict(zip(map(str, both), groups, strict=True))
        cautions = self._cautions(named, survey_groups.differing_columns(first, second))
        cautions += survey_groups.interaction_cautions(posterior.survey, first, second)
        return noted(posterior, differences.assign(probability=(draws > 0).mean(axis=0)), cautions)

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
        posterior = self._posterior
        grouping = None if by is None else self._grouping(by)
        estimates = posterior.estimates()
        shares = reported_shares(reported_income, grouping, len(estimates), posterior.rng("gdp"))
        if grouping is None:
            hidden = estimates[:, [1]]
        elif shares.shape[1] > 1 or has_own_gdp(grouping):
            hidden = posterior.measures_by(grouping)[..., 1]
        else:
            totals = posterior.totals_by(grouping)
            hidden = totals.parts(posterior.sampling_error, posterior.rng("totals"))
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
        posterior = self._posterior
        if reason := posterior.why_no_evasion():
            raise InputError(
                f"This fit gives no evidence of a shadow economy, since {reason}. It cannot serve "
                "as a benchmark."
            )
        waves = posterior.survey.waves
        table = self.share_of_gdp(reported_income, by=waves.column if waves else None)
        table["time"] = years_of(waves, time)
        if (negative := table["mean"] <= 0).any():
            message = f"The estimate is not above zero in {listing(table['time'][negative])}"
            warn(f"{message}, and is left out, since a benchmark must be positive.", CheckWarning)
        table = table[~negative]
        if waves and pd.api.types.is_scalar(time) and time is not None:
            table = table[table["time"].map(label_of) == label_of(time)]
        rows = {"unit": unit, "time": table["time"], "value": table["mean"], "sd": table["sd"]}
        source = f"household survey, {posterior.name}{posterior.simulated_label}"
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
        survey = self._posterior.survey
        grouping = survey.waves if by is None else self._grouping(by)
        tax = tax_of(rate, survey, grouping)
        weights, cautions = population_weights(survey, grouping, households)
        draws = amounts(self._posterior, grouping, weights, tax)
        table = self._of_economy(grouping, draws, prob, cautions)
        table["households"] = np.bincount(grouping.codes, weights) if grouping else weights.sum()
        return table

    def plot(self, by: str | None = None, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw how well the model describes the households, or what each group hides.

        Parameters
        ----------
        by : str, optional
            A column whose groups are compared. Waves are joined into a path.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        posterior = self._posterior
        if by is None:
            return self._model_plot(ax, labels)
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.survey_plots import groups_plot

        grouping = self._grouping(by)
        for caution in self._cautions_by(grouping):
            warn(caution, CheckWarning)
        draws, notice = posterior.measures_by(grouping)[..., 2], display.notice(posterior.checks)
        is_path = posterior.waves is not None and posterior.waves.column == by
        return groups_plot(Canvas(ax, labels), grouping, is_path, draws, posterior.title(), notice)

    def _grouping(self, column: str) -> Grouping:
        return Grouping.read(self._posterior.survey.table, column)

    def _of_economy(
        self, grouping: Grouping | None, draws: np.ndarray, prob: float, notes: Sequence[str] = ()
    ) -> pd.DataFrame:
        table, cautions = summarise(draws, prob), list(notes)
        if grouping is not None:
            table.insert(0, grouping.column, grouping.levels, allow_duplicates=True)
            cautions += self._cautions_by(grouping)
        if reason := self._posterior.why_no_evasion():
            cautions.append(f"This figure should not be read as evasion, since {reason}.")
        return noted(self._posterior, table, cautions, ["level"] if grouping is None else ALL)

    def _cautions_by(self, grouping: Grouping) -> list[str]:
        groups = dict(zip(grouping.labels, grouping.members, strict=True))
        return self._cautions(groups, [grouping.column], grouping.column)

    def _cautions(
        self, groups: Mapping[str, np.ndarray], names: Sequence[str], column: str = ""
    ) -> list[str]:
        survey, varied = self._posterior.survey, self._posterior.hiding_columns
        cautions = survey_groups.composition_cautions(survey, varied, names)
        return cautions + survey_groups.thin_cautions(survey, groups, column)

    @abstractmethod
    def _model_plot(self, ax: Any, labels: Any) -> "Figure": ...

    def _thumbnail(self) -> "Figure":
        return self.plot(self._posterior.waves.column if self._posterior.waves else None)

    def _cover(self) -> "Figure":
        return self._thumbnail()

    def _tables(self) -> dict[str, pd.DataFrame]:
        groupings = self._posterior.survey.groupings
        with filtered(CheckWarning):
            by_group = [self.shadow(by=grouping.column) for grouping in groupings]
        names = [f"shadow_by_group{f'_{k + 1}' * (k > 0)}" for k in range(len(by_group))]
        return super()._tables() | dict(zip(names, by_group, strict=True))

    def _report_pictures(self, outside: Any) -> list[str]:
        pieces = []
        for name in (grouping.column for grouping in self._posterior.survey.groupings):
            pieces.append(page.picture(self.plot(name), f"Unreported income by {name}"))
            pieces.append(page.folded(f"The figures by {name}", page.table(self.shadow(by=name))))
        return pieces + super()._report_pictures(outside)
