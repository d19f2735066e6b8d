"""A fitted anchored model."""

import re
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.concepts import PARTS
from bayes_shadow.errors import CheckWarning, InputError, require_count, require_probability, warn
from bayes_shadow.estimators.anchored import checks, holdout
from bayes_shadow.estimators.anchored.posterior import (
    NO_POLICY,
    AnchoredPosterior,
    ConceptPosterior,
)
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.report import page
from bayes_shadow.results.by_concept import ByConcept
from bayes_shadow.results.explorer import explorer_of
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.scores import HELD_OUT, Scores

_INCOME = re.compile(r"(^|_)(gdp|gni|income)_?(pc|per_?capita|per_?head)|^(log_)?income$", re.I)
# The parameter that sets the size of each source of uncertainty, by the source's first word.
_SCALES = {
    "country": "country_variance",
    "drift": "drift_variance",
    "source": "source_variance",
    "the": "source_variance",
}


class AnchoredFit(PathFit):
    """What ``Anchored.fit`` returns. Print it, and then call `shadow` and `validate`.

    It is in percent of the GDP that the benchmarks refer to, which for offices' figures is official
    GDP, so leave `official` out. `kind` is "posterior", "fitted" (causes alone), "predictive"
    (without the country's own benchmarks) or "measured" (what a new source would report: the path
    plus a source's errors).
    """

    _posterior: AnchoredPosterior

    def validate(
        self,
        folds: int = 10,
        *,
        income: str | None = None,
        prob: float = 0.9,
        progress: bool = True,
    ) -> Scores:
        """Test how well the model predicts benchmarks that it was not given.

        It is fitted again without each fold of countries (for one country, of benchmarks), and
        without the last third of the benchmarks. The baselines are the benchmarks' mean, and a
        regression on log income.

        Parameters
        ----------
        folds : int, default 10
            The number of folds.
        income : str, optional
            The column of income per head for the baseline. By default it is the one that is named
            like `gdp_per_capita`, if there is one.
        prob : float, default 0.9
            The probability of the credible intervals.
        progress : bool, default True
            Whether to show a progress bar.

        Returns
        -------
        Scores
            The error, rank correlation and coverage. Print it, or call `table` or `plot`.
        """
        posterior = self._posterior
        require_probability(prob)
        given = posterior.record.settings
        seed, draws = given["seed"], min(given["draws"], 500)
        settings = Settings(seed, draws, 2, given["tune"], given["target_accept"], progress)
        values, notes = self._income(income)
        folds = require_count("folds", folds, 2, 1000)
        tables, remarks = holdout.held_out_predictions(
            posterior.design, values, folds, prob, settings, posterior.program, posterior.predicted
        )
        if not tables:
            raise InputError("Too few benchmarks are left once one is held out. Add some.")
        notes += remarks
        return Scores(pd.concat(tables, ignore_index=True), posterior.title(), prob, notes)

    def uncertainty(self, unit: Any = None, time: Any = None) -> pd.DataFrame:
        """Split the uncertainty of the estimate by its source.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries, by name or code; by default, all.
        time : int, str or list, optional
            The periods; by default, all. A year covers all its quarters or months.

        Returns
        -------
        DataFrame
            Each `source`, with its `share` of the posterior variance in percent. `from_prior` is
            the percent of the prior's variance that the data leave in the standard deviation behind
            that source. Near 100, that part of the interval is assumed.
        """
        table, values = super().uncertainty(unit, time), self._posterior.values()

        def left(source: str) -> float:
            name = _SCALES.get(source.split()[0])
            if name is None:
                return np.nan
            density = self._posterior.design.parameters[name].terms[0].density
            prior = np.sqrt(density.quantile(np.arange(0.5, 999) / 999))
            return float(min(100 * np.sqrt(values[name]).var(axis=0).mean() / prior.var(), 100))

        table["from_prior"] = table["source"].map(left)
        return table

    def predict(
        self,
        new_data: pd.DataFrame,
        prob: float = 0.9,
        *,
        baseline: pd.DataFrame | None = None,
        official: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict the estimate for later periods or other countries.

        Parameters
        ----------
        new_data : DataFrame
            The causes, with the fit's columns of countries and periods.
        prob : float, default 0.9
            The probability of the credible intervals.
        baseline : DataFrame, optional
            A table of the same countries and periods. The result is then `new_data` less
            `baseline`, which is not the effect of a policy, since the coefficients are not causal.
        official : None
            Leave it out: the estimate is in the benchmarks' percent of GDP already.
        seed : int, optional
            The random seed; by default, the fit's.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`. A column `flag` marks any rows whose causes
            lie beyond those of the benchmarks.
        """
        posterior = self._posterior
        table = super().predict(new_data, prob, baseline=baseline, official=official, seed=seed)
        x = posterior.levels_of(*posterior.new_causes(posterior.prepared(new_data)))
        if (outside := checks.extrapolated(posterior.design, x).any(axis=1)).any():
            table["flag"] = np.where(outside, "extrapolation", "")
        if baseline is not None:
            table.attrs["note"] = NO_POLICY
            warn(NO_POLICY, CheckWarning)
        return table

    def _income(self, name: str | None) -> tuple[np.ndarray | None, list[str]]:
        table, causes = self._posterior.panel.table, self._posterior.drivers
        if name is None:
            name = next((c for c in (*causes, *table) if _INCOME.search(str(c))), None)
        if name is None:
            advice = "To compare with a regression on income alone, name its column in income=."
            return None, [advice]
        columns.require_columns(table, [name])
        values = columns.numbers(table, name)
        # A column that spans so much is in levels, and not in logs already.
        if np.nanmin(values) > 0 and np.nanmax(values) > 50:
            values = np.log(values)
        lacking = np.isnan(values).sum()
        note = f"The baseline puts {name!r} at its mean in the {lacking} row(s) that lack it."
        return np.nan_to_num(values - np.nanmean(values)), [note] * bool(lacking)

    @cached_property
    def _validation(self) -> Scores:
        return self.validate(progress=False)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        # A fit with too few benchmarks to hold one out is still a result.
        with suppress(InputError):
            tables["validation"] = self._validation.table()
        return tables

    def _report_pictures(self, outside: Any) -> list[str]:
        parts = super()._report_pictures(outside)
        with suppress(InputError):
            scores = self._validation
            parts += [page.element("h2", "How well it predicts"), page.element("p", HELD_OUT)]
            parts += [page.table(scores.table().rename(columns=lambda n: n.replace("_", " ")))]
            parts += [page.picture(scores.plot(), "Predictions against benchmarks")]
        return parts

    def _cover(self) -> Any:
        return self._thumbnail()

    def _thumbnail(self) -> Any:
        return self.plot_map() if self._is_mappable else super()._thumbnail()


class ConceptFit(ByConcept, AnchoredFit):
    """What ``Anchored.fit`` returns if the benchmarks have concepts, as does ``world.refit``.

    It holds the informal sector, the underground economy and their total, in percent of official
    GDP. Call `country` or `shadow` first. `kind` is "posterior", "fitted" (causes and indicators
    alone), "predictive" (without the country's own benchmarks) or "measured" (what a new source
    would report).
    """

    _posterior: ConceptPosterior

    def predict(self, *arguments: Any, concept: str = "total", **options: Any) -> pd.DataFrame:
        """Predict the estimate for later periods or other countries.

        A country that the fit knows keeps its mean causes.

        Parameters
        ----------
        *arguments
            `new_data`, a table of the causes with the fit's columns of countries and periods; then
            `prob`, the probability of the credible intervals (0.9).
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name; `baseline`, a table of the same rows whose prediction is subtracted (the
            difference is not causal); and `seed`, by default the fit's.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`. A column `flag` marks any rows whose causes
            lie beyond those of the benchmarks.
        """
        return AnchoredFit.predict(self._of(concept), *arguments, **options)

    def uncertainty(self, *arguments: Any, concept: str = "total", **options: Any) -> pd.DataFrame:
        """Split the uncertainty of the estimate by its source.

        Parameters
        ----------
        *arguments
            `unit` and `time`, the countries and the periods; by default, all.
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name.

        Returns
        -------
        DataFrame
            Each `source`, with its `share` of the posterior variance in percent. Where `from_prior`
            is near 100, that part of the interval is assumed rather than estimated.
        """
        return AnchoredFit.uncertainty(self._of(concept), *arguments, **options)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {part: self.shadow(concept=part) for part in PARTS}

    def _path_pictures(self, outside: Any) -> list[str]:
        if outside is not None:
            return super()._path_pictures(outside)
        if len(units := self._posterior.panel.units) > 1:
            return [explorer_of(self._posterior)]
        return [page.picture(self.country(units[0]).plot(), "The estimate over time")]
