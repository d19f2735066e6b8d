"""Fan charts of the shadow economy's path, one a unit."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayes_shadow import limits
from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.panel import Panel
from bayes_shadow.report.display import Notice
from bayes_shadow.report.figure import ACCENTS, BLUE, GREY, ORANGE, RED, legend, new_figure, tidy

_BAND_OPACITY = 0.22
_MOST_CHARTS = 250
_CROSS: dict[str, Any] = {"color": RED, "marker": "x", "markersize": 4, "linestyle": ""}
_BENCHMARK: dict[str, Any] = {"color": "black", "marker": "D", "markersize": 4, "linestyle": ""}


def _time_axis(axes: Any, panel: Panel, ticks: int) -> None:
    tidy(axes)
    margin = 0.02 * np.ptp(panel.years) or 0.5
    axes.set_xlim(panel.years.min() - margin, panel.years.max() + margin)
    least = 2 if np.ptp(panel.years) >= 2 else 1
    locator = MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10], min_n_ticks=least)
    axes.xaxis.set_major_locator(locator)
    axes.ticklabel_format(useOffset=False)


def unit_grid(panel: Panel, title: str, measure: str, notice: Notice) -> tuple[Figure, list[Any]]:
    """A figure with titled axes for each unit, on a common time axis."""
    count = len(panel.units)
    limits.require_within(count, _MOST_CHARTS, "charts", "Choose some, as in plot(unit=[...]).")
    across = count if count <= 3 else min(8, math.ceil(math.sqrt(count)))
    down = math.ceil(count / across)
    size = (8.5, 4.6) if count == 1 else (max(8.5, 2.3 * across), 1.9 * down + 1.5)
    figure = new_figure(size, title, notice)
    figure.supylabel(measure, fontsize=10, parse_math=False)
    grid = []
    for number, name in enumerate(as_countries(panel.unit_names)[1]):
        axes = figure.add_subplot(down, across, number + 1)
        _time_axis(axes, panel, 8 if count == 1 else 3)
        if count > 1:
            axes.set_title(textwrap.fill(name, 26), fontsize=10, parse_math=False)
        grid.append(axes)
    return figure, grid


@dataclass(frozen=True)
class Fans:
    """`bands` maps a probability to lower and upper rows, and `points` a unit to its benchmarks.

    Rows `set_apart` are drawn grey, and those `flagged` get a cross.
    """

    panel: Panel
    mean: np.ndarray
    bands: Mapping[float, np.ndarray]
    set_apart: np.ndarray | None = None
    flagged: np.ndarray | None = None
    points: Mapping[str, np.ndarray] = field(default_factory=dict)

    def _mask(self, given: np.ndarray | None) -> np.ndarray:
        return np.zeros(len(self.panel), dtype=bool) if given is None else given

    def draw(self, axes: Any, number: int) -> None:
        panel, rows, apart = self.panel, self.panel.slices[number], self._mask(self.set_apart)
        for run in stretches(panel, rows, apart):
            bands = [band[:, run] for band in self.bands.values()]
            draw_fan(axes, panel.years[run], self.mean[run], bands, GREY if apart[run[0]] else BLUE)
        if (crossed := self._mask(self.flagged)[rows]).any():
            axes.plot(panel.years[rows][crossed], self.mean[rows][crossed], **_CROSS)
        if panel.unit_names[number] in self.points:
            axes.plot(*self.points[panel.unit_names[number]], **_BENCHMARK)

    def key(self, units: slice = slice(None)) -> list[Any]:
        rows = np.isin(self.panel.code, np.arange(len(self.panel.units))[units])
        key: list[Any] = [Line2D([], [], color=BLUE, label="posterior mean")]
        for depth, prob in enumerate(self.bands, start=1):
            label = f"{100 * prob:g}% interval"
            key.append(Patch(color=BLUE, alpha=_BAND_OPACITY * depth, label=label))
        if self._mask(self.set_apart)[rows].any():
            key.append(Line2D([], [], color=GREY, label="currency demand only"))
        if self._mask(self.flagged)[rows].any():
            key.append(Line2D([], [], label="flagged by a diagnostic", **_CROSS))
        if self.points.keys() & set(self.panel.unit_names[units]):
            key.append(Line2D([], [], label="benchmark", **_BENCHMARK))
        return key


def fan_charts(fans: Fans, *, title: str, measure: str, notice: Notice) -> Figure:
    figure, grid = unit_grid(fans.panel, title, measure, notice)
    for number, axes in enumerate(grid):
        fans.draw(axes, number)
    common_range(grid, from_zero=measure.startswith("%"))
    add_key(figure, fans.key(), columns=6)
    return figure


def fans_side_by_side(
    fans: Mapping[str, Fans], title: str, measure: str, notice: Notice, others: Mapping[str, Any]
) -> Figure:
    """One unit's chart of each of several quantities, on one scale.

    The first chart also has the `others`, each as its years and its values.
    """
    figure = new_figure((9.5, 4.2), title, notice)
    figure.supylabel(measure, fontsize=10, parse_math=False)
    grid, key = list(figure.subplots(1, len(fans))), dict[str, Any]()
    for axes, (name, fan) in zip(grid, fans.items(), strict=True):
        _time_axis(axes, fan.panel, 4)
        axes.set_title(name, fontsize=10)
        fan.draw(axes, 0)
        key |= {handle.get_label(): handle for handle in fan.key()}
    for (label, line), colour, style in zip(others.items(), ACCENTS, (":", "--"), strict=False):
        (key[label],) = grid[0].plot(*line, color=colour, linestyle=style, label=label)
    common_range(grid, from_zero=True)
    add_key(figure, list(key.values()), columns=4 if others else 6)
    return figure


class SingleCharts:
    """One unit's chart after another on the same figure, which is far quicker than a new one."""

    def __init__(self, fans: Fans, names: list[str], measure: str, others: Panel | None) -> None:
        self._fans, self._names, self._others = fans, names, others
        self._from_zero = measure.startswith("%")
        self._figure = Figure(figsize=(5.6, 3.7), dpi=150)
        FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0.115, 0.23, 0.86, 0.68))
        _time_axis(self._axes, fans.panel, 7)
        self._axes.set_ylabel(measure, parse_math=False)

    def __call__(self, number: int) -> Figure:
        axes = self._axes
        for artist in (*axes.lines, *axes.collections, *self._figure.legends):
            artist.remove()
        axes.ignore_existing_data_limits = True
        self._fans.draw(axes, number)
        key = self._fans.key(slice(number, number + 1))
        if self._others is not None:
            key += _dots(axes, self._fans.panel.unit_names[number], self._others)
        low, high = axes.dataLim.intervaly
        margin = 0.06 * (high - low) or 1.0
        axes.set_ylim(0 if self._from_zero and low >= 0 else low - margin, high + margin)
        axes.set_title(self._names[number], parse_math=False)
        legend(self._figure, handles=key, loc="lower center", ncols=3)
        return self._figure


