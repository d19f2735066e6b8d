"""A fit whose result is a path of the shadow economy for each unit."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.panel import AS_GIVEN, Panel
from bayes_shadow.data.transforms import operands
from bayes_shadow.errors import DataWarning, InputError, listing, require_probability, warn
from bayes_shadow.report import page
from bayes_shadow.results.answers import answers_in
from bayes_shadow.results.doubts import named, shown
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.path_estimate import PathEstimate, contributions, with_sources
from bayes_shadow.results.path_posterior import PathPosterior
from bayes_shadow.results.summaries import labelled
from bayes_shadow.specification import transforms_of


class PathFit(PathEstimate, Fit):
    """What `fit` returns for a model of countries and periods.

    Print it, and then call `shadow` or `plot`. Use `contrast` to compare countries or periods, and
    `predict` for later periods or a policy scenario.
    """

    _posterior: PathPosterior

    def predict(
        self,
        new_data: pd.DataFrame,
        prob: float = 0.9,
        *,
        baseline: pd.DataFrame | None = None,
        official: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict the estimate for later periods, or the effect of a scenario.

        Parameters
        ----------
        new_data : DataFrame
            The causes or determinants, with the fit's columns of countries and periods.
        prob : float, default 0.9
            The probability of the credible intervals.
        baseline : DataFrame, optional
            A table of the same countries and periods. The result is then `new_data` less
            `baseline`, draw by draw, with the same latent errors.
        official : float, str or dict, optional
            Converts an estimate from cash to percent of official GDP. Give the percent of official
            GDP that the statistical office already adds for the shadow economy (0 for none), as a
            number, a column or a mapping by country.
        seed : int, optional
            The random seed; by default, the fit's.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`.
        """
        posterior = self._posterior
        require_probability(prob)

        def predicted(fit: PathPosterior, data: Any) -> tuple[Panel, np.ndarray, np.ndarray | None]:
            table, rng = posterior.prepared(data), posterior.rng("new", seed)
            panel, draws, sources = fit.predict(table, rng)
            if panel.dropped and fit is posterior:
                lost = columns.describe_dropped(panel.dropped)
                warn(f"Rows were left out of the prediction ({lost}).", DataWarning)
            return panel, posterior.in_official_gdp(fit.scaled(draws), official, panel), sources

        panel, draws, sources = predicted(posterior, new_data)
        if baseline is not None:
            other, reference, _ = predicted(posterior, baseline)
            if not panel.keys.equals(other.keys):
                raise InputError("new_data and baseline must hold the same countries and periods.")
            draws = draws - reference
            _warn_of_ignored_changes(posterior, panel, other)

        def draws_of(fit: PathPosterior) -> np.ndarray:
            if fit is posterior:
                return draws
            less = 0.0 if baseline is None else predicted(fit, baseline)[1]
            return np.asarray(predicted(fit, new_data)[1] - less)

        table = with_sources(labelled(panel.labels(), draws, prob), sources)
        answers = answers_in(panel.code) if baseline is None else ["scenario"]
        return shown(posterior, table, answers, draws_of=draws_of)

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
            Each `source`, with its `share` of the posterior variance in percent. A share is the
            source's covariance with the estimate, so the shares sum to 100, and a small one can be
            below zero.
        """
        posterior = self._posterior
        selected = posterior.panel.select(unit, time)
        covariance: dict[str, float] = {}
        for number, rows in enumerate(posterior.panel.slices):
            if selected[rows].any():
                for source, part in posterior.covariances(number, selected[rows]).items():
                    covariance[source] = covariance.get(source, 0.0) + part
        shares = 100 * np.array(list(covariance.values())) / sum(covariance.values())
        table = pd.DataFrame({"source": list(covariance), "share": shares})
        return shown(posterior, named(posterior, table, selected), ())

    def contributions(
        self, unit: Any = None, time: Any = None, *, since: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """Split the average estimate, or its change, into each determinant's part.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries, by name or code; by default, all.
        time : int, str or list, optional
            The periods; by default, all. A year covers all its quarters or months.
        since : int or str, optional
            An earlier period. The parts are then those of the change from it to `time`.
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `term`, for any "unexplained" rest and for the "total", with the `mean`,
            standard deviation `sd`, and interval from `lower` to `upper`.
        """
        return contributions(self._posterior, unit, time, since=since, prob=prob)

    def _report_sources(self) -> list[str]:
        if self._posterior.design.time is None:
            return []
        shares = self.uncertainty().round(0).query("share > 0")
        shares = shares.sort_values("share", ascending=False)
        headings = {"share": "% of the variance", "from_prior": "% assumed"}
        message = "The uncertainty in the intervals comes from these sources:"
        return [page.element("p", message), page.table(shares.rename(columns=headings))]


def _warn_of_ignored_changes(posterior: PathPosterior, scenario: Panel, baseline: Panel) -> None:
    """A change in a column that the path does not depend on would pass for 'no effect'."""
    steps, inputs = transforms_of(posterior.model), posterior.inputs
    read = [*inputs, *(column for name in inputs for column in operands(name, steps.get(name, ())))]
    ignored = [
        name
        for name in scenario.table.select_dtypes("number").columns.difference(read)
        if name in baseline.table
        and not str(name).endswith(AS_GIVEN)
        and not np.array_equal(scenario.numbers([name]), baseline.numbers([name]), equal_nan=True)
    ]
    if ignored:
        warn(
            f"The scenario changes {listing(ignored)}, but this model's path responds only to "
            f"{listing(posterior.drivers, 20)}. That change has no effect here by construction.",
            DataWarning,
        )
