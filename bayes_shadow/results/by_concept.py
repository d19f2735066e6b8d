"""The tables and charts of an estimate in parts, each for the total or for one part."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import country_codes
from bayes_shadow.data.concepts import CONCEPTS
from bayes_shadow.data.countries import iso3_in_any_language
from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.errors import DataWarning, InputError, listing, require_count, warn
from bayes_shadow.results.country import Country
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.parts_posterior import PartsPosterior
from bayes_shadow.results.path_estimate import PathEstimate, contributions
from bayes_shadow.results.scores import Scores
from bayes_shadow.results.summaries import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ByConcept(PathEstimate):
    """An estimate of the informal sector, the underground economy and their total.

    ``bs.world()`` gives one, and so does `Anchored` if its benchmarks have concepts. Call `country`
    for one country's summary, or `shadow` for all. The figures are in percent of official GDP. The
    two parts add up to the total in every draw, unless `kind` is "measured". Methods without a
    `concept` are about the total.
    """

    _posterior: PartsPosterior

    def shadow(self, prob: float = 0.9, *, concept: str = "total", **options: Any) -> pd.DataFrame:
        """The estimate for every country and period, in percent of official GDP.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            `unit` and `time` pick countries and periods. ``kind="measured"`` gives what a
            statistical office would report, which adds its own errors to the estimate.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`. A column `flag` marks the rows that lie
            beyond every benchmark, and those whose causes had to be filled in.

        Examples
        --------
        >>> len(bs.world().shadow(concept="informal_sector", unit="India"))
        29
        """
        return PathEstimate.shadow(self._of(concept), prob, **options)

    def average(self, *arguments: Any, concept: str = "total", **options: Any) -> pd.DataFrame:
        """The average estimate over some countries and periods, in percent of official GDP.

        Parameters
        ----------
        *arguments
            `unit` and `time`, the countries and the periods; by default, all.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name; `weights`, a column to weight the average by; `prob`, the probability of
            the interval (0.9); and `kind`, as in `shadow`.

        Returns
        -------
        DataFrame
            One row, with the `mean`, standard deviation `sd`, and interval from `lower` to `upper`.
        """
        return PathEstimate.average(self._of(concept), *arguments, **options)

    def contrast(self, *arguments: Any, concept: str = "total", **options: Any) -> pd.DataFrame:
        """The difference between two countries, periods or groups, in points of official GDP.

        Parameters
        ----------
        *arguments
            `first` and `second`. Each is a country, a list of countries, or a selection such as
            ``{"unit": "POL", "time": 2012}``. Several rows stand for their average.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name; `weights`, a column to weight the averages by; `prob`, the probability of
            the interval (0.9); and `kind`, as in `shadow`.

        Returns
        -------
        DataFrame
            One row for `first` less `second`, with the `mean`, standard deviation `sd`, interval
            from `lower` to `upper`, and the `probability` that the difference is positive.
        """
        return PathEstimate.contrast(self._of(concept), *arguments, **options)

    def contributions(
        self, *arguments: Any, concept: str = "total", **options: Any
    ) -> pd.DataFrame:
        """Split an estimate, or its change, among the causes and the country's own figures.

        The parts describe how countries with such causes differ. They are not effects of policy.

        Parameters
        ----------
        *arguments
            `unit` and `time`, the countries and the periods to average over; by default, all.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name; `since`, an earlier period, for the change from it to `time`; and `prob`,
            the probability of the credible intervals (0.9).

        Returns
        -------
        DataFrame
            A row for each `term`, with the `mean`, standard deviation `sd`, and interval from
            `lower` to `upper`, in points of GDP. The terms are the level "at average causes", each
            cause, the country's "own official figures" and the "unexplained" rest, and their means
            add up to the "total". A calibrated estimate from cash has its level and its
            determinants instead.

        Examples
        --------
        >>> bs.world().contributions("Poland", 2024, since=2014)["term"].tolist()[-3:]
        ['own official figures', 'unexplained', 'total']
        """
        return contributions(self._posterior.of(concept), *arguments, **options)

    def against(self, *arguments: Any, concept: str = "total", **options: Any) -> Scores:
        """Score the estimates against direct measurements of one concept, with no refit.

        Parameters
        ----------
        *arguments
            `benchmarks`, a table of `unit`, `time` and `value`, and optionally `sd`, `source` and
            `concept`; then `prob`, the probability of the intervals (0.9).
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name, and `kind`, which by default is "measured".

        Returns
        -------
        Scores
            The error, rank correlation and coverage. Print it, or call `table` or `plot`.
        """
        return PathEstimate.against(self._of(concept), *arguments, **options)

    def money(self, *arguments: Any, concept: str = "total", **options: Any) -> pd.DataFrame:
        """The shadow economy in money: its share times official GDP.

        Parameters
        ----------
        *arguments
            `prob`, the probability of the credible intervals (0.9).
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            That by name; `gdp`, official GDP in any currency, as a column, a number or a mapping by
            country; and `unit` and `time`, the countries and periods that it is for. ``bs.world()``
            uses each country's latest GDP in US dollars by default.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`) that has a GDP, with the `mean`,
            standard deviation `sd`, and interval from `lower` to `upper`, in the currency of `gdp`.
        """
        return PathEstimate.money(self._of(concept), *arguments, **options)

    def tax_lost(
        self, *arguments: Any, concept: str = "underground", **options: Any
    ) -> pd.DataFrame:
        """The tax on the underground economy, if it would all still be produced once taxed.

        Parameters
        ----------
        *arguments
            `rate`, the tax rate in percent, as a number, a column or a mapping by country; then
            `prob`, the probability of the credible intervals (0.9).
        concept : {"underground", "informal_sector", "total"}, default "underground"
            The part that is taxed. The default leaves out the informal sector, since subsistence
            farms owe no tax.
        **options
            Those by name, and `gdp`, `unit` and `time`, as in `money`.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`) that has a GDP, with the `mean`,
            standard deviation `sd`, and interval from `lower` to `upper`, in the currency of `gdp`.
        """
        return PathEstimate.tax_lost(self._of(concept), *arguments, **options)

    def plot(self, *arguments: Any, concept: str = "total", **options: Any) -> "Figure":
        """Draw a fan chart for each country, with its benchmarks.

        Parameters
        ----------
        *arguments
            `unit`, the country or countries to draw; by default, all.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            That by name; `prob`, the probability of the wider band (0.9); `kind`, as in
            `shadow`; `ax`, your own axes; and `labels`, your own names.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        return PathEstimate.plot(self._of(concept), *arguments, **options)

    def plot_map(self, *arguments: Any, concept: str = "total", **options: Any) -> "Figure":
        """Draw world maps of the estimate and of the width of its interval.

        Parameters
        ----------
        *arguments
            `time`, the period; by default, each country's latest.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            That by name; `prob`, the probability of the interval (0.9); `ax`, two axes of your own;
            and `labels`, your own names.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        return PathEstimate.plot_map(self._of(concept), *arguments, **options)

    def country(self, name: str, *, tax_rate: float = 20) -> Country:
        """One country's latest figure, its parts, and the amounts in dollars.

        Parameters
        ----------
        name : str
            The country's name, in English or another common language, or its ISO code.
        tax_rate : float, default 20
            The rate, in percent, at which the summary works out the tax lost.

        Returns
        -------
        Country
            It prints as a summary, and has `table`, `plot`, `benchmarks` and `report`.

        Examples
        --------
        >>> print(bs.world().country("Poland"))
        Poland: the shadow economy was ...
        """
        posterior = self._posterior
        if isinstance(name, str) and posterior.panel.unit_names == [SINGLE_UNIT]:
            code = iso3_in_any_language(name)
            name = SINGLE_UNIT if code and [code] == country_codes(posterior.panel) else name
        numbers = np.unique(posterior.panel.code[posterior.panel.select(name)])
        if name is None or len(numbers) > 1:
            raise InputError("country takes one country. For several, use shadow(unit=[...]).")
        return Country(posterior, int(numbers[0]), tax_rate)

    def draws(self, count: int = 100) -> pd.DataFrame:
        """Whole paths for all countries, to carry the uncertainty into your own regressions.

        Run the regression once for each draw, and pool the results. The paths were estimated from
        the causes, so a regression on those partly recovers our own model; a warning names them.

        Parameters
        ----------
        count : int, default 100
            The number of draws.

        Returns
        -------
        DataFrame
            A row for each `draw`, country (`unit`) and period (`time`), with the `total`,
            `informal_sector` and `underground` in percent of official GDP. ``attrs["causes"]``
            lists the variables that went into them.

        Examples
        --------
        >>> bs.world().draws(10)["draw"].nunique()
        10
        """
        posterior = self._posterior
        most = int(np.prod(posterior.record.shape))
        picked = thinned(most, require_count("count", count, 1, most))
        labels = posterior.panel.labels()
        table = labels.iloc[np.tile(np.arange(len(labels)), count)].reset_index(drop=True)
        table.insert(0, "draw", np.repeat(np.arange(count), len(labels)))
        for concept in CONCEPTS:
            table[concept] = posterior.of(concept).draws()[picked].ravel()
        inputs = posterior.predictors()
        table.attrs["causes"] = inputs
        table.attrs["note"] = (
            f"These draws were estimated from {listing(inputs, 30)}. Regressing them on those "
            "variables, or on closely related ones, only recovers the model and gives no new "
            "evidence."
        )
        warn(table.attrs["note"], DataWarning)
        return shown(posterior, table)

    def _of(self, concept: str) -> Self:
        return type(self)(self._posterior.of(concept))