def _dots(axes: Any, unit: str, others: Panel) -> list[Any]:
    """Draw a unit's values for each column of `others` but unit and time, and give their key."""
    sources = [name for name in others.table.columns if name not in ("unit", "time")]
    first, last = axes.get_xlim()
    rows = (others.unit.astype(str) == unit) & (first <= others.years) & (others.years <= last)
    dots = zip(sources, others.numbers(sources)[rows].T, cycle((*ACCENTS, GREY)), strict=False)
    return [
        axes.plot(others.years[rows], values, "o", markersize=3, color=colour, label=f" {name}")[0]
        for name, values, colour in dots
    ]


def overlay(figure: Figure, unit: str, others: Panel) -> None:
    """Add outside estimates to one unit's fan chart."""
    (axes,) = figure.axes
    key = _dots(axes, unit, others)
    axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * axes.dataLim.ymax))
    earlier = figure.legends.pop()
    figure.suptitle(figure.get_suptitle().rstrip("\n"), parse_math=False)
    add_key(figure, [*earlier.legend_handles, *key])


def common_range(grid: list[Any], *, from_zero: bool) -> None:
    """One vertical scale, so that the units can be compared by eye."""
    ends = np.array([axes.get_ylim() for axes in grid])
    for axes in grid:
        axes.set_ylim(min(0, ends.min()) if from_zero else ends.min(), ends.max())


def add_key(figure: Figure, handles: list[Any], columns: int = 4) -> None:
    """A legend between the title and the charts."""
    columns = min(len(handles), columns)
    lines = math.ceil(len(handles) / columns)
    heading = figure.get_suptitle()
    above = 0.06 + 0.2 * (heading.count("\n") + 1)
    figure.suptitle(heading + "\n" * lines, parse_math=False)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - above / figure.get_figheight())}
    legend(figure, handles=handles, ncols=columns, borderaxespad=0, **place)


def stretches(panel: Panel, rows: slice, group: np.ndarray) -> list[np.ndarray]:
    """A unit's rows, cut at gaps and where `group` changes, so that no line bridges either."""
    positions = np.arange(rows.start, rows.stop)
    gaps = panel.gap[rows][1:]
    usual = gaps.min(initial=np.iinfo(int).max)
    cuts = (gaps > usual) | (group[rows][1:] != group[rows][:-1])
    return np.split(positions, np.flatnonzero(cuts) + 1)


def draw_fan(
    axes: Any, years: np.ndarray, mean: np.ndarray, bands: list[np.ndarray], colour: str
) -> None:
    for lower, upper in bands:
        if len(years) > 1:
            axes.fill_between(years, lower, upper, color=colour, alpha=_BAND_OPACITY, linewidth=0)
        else:
            axes.vlines(years, lower, upper, color=colour, alpha=_BAND_OPACITY, linewidth=5)
    axes.plot(years, mean, color=colour, linewidth=1.4, marker="." if len(years) == 1 else None)


def line_charts(panel: Panel, lines: Mapping[str, np.ndarray], title: str, measure: str) -> Figure:
    """Point estimates by row, with a chart for each country."""
    figure, grid = unit_grid(panel, title, measure, None)
    looks = zip(lines, (BLUE, ORANGE, GREY), ("solid", "dashed", "dotted"), strict=False)
    styles = {label: {"color": colour, "linestyle": style} for label, colour, style in looks}
    for axes, rows in zip(grid, panel.slices, strict=True):
        for run in stretches(panel, rows, np.zeros(len(panel))):
            for label, values in lines.items():
                axes.plot(panel.years[run], values[run], **styles[label])
    add_key(figure, [Line2D([], [], label=label, **styles[label]) for label in lines])  # type: ignore[arg-type]
    return figure
