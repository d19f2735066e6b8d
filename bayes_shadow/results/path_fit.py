"""A fit whose result is a path of the shadow economy for each unit."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.data import columns
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.data.panel import AS_GIVEN, Panel, read_panel
from bayes_shadow.data.transforms import looks_back, operands, with_available_transforms
from bayes_shadow.errors import DataWarning, InputError, listing, require_probability, warn
from bayes_shadow.inference.program import Values
from bayes_shadow.report import page
from bayes_shadow.results.answers import answers_in
from bayes_shadow.results.assumptions import Alternative, Change, refitted
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.inference_data import by_observation
from bayes_shadow.results.path_estimate import PathEstimate, with_sources
from bayes_shadow.results.protocol import Result
from bayes_shadow.results.summaries import labelled


class PathFit(PathEstimate, Fit):
    """What `fit` returns for a model of countries and periods.

    Print it, and then call `shadow` or `plot`. Use `contrast` to compare countries or periods, and
    `predict` for later periods or a policy scenario.
    """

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
        require_probability(prob)

        def predicted(fit: Self, data: Any) -> tuple[Panel, np.ndarray, np.ndarray | None]:
            panel, draws, sources = fit._predict(self._prepared(data), self._rng("new", seed))
            if panel.dropped and fit is self:
                lost = columns.describe_dropped(panel.dropped)
                warn(f"Rows were left out of the prediction ({lost}).", DataWarning)
            return panel, self._official(fit._scaled(draws), official, panel), sources

        panel, draws, sources = predicted(self, new_data)
        if baseline is not None:
            other, reference, _ = predicted(self, baseline)
            if not panel.keys.equals(other.keys):
                raise InputError("new_data and baseline must hold the same countries and periods.")
            draws = draws - reference
            self._warn_of_ignored_changes(panel, other)

        def draws_of(fit: Self) -> np.ndarray:
            if fit is self:
                return draws
            less = 0.0 if baseline is None else predicted(fit, baseline)[1]
            return np.asarray(predicted(fit, new_data)[1] - less)

        table = with_sources(labelled(panel.labels(), draws, prob), sources)
        answers = answers_in(panel.code) if baseline is None else ["scenario"]
        return self._shown(table, answers, draws_of=draws_of)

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
        selected = self._panel.select(unit, time)
        covariance: dict[str, float] = {}
        for number, rows in enumerate(self._panel.slices):
            if selected[rows].any():
                for source, part in self._covariances(number, selected[rows]).items():
                    covariance[source] = covariance.get(source, 0.0) + part
        shares = 100 * np.array(list(covariance.values())) / sum(covariance.values())
        table = pd.DataFrame({"source": list(covariance), "share": shares})
        return self._shown(self._named(table, selected), ())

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
        weights = self._row_weights({"unit": unit, "time": time}, None)
        if since is not None:
            if time is None:
                raise InputError("A change needs both ends. Give time= as well as since=.")
            weights = weights - self._row_weights({"unit": unit, "time": since}, None)
        parts = self._parts_of(weights)

        def draws_of(fit: Self) -> np.ndarray:
            own = parts if fit is self else fit._parts_of(weights)
            return np.column_stack([own.get(term, 0 * own["total"]) for term in parts])

        table = labelled({"term": list(parts)}, draws_of(self), prob)
        return self._shown_for(table, weights, "level", draws_of)

    def _parts_of(self, weights: np.ndarray) -> Values:
        total, parts = self._draws() @ weights, self._scaled_parts(self._explained_parts(weights))
        rest = total - sum(parts.values())
        if not np.allclose(rest, 0, atol=1e-9):
            parts["unexplained"] = rest
        return parts | {"total": total}

    def __result__(self) -> Result:
        return replace(super().__result__(), paths=self._view)

    def _headline_draws(self) -> tuple[str, np.ndarray]:
        return f"average shadow economy, {self._measure}", self._draws().mean(axis=1)

    def _examined(self, unit: Any, time: Any) -> tuple[str, np.ndarray, np.ndarray]:
        weights = self._row_weights({"unit": unit, "time": time}, None)
        scope = self._scope(weights > 0).removesuffix(self._simulated_label)
        is_whole = unit is None and time is None
        return scope, self._headline_draws()[1] if is_whole else self._draws() @ weights, weights

    def _signs_alternative(self, weights: np.ndarray) -> Alternative:
        signs, other = "free" if self._signs == "constrained" else "constrained", self._other_signs
        asked = Alternative("signs", f"{self._signs} signs", f"{signs} signs", {"signs": signs})
        if other is None:
            return asked
        if other is self:
            return asked._replace(change=partial(Change, 0.0))
        both = (fit._draws() @ weights for fit in (self, other))
        return asked._replace(change=partial(refitted, *both))

    def _clusters(self, rows: list[str]) -> np.ndarray:
        unit_of = dict(zip(self._panel.row_names(), self._panel.code, strict=True))
        return np.array([unit_of[row] for row in rows])

    def _terms_for_arviz(self) -> tuple[Values, list[str]]:
        """A unit's first two rows share the term of their difference, so that every row has one."""
        (terms, names), panel = self._log_likelihood(), self._panel
        if (
            names != panel.later_row_names()
            or self._observed_rows != panel.row_names()
            or panel.sizes.min() < 2
        ):
            return terms, names
        position = np.arange(len(panel)) - panel.starts[panel.code]
        place = np.cumsum(position > 0) - (position > 0)
        shares = np.where(position < 2, 0.5, 1)
        return {name: term[:, place] * shares for name, term in terms.items()}, panel.row_names()

    def _as_estimates(self, draws: np.ndarray | None) -> xr.Dataset:
        draws = self._draws().reshape(*self._record.shape, -1) if draws is None else draws
        return by_observation({self._estimate_name: draws}, self._panel.row_names())

    def _report_sources(self) -> list[str]:
        if self._design.time is None:
            return []
        shares = (
            self.uncertainty().round(0).query("share > 0").sort_values("share", ascending=False)
        )
        message = "The uncertainty in the intervals comes from these sources:"
        return [
            page.element("p", message),
            page.table(
                shares.rename(columns={"share": "% of the variance", "from_prior": "% assumed"})
            ),
        ]

    @abstractmethod
    def _predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, np.ndarray | None]:
        """The usable rows of new data, draws for them, and their sources."""

    @property
    @abstractmethod
    def _drivers(self) -> list[str]:
        """The columns that move the path."""

    @property
    def _inputs(self) -> list[str]:
        """The columns that a prediction reads."""
        return self._drivers

    def _new_table(self, data: Any) -> pd.DataFrame:
        settings = self._record.settings
        table = columns.as_table(data, [self._inputs, self._model._transforms(), settings])
        if (unit := settings["unit"]) in table:
            given = [name for name in table[unit].unique() if isinstance(name, str)]
            names = dict(zip(given, spelt_as(given, self._panel.unit_names), strict=True))
            if any(name != spelling for name, spelling in names.items()):
                table[unit] = table[unit].astype(object).replace(names)
        return table

    def _prepared(self, data: Any) -> pd.DataFrame:
        """New rows with their transforms, whose lags may reach back into the fitted data."""
        table, old = self._new_table(data), self._record.data
        unit, time = self._record.settings["unit"], self._record.settings["time"]
        steps = {k: recipe for k, recipe in self._model._transforms().items() if k in self._inputs}
        for name in steps.keys() & self._drivers:
            columns.require_columns(table, operands(name, steps[name]))
        if not any(map(looks_back, steps.values())):
            return with_available_transforms(table, steps, unit, time)
        new, known = self._new_panel(table, []), read_panel(old, unit, time)
        earlier = known.table[~known.keys.isin(new.keys)].reindex(columns=table.columns)
        both = with_available_transforms(pd.concat([table, earlier]), steps, unit, time)
        return both.iloc[: len(table)]

    def _warn_of_ignored_changes(self, scenario: Panel, baseline: Panel) -> None:
        """A change in a column that the path does not depend on would pass for 'no effect'."""
        steps = self._model._transforms()
        read = [
            operand
            for name in self._inputs
            for operand in (name, *operands(name, steps.get(name, ())))
        ]
        ignored = [
            name
            for name in scenario.table.select_dtypes("number").columns.difference(read)
            if name in baseline.table
            and not str(name).endswith(AS_GIVEN)
            and not np.array_equal(
                scenario.numbers([name]), baseline.numbers([name]), equal_nan=True
            )
        ]
        if ignored:
            warn(
                f"The scenario changes {listing(ignored)}, but this model's path responds only to "
                f"{listing(self._drivers, 20)}. That change has no effect here by construction.",
                DataWarning,
            )

    def _new_panel(self, table: pd.DataFrame, required: list[str]) -> Panel:
        settings = self._record.settings
        return read_panel(table, settings["unit"], settings["time"], required, self._panel.per_year)

    def _covariances(self, unit: int, selected: np.ndarray) -> dict[str, float]:
        """Each source's covariance with a unit's path, summed over its `selected` rows."""
        draws = self._draws()[:, self._panel.slices[unit]]
        centred = (draws - draws.mean(axis=0)) * selected
        parts = self._scaled_parts(self._uncertain_parts(unit))
        return {name: (part * centred).sum() for name, part in parts.items()}

    def _scaled_parts(self, parts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """As `_scaled` does for the paths."""
        return parts

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        """(draw, row) parts of a unit's path, by source of uncertainty, that sum to it."""
        return {"all sources": self._draws()[:, self._panel.slices[unit]]}

    @abstractmethod
    def _explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Draws of each term's part in a weighted sum of the rows."""
