"""Splitting paths into their causes, and their uncertainty into its sources."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.errors import InputError
from bayes_shadow.results.path_tables import PathTables
from bayes_shadow.results.summaries import labelled

if TYPE_CHECKING:
    pass


class PathParts(PathTables):
    def uncertainty(self, unit: Any = None, time: Any = None) -> pd.DataFrame:
        """source, share: the percent of the intervals' variance that comes from each source.

        It covers the given units and periods (default: all). A source's share is its covariance
        with the estimate, so the shares sum to 100, and a small one can be below zero.
        """
        selected = self._panel.select(unit, time)
        covariance: dict[str, float] = {}
        for number, rows in enumerate(self._panel.slices):
            if selected[rows].any():
                for source, part in self._covariances(number, selected[rows]).items():
                    covariance[source] = covariance.get(source, 0.0) + part
        shares = 100 * np.array(list(covariance.values())) / sum(covariance.values())
        table = pd.DataFrame({"source": list(covariance), "share": shares})
        return self._shown(self._named(table, selected))

    def contributions(
        self, unit: Any = None, time: Any = None, *, since: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """term, mean, sd, lower, upper: each determinant's part in a level, and their total.

        The level is the average over the given units and periods. With `since`, a period, the
        parts are those of the change from then to `time`.
        """
        weights = self._row_weights({"unit": unit, "time": time}, None)
        if since is not None:
            if time is None:
                raise InputError("A change needs both ends. Give time= as well as since=.")
            weights = weights - self._row_weights({"unit": unit, "time": since}, None)
        total, parts = self._draws() @ weights, self._scaled_parts(self._explained_parts(weights))
        rest = total - sum(parts.values())
        if not np.allclose(rest, 0, atol=1e-9):
            parts["unexplained"] = rest
        draws = np.column_stack([*parts.values(), total])
        return self._shown_for(labelled({"term": [*parts, "total"]}, draws, prob), weights, "level")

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
