"""Tables, fan charts and maps from draws of a path for each country."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import (
    benchmark_cautions,
    benchmark_table,
    in_units_of,
    place_benchmarks,
)
from bayes_shadow.data.concepts import in_percent_of_gdp
from bayes_shadow.data.countries import as_countries
from bayes_shadow.errors import CheckWarning, DataWarning, InputError, is_number, listing, warn
from bayes_shadow.report import display
from bayes_shadow.results.conversions import left_out_of_money
from bayes_shadow.results.doubts import shown, shown_by_row, shown_for
from bayes_shadow.results.estimate import Estimate
from bayes_shadow.results.path_posterior import PathPosterior
from bayes_shadow.results.path_report import path_pictures, period_of, ranking_table
from bayes_shadow.results.scores import Scores, predictions
from bayes_shadow.results.summaries import labelled, summarise, thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_THUMBNAIL_UNITS = 12


class PathEstimate(Estimate):
    """An estimate for each country and period, from a fit, `from_draws` or ``bs.world()``.

    Print it, and then call `shadow` or `plot`. Every figure is worked out draw by draw, so its
    interval allows for the correlation between countries and periods. In a model without a latent
    error, the "posterior", "fitted" and "predictive" paths are the same.
    """

    _posterior: PathPosterior

    def shadow(
        self,
        prob: float = 0.9,
        *,
        kind: str = "posterior",
        official: Any = None,
        unit: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """The shadow economy in each country and period, in percent of GDP.

        An estimate from cash is a share of GDP including unrecorded output. An anchored or
        calibrated one is a share of the GDP that its benchmarks refer to.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        kind : {"posterior", "fitted", "predictive", "measured"}, default "posterior"
            The path given all the data, from the causes alone, from the causes and a fresh latent
            error, or (for an anchored estimate) as a new source would report it.
        official : float, str or dict, optional
            Converts an estimate from cash to percent of official GDP. Give the percent of official
            GDP that the statistical office already adds for the shadow economy (0 for none), as a
            number, a column or a mapping by country.
        unit : str or list of str, optional
            The countries, by name or code; by default, all.
        time : int, str or list, optional
            The periods; by default, all. A year covers all its quarters or months.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`. If a diagnostic flags some observations, or
            their causes were filled in, a column `flag` says so.
        """
        posterior = self._posterior
        rows = slice(None) if unit is None and time is None else posterior.panel.select(unit, time)

        def draws_of(fit: PathPosterior) -> np.ndarray:
            return fit.draws(kind, official)[:, rows]

        table = labelled(posterior.panel.labels()[rows], draws_of(posterior), prob)
        sources = posterior.sources()
        table = with_sources(table, None if sources is None else sources[rows])
        return shown_by_row(posterior, table, rows, draws_of)

    def money(
        self,
        prob: float = 0.9,
        *,
        gdp: Any = None,
        official: Any = None,
        unit: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """The shadow economy in money.

        An estimate from cash comes on top of official GDP, so a share s gives GDP x s / (100 - s).
        An anchored or calibrated one lies inside it, and gives GDP x s / 100.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        gdp : str, float or dict
            Official GDP in the currency that you want, as a column, a number or a mapping by
            country. Rows without it are left out. `Tanzi` takes its column of income by default.
        official : float, str or dict, optional
            For an estimate from cash, the percent of official GDP that the statistical office
            already adds for the shadow economy. By default it adds none.
        unit : str or list of str, optional
            The countries, by name or code; by default, all.
        time : int, str or list, optional
            The periods; by default, all. A year covers all its quarters or months.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`, in the currency of `gdp`.

        Examples
        --------
        >>> bs.world().money(unit="Poland")["time"].tolist()
        [2024]
        """
        return self._in_money(None, prob, gdp, official, unit, time)

    def tax_lost(
        self,
        rate: Any,
        prob: float = 0.9,
        *,
        gdp: Any = None,
        official: Any = None,
        unit: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """The tax on the shadow economy, if all of it would still be produced once it was taxed.

        Parameters
        ----------
        rate : float, str or dict
            The tax rate in percent, as a number, a column or a mapping by country.
        prob : float, default 0.9
            The probability of the credible intervals.
        gdp : str, float or dict
            Official GDP in the currency that you want, as a column, a number or a mapping by
            country. Rows without it are left out. `Tanzi` takes its column of income by default.
        official : float, str or dict, optional
            For an estimate from cash, the percent of official GDP that the statistical office
            already adds for the shadow economy. By default it adds none.
        unit : str or list of str, optional
            The countries, by name or code; by default, all.
        time : int, str or list, optional
            The periods; by default, all. A year covers all its quarters or months.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`, in the currency of `gdp`.

        Examples
        --------
        >>> len(bs.world().tax_lost(20, unit=["Poland", "Peru"]))
        2
        """
        return self._in_money(self._posterior.tax_rates(rate), prob, gdp, official, unit, time)

    def average(
        self,
        unit: Any = None,
        time: Any = None,
        *,
        weights: str | None = None,
        prob: float = 0.9,
        kind: str = "posterior",
        official: Any = None,
    ) -> pd.DataFrame:
        """The average estimate over some countries and periods.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries, by name or code; by default, all.
        time : int, str or list, optional
            The periods; by default, all. A year covers all its quarters or months.
        weights : str, optional
            A column to weight the average by, such as GDP. By default the rows count equally.
        prob : float, default 0.9
            The probability of the credible intervals.
        kind : {"posterior", "fitted", "predictive", "measured"}, default "posterior"
            The path given all the data, from the causes alone, from the causes and a fresh latent
            error, or (for an anchored estimate) as a new source would report it.
        official : float, str or dict, optional
            Converts an estimate from cash to percent of official GDP. Give the percent of official
            GDP that the statistical office already adds for the shadow economy (0 for none), as a
            number, a column or a mapping by country.

        Returns
        -------
        DataFrame
            One row, with the `mean`, standard deviation `sd`, and interval from `lower` to `upper`.
        """
        posterior = self._posterior
        row_weights = posterior.row_weights({"unit": unit, "time": time}, weights)

        def draws_of(fit: PathPosterior) -> np.ndarray:
            return np.asarray(fit.draws(kind, official) @ row_weights[:, None])

        table = summarise(draws_of(posterior), prob)
        return shown_for(posterior, table, row_weights, "level", draws_of)

    def contrast(
        self,
        first: Any,
        second: Any,
        *,
        weights: str | None = None,
        prob: float = 0.9,
        kind: str = "posterior",
        official: Any = None,
    ) -> pd.DataFrame:
        """The difference between two countries, periods or groups of them.

        If the interval of a change leaves out a source of error, a `CheckWarning` says so.

        Parameters
        ----------
        first, second : str, list of str or dict
            Each is a country, a list of countries, or a selection such as
            ``{"unit": "POL", "time": 2012}``. Several rows stand for their average.
        weights : str, optional
            A column to weight the average by, such as GDP. By default the rows count equally.
        prob : float, default 0.9
            The probability of the credible intervals.
        kind : {"posterior", "fitted", "predictive", "measured"}, default "posterior"
            The path given all the data, from the causes alone, from the causes and a fresh latent
            error, or (for an anchored estimate) as a new source would report it.
        official : float, str or dict, optional
            Converts an estimate from cash to percent of official GDP. Give the percent of official
            GDP that the statistical office already adds for the shadow economy (0 for none), as a
            number, a column or a mapping by country.

        Returns
        -------
        DataFrame
            One row for `first` less `second`, with the `mean`, standard deviation `sd`, interval
            from `lower` to `upper`, and the `probability` that the difference is positive. In an
            average over specifications it can be exactly zero, which counts as not positive.
        """
        posterior = self._posterior
        row_weights = posterior.row_weights(first, weights) - posterior.row_weights(second, weights)

        def draws_of(fit: PathPosterior) -> np.ndarray:
            difference = fit.draws(kind, official) @ row_weights[:, None]
            # Rounding error in a tie is no difference.
            return np.where(np.abs(difference) < 1e-10, 0, difference)

        difference = draws_of(posterior)
        table = summarise(difference, prob).assign(probability=(difference > 0).mean())
        return shown_for(posterior, table, row_weights, "ranking", draws_of)

    def decomposition(self, prob: float = 0.9, *, kind: str = "posterior") -> pd.DataFrame:
        """Split the estimate's variance over the panel into that between and within countries.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        kind : {"posterior", "fitted", "predictive", "measured"}, default "posterior"
            The path given all the data, from the causes alone, from the causes and a fresh latent
            error, or (for an anchored estimate) as a new source would report it.

        Returns
        -------
        DataFrame
            A row for each `component`, "between" and "within", with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper` of its percent of the variance.
        """
        posterior = self._posterior
        draws, panel = posterior.draws(kind), posterior.panel
        means = panel.means(draws.T).T
        between = (means - draws.mean(axis=1, keepdims=True)) ** 2 @ panel.sizes
        within = sum(draws[:, rows].var(axis=1) * (rows.stop - rows.start) for rows in panel.slices)
        shares = 100 * np.column_stack([between, within]) / (between + within)[:, None]
        table = labelled({"component": ["between", "within"]}, shares, prob)
        return shown(posterior, table, ["ranking", "change"])

    def bounds(self, *, kind: str = "posterior") -> pd.DataFrame:
        """The probability that the estimate takes an impossible value.

        Parameters
        ----------
        kind : {"posterior", "fitted", "predictive", "measured"}, default "posterior"
            The path given all the data, from the causes alone, from the causes and a fresh latent
            error, or (for an anchored estimate) as a new source would report it.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the probabilities of a value
            `below_zero` and `above_cash_ratio`. The last is empty if the model has no cash ratio.
        """
        posterior = self._posterior
        draws, ceiling = posterior.draws(kind), posterior.cash_ratio()
        above = np.nan if ceiling is None else (posterior.paths(kind) > ceiling).mean(axis=0)
        table = posterior.panel.labels().assign(below_zero=(draws < 0).mean(axis=0))
        return shown(posterior, table.assign(above_cash_ratio=above), ())

    def against(
        self, benchmarks: Any, prob: float = 0.9, *, kind: str | None = None, official: Any = None
    ) -> Scores:
        """Score the estimates against direct measurements, with no refit.

        Parameters
        ----------
        benchmarks : DataFrame
            The columns `unit`, `time` and `value` (in percent of GDP), and optionally `sd`,
            `source`, `concept` and `denominator`. Figures of another concept than the estimate's
            are left out, and shares of value added are converted to shares of GDP.
        prob : float, default 0.9
            The probability of the credible intervals.
        kind : {"posterior", "fitted", "predictive", "measured"}, optional
            The path to score, as in `shadow`. The default is "measured" for an anchored estimate,
            and otherwise "posterior".
        official : float, str or dict, optional
            Converts an estimate from cash to percent of official GDP. Give the percent of official
            GDP that the statistical office already adds for the shadow economy (0 for none), as a
            number, a column or a mapping by country.

        Returns
        -------
        Scores
            The error, rank correlation and coverage. Print it, or call `table` or `plot`.
        """
        posterior = self._posterior
        kind = kind or ("measured" if "measured" in posterior.kinds else "posterior")
        draws, rng = posterior.draws(kind, official), posterior.rng("against")
        panel, concept = posterior.panel, posterior.concept
        given = in_units_of(benchmark_table(benchmarks, by_source=True), panel)
        count = len(given)
        if "concept" in given:
            given = in_percent_of_gdp(given)
            given = given[given["concept"] == concept]
        if given.empty:
            raise InputError(f"No benchmark measures the concept {concept!r}. Give some.")
        placed, unmatched = place_benchmarks(given, panel)
        if not placed:
            raise InputError(
                f"No benchmark ({listing(unmatched)}) falls in the fit's rows. Use its countries "
                f"({listing(panel.unit_names)}) and periods."
            )
        notes = benchmark_cautions(given, placed, panel)
        if others := count - len(given):
            notes.append(f"{others} benchmark(s) of other concepts than {concept!r} are left out.")
        if unmatched:
            notes.append(f"{len(unmatched)} benchmark(s) have no estimate: {listing(unmatched)}.")
        for note in notes:
            warn(note, DataWarning)
        if seen := len(placed.keys() & posterior.benchmarks().keys()):
            notes.append(
                f"The fit was given benchmarks for {seen} of these countries, so this is not an "
                "out-of-sample test."
            )
        tables = []
        for k, figures in sorted(placed.items()):
            estimates = draws[:, panel.slices[k]] @ figures.places.T
            tables.append(predictions(panel.units[k], figures, estimates, prob, rng))
        table = pd.concat(tables, ignore_index=True).assign(test="as fitted", model=posterior.name)
        return Scores(shown(posterior, table, ["level", "ranking"]), posterior.title(), prob, notes)

    def plot(
        self,
        unit: Any = None,
        *,
        prob: float = 0.9,
        kind: str = "posterior",
        official: Any = None,
        ax: Any = None,
        labels: Any = None,
    ) -> "Figure":
        """Draw a fan chart of the estimate over time for each country.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries to draw; by default, all.
        prob : float, default 0.9
            The probability of the wider band; the narrower is 50%.
        kind : {"posterior", "fitted", "predictive", "measured"}, default "posterior"
            The path given all the data, from the causes alone, from the causes and a fresh latent
            error, or (for an anchored estimate) as a new source would report it.
        official : float, str or dict, optional
            Converts an estimate from cash to percent of official GDP. Give the percent of official
            GDP that the statistical office already adds for the shadow economy (0 for none), as a
            number, a column or a mapping by country.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.fan_chart import fan_charts
        from bayes_shadow.report.figure import Canvas

        posterior = self._posterior
        rows = posterior.panel.select(unit)
        return fan_charts(
            Canvas(ax, labels),
            posterior.fans(unit, prob, kind, official),
            title=posterior.title()
            if unit is None
            else f"{posterior.subject()}: {posterior.scope(rows)}",
            measure=posterior.measure if official is None else "% of official GDP",
            notice=display.notice(posterior.checks_of(rows)),
        )

    def plot_map(
        self, time: Any = None, *, prob: float = 0.9, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Draw world maps of the estimate and of the width of its interval.

        Parameters
        ----------
        time : int or str, optional
            The period; by default, each country's latest.
        prob : float, default 0.9
            The probability of the credible intervals.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.world_map import world_map

        posterior = self._posterior
        table = ranking_table(posterior.as_paths(), time, prob)
        table = table.dropna(subset="iso3").drop_duplicates("iso3").set_index("iso3")
        if table.empty:
            raise InputError(
                "A map needs units that are countries, by name or ISO code. Use plot()."
            )
        title = f"{posterior.subject()}, {period_of(table)}{posterior.simulated_label}"
        return world_map(
            Canvas(ax, labels),
            table,
            title,
            posterior.measure,
            prob,
            display.notice(posterior.checks),
        )

    def _in_money(
        self, rates: np.ndarray | None, prob: float, gdp: Any, official: Any, unit: Any, time: Any
    ) -> pd.DataFrame:
        posterior = self._posterior
        chosen, given = posterior.panel.select(unit, time), posterior.gdp(gdp)
        amounts = given / 100 * (1 if rates is None else rates)
        rows = chosen & ~np.isnan(amounts)
        if not rows.any():
            raise InputError("GDP or the tax rate is not known for those rows. Give gdp=.")
        if is_number(gdp) and len(np.unique(posterior.panel.code[rows])) > 1:
            advice = "Pick one with unit=, and a period with time=."
            warn(f"The same GDP is used for every country. {advice}", DataWarning)
        # An estimate's own GDP may be for one year, which is then the default period.
        lacking = chosen & ~rows & ((gdp is not None or time is not None) | ~np.isnan(given))
        if lacking.any():
            warn(left_out_of_money(lacking, rows, amounts, posterior.panel), DataWarning)

        def draws_of(fit: PathPosterior) -> np.ndarray:
            return np.asarray(fit.of_official_gdp(official)[:, rows] * amounts[rows])

        table = labelled(posterior.panel.labels()[rows], draws_of(posterior), prob)
        if (table["mean"] > table["upper"]).any() and prob >= 0.9:
            message = "A few draws near 100% of GDP dominate these means. Quote only the intervals."
            warn(message, CheckWarning)
        return shown_by_row(posterior, table, rows, draws_of)

    @property
    def _is_mappable(self) -> bool:
        codes, _ = as_countries(self._posterior.panel.unit_names)
        return self._posterior.estimate_name == "shadow" and sum(map(bool, codes)) > 1

    def _thumbnail(self) -> "Figure":
        units = self._posterior.panel.units
        if len(units) <= _THUMBNAIL_UNITS:
            return self.plot()
        figure = self.plot([units[k] for k in thinned(len(units), _THUMBNAIL_UNITS)])
        note = f"{_THUMBNAIL_UNITS} countries are shown; fit.plot() draws all"
        figure.suptitle(f"{self._posterior.title()} ({note})\n", parse_math=False)
        return figure

    def _report_pictures(self, outside: Any) -> list[str]:
        if self._posterior.design.time is None:
            return super()._report_pictures(outside)
        return self._path_pictures(outside)

    def _path_pictures(self, outside: Any) -> list[str]:
        posterior = self._posterior
        charts = posterior.fans() if len(posterior.panel.units) > 1 else self.plot()
        world = self.plot_map() if self._is_mappable else None
        return path_pictures(posterior, charts, outside, world)


def with_sources(table: pd.DataFrame, sources: np.ndarray | None) -> pd.DataFrame:
    mixed = sources is not None and (sources == "cda").any()
    return table.assign(source=sources) if mixed else table


def contributions(
    posterior: PathPosterior,
    unit: Any = None,
    time: Any = None,
    *,
    since: Any = None,
    prob: float = 0.9,
) -> pd.DataFrame:
    weights = posterior.row_weights({"unit": unit, "time": time}, None)
    if since is not None:
        if time is None:
            raise InputError("A change needs both ends. Give time= as well as since=.")
        weights = weights - posterior.row_weights({"unit": unit, "time": since}, None)
    parts = posterior.parts_of(weights)

    def draws_of(fit: PathPosterior) -> np.ndarray:
        own = parts if fit is posterior else fit.parts_of(weights)
        return np.column_stack([own.get(term, 0 * own["total"]) for term in parts])

    table = labelled({"term": list(parts)}, draws_of(posterior), prob)
    return shown_for(posterior, table, weights, "level", draws_of)
