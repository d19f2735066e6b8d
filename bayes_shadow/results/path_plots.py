"""Fan charts and maps from draws of a path for each unit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_shadow.data.countries import as_countries
from bayes_shadow.errors import require_probability
from bayes_shadow.report import display
from bayes_shadow.results.path_tables import PathTables
from bayes_shadow.results.standings import by_country, period_of, standings
from bayes_shadow.results.summaries import bands, thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_shadow.report.fan_chart import Fans

_THUMBNAIL_UNITS = 12


class PathPlots(PathTables):
    def plot(
        self, unit: Any = None, *, prob: float = 0.9, kind: str = "posterior", official: Any = None
    ) -> "Figure":
        """Fan charts, one a unit: the mean, and bands of 50% and `prob`."""
        from bayes_shadow.report.fan_chart import fan_charts

        rows = self._panel.select(unit)
        return fan_charts(
            self._fans(unit, prob, kind, official),
            title=self._title() if unit is None else f"{self._subject()}: {self._scope(rows)}",
            measure=self._measure if official is None else "% of official GDP",
            notice=display.notice(self._checks_of(rows)),
        )

    def plot_map(self, time: Any = None, *, prob: float = 0.9) -> "Figure":
        """World maps of the estimate and of its interval's width; by default, the latest."""
        from bayes_shadow.report.world_map import world_map

        table = by_country(standings(self._view(), time, prob))
        title = f"{self._subject()}, {period_of(table)}{self._simulated_label}"
        return world_map(table, title, self._measure, prob, display.notice(self._checks))

    def _fans(
        self, unit: Any = None, prob: float = 0.9, kind: str = "posterior", official: Any = None
    ) -> "Fans":
        from bayes_shadow.report.fan_chart import Fans

        require_probability(prob)
        rows = np.flatnonzero(self._panel.select(unit))
        draws, sources = self._draws(kind, official), self._sources()
        draws = draws if unit is None else draws[:, rows]
        return Fans(
            self._panel.take(rows),
            draws.mean(axis=0),
            bands(draws, prob),
            set_apart=None if sources is None else sources[rows] == "cda",
            flagged=self._objections()[rows] != "",
            points=self._benchmark_points() if official is None else {},
        )

    def _benchmark_points(self) -> dict[str, np.ndarray]:
        """By unit, the benchmarks' years and values."""
        panel = self._panel
        return {
            panel.unit_names[k]: np.array([own.places @ panel.years[panel.slices[k]], own.value])
            for k, own in self._benchmarks().items()
        }

    @property
    def _is_mappable(self) -> bool:
        codes, _ = as_countries(self._panel.unit_names)
        return self._estimate_name == "shadow" and sum(map(bool, codes)) > 1

    def _thumbnail(self) -> "Figure":
        units = self._panel.units
        if len(units) <= _THUMBNAIL_UNITS:
            return self.plot()
        figure = self.plot([units[k] for k in thinned(len(units), _THUMBNAIL_UNITS)])
        shown = f"{self._title()}; {_THUMBNAIL_UNITS} shown, and fit.plot() draws all\n"
        figure.suptitle(shown, parse_math=False)
        return figure
