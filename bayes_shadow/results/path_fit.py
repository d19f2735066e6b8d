"""A fit whose result is a path of the shadow economy for each unit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_shadow.inference.program import Values
from bayes_shadow.report import page
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.path_parts import PathParts
from bayes_shadow.results.path_plots import PathPlots
from bayes_shadow.results.path_prediction import PathPrediction
from bayes_shadow.results.path_report import path_pictures
from bayes_shadow.results.predictive import by_observation
from bayes_shadow.results.protocol import Result

if TYPE_CHECKING:
    pass


class PathFit(PathPlots, PathParts, PathPrediction, Fit):
    def __result__(self) -> Result:
        return replace(super().__result__(), paths=self._view)

    def _headline_draws(self) -> tuple[str, np.ndarray]:
        return f"average shadow economy, {self._measure}", self._draws().mean(axis=1)

    def _examined(self, unit: Any, time: Any) -> tuple[str, np.ndarray, np.ndarray | None]:
        weights = self._row_weights({"unit": unit, "time": time}, None)
        scope = self._scope(weights > 0).removesuffix(self._simulated_label)
        if unit is None and time is None:
            return scope, self._headline_draws()[1], None
        return scope, self._draws() @ weights, weights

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
        return {name: own[:, place] * shares for name, own in terms.items()}, panel.row_names()

    def _as_estimates(self, draws: np.ndarray | None) -> xr.Dataset:
        draws = self._draws().reshape(*self._record.shape, -1) if draws is None else draws
        return by_observation({self._estimate_name: draws}, self._panel.row_names())

    def _report_pictures(self, outside: Any) -> list[str]:
        if self._design.time is None:
            return super()._report_pictures(outside)
        return self._path_pictures(outside)

    def _path_pictures(self, outside: Any) -> list[str]:
        several, ranked = len(self._panel.units) > 1, self._estimate_name == "shadow"
        return path_pictures(
            self._view(),
            self._fans() if several else self.plot(),
            outside,
            measure=self._measure,
            label=self._simulated_label,
            ranked=ranked,
            world=self.plot_map() if self._is_mappable else None,
        )

    def _report_sources(self) -> list[str]:
        if self._design.time is None:
            return []
        shares = (
            self.uncertainty().round(0).query("share > 0").sort_values("share", ascending=False)
        )
        told = "The uncertainty in the intervals comes from these sources:"
        return [
            page.element("p", told),
            page.table(
                shares.rename(columns={"share": "% of the variance", "from_prior": "% assumed"})
            ),
        ]
