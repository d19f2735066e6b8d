"""Paths for new rows: later periods and scenarios."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.data.panel import AS_GIVEN, Panel, read_panel
from bayes_shadow.data.transforms import looks_back, operands, with_available_transforms
from bayes_shadow.errors import DataWarning, InputError, listing, require_probability, warn
from bayes_shadow.results.answers import OF_PATHS
from bayes_shadow.results.path_tables import PathTables, with_sources
from bayes_shadow.results.summaries import labelled


class PathPrediction(PathTables):
    def predict(
        self,
        new_data: pd.DataFrame,
        prob: float = 0.9,
        *,
        baseline: pd.DataFrame | None = None,
        official: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predictive paths for later periods or for a scenario, in the columns of `shadow`.

        With `baseline`, a table of the same units and periods, the result is the scenario's
        effect: `new_data` less `baseline`, draw by draw, with the same latent errors.
        """
        require_probability(prob)

        def predicted(data: pd.DataFrame) -> tuple[Panel, np.ndarray, np.ndarray | None]:
            panel, draws, sources = self._predict(self._prepared(data), self._rng("new", seed))
            if panel.dropped:
                lost = columns.describe_dropped(panel.dropped)
                warn(f"Rows were left out of the prediction ({lost}).", DataWarning)
            draws = self._official(self._scaled(draws), official, panel)
            return panel, draws, sources

        panel, draws, sources = predicted(new_data)
        if baseline is not None:
            other, reference, _ = predicted(baseline)
            if not panel.keys.equals(other.keys):
                raise InputError("new_data and baseline must hold the same units and periods.")
            draws = draws - reference
            self._warn_of_ignored_changes(panel, other)
        table = with_sources(labelled(panel.labels(), draws, prob), sources)
        return self._shown(table, OF_PATHS if baseline is None else ["scenario"])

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
            if any(name != own for name, own in names.items()):
                table[unit] = table[unit].astype(object).replace(names)
        return table

    def _prepared(self, data: Any) -> pd.DataFrame:
        """New rows with their transforms, whose lags may reach back into the fitted data."""
        table, old = self._new_table(data), self._record.data
        unit, time = self._record.settings["unit"], self._record.settings["time"]
        steps = {k: own for k, own in self._model._transforms().items() if k in self._inputs}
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
            own for name in self._inputs for own in (name, *operands(name, steps.get(name, ())))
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
