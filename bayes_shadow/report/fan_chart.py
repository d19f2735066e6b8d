"""Fan charts of the shadow economy's path, one a unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from bayes_shadow import limits
from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.panel import Panel
from bayes_shadow.report.display import Notice
from bayes_shadow.report.figure import ALARM, DASHES, GREY, Canvas, ink, legend

_BAND_OPACITY = 0.22
_MOST_CHARTS = 250
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 4, "linestyle": ""}
_BENCHMARK: dict[str, Any] = {"marker": "D", "markersize": 4, "linestyle": ""}


def _time_axis(canvas: Canvas, axes: Any, years: np.ndarray, ticks: int) -> None:
    canvas.tidy(axes)
    if canvas.is_own:
        margin = 0.02 * np.ptp(years) or 0.5
        axes.set_xlim(years.min() - margin, years.max() + margin)
    least = 2 if np.ptp(years) >= 2 else 1
    bins: Any = ticks if canvas.is_own else "auto"
    locator = MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10], min_n_ticks=least)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter("{x:g}")


def unit_grid(canvas: Canvas, panel: Panel, title: str, measure: str, notice: Notice) -> list[Any]:
    """Titled axes for each unit, on a common time axis."""
    count = len(panel.units)
    limits.require_within(count, _MOST_CHARTS, "charts", "Choose some, as in plot(unit=[...]).")
    across = count if count <= 3 else min(8, math.ceil(math.sqrt(count)))
    down = math.ceil(count / across)
    size = (8.5, 4.6) if count == 1 else (max(8.5, 2.3 * across), 1.9 * down + 1.5)
    names = as_countries(panel.unit_names)[1]
    canvas.also_called(dict(zip(panel.unit_names, names, strict=True)))
    grid = canvas.charts(size, title, notice, count=count, across=across, measure=measure)
    for axes, name in zip(grid, names, strict=True):
        _time_axis(canvas, axes, panel.years, 8 if count == 1 else 3)
        canvas.name(axes, name * (count > 1))
    return grid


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

    def draw(self, canvas: Canvas, axes: Any, number: int) -> None:
        panel, rows, apart = self.panel, self.panel.slices[number], self._mask(self.set_apart)
        for run in stretches(panel, rows, apart):
            bands = [band[:, run] for band in self.bands.values()]
            colour = GREY if apart[run[0]] else canvas.colour()
            draw_fan(axes, panel.years[run], self.mean[run], bands, colour)
        self.mark(canvas, axes, number)

    def mark(self, canvas: Canvas, axes: Any, number: int) -> None:
        panel, rows = self.panel, self.panel.slices[number]
        if (crossed := self._mask(self.flagged)[rows]).any():
            points = panel.years[rows][crossed], self.mean[rows][crossed]
            axes.plot(*points, color=canvas.colour(ALARM), **_CROSS)
        if panel.unit_names[number] in self.points:
            axes.plot(*self.points[panel.unit_names[number]], color=ink(), **_BENCHMARK)

    def key(self, canvas: Canvas, units: slice = slice(None)) -> list[Any]:
        rows = np.isin(self.panel.code, np.arange(len(self.panel.units))[units])
        key: list[Any] = [Line2D([], [], color=canvas.colour(), label="posterior mean")]
        for depth, prob in enumerate(self.bands, start=1):
            key.append(_shade(canvas.colour(), depth * _BAND_OPACITY, prob))
        if self._mask(self.set_apart)[rows].any():
            key.append(Line2D([], [], color=GREY, label="currency demand only"))
        return key + self.key_of_marks(canvas, units)

    def key_of_marks(self, canvas: Canvas, units: slice = slice(None)) -> list[Any]:
        rows, key = np.isin(self.panel.code, np.arange(len(self.panel.units))[units]), []
        if self._mask(self.flagged)[rows].any():
            label = "flagged by a diagnostic"
            key.append(Line2D([], [], label=label, color=canvas.colour(ALARM), **_CROSS))
        if self.points.keys() & set(self.panel.unit_names[units]):
            key.append(Line2D([], [], label="benchmark", color=ink(), **_BENCHMARK))
        return key


def _shade(colour: Any, opacity: float, prob: float) -> Rectangle:
    label = f"{100 * prob:g}% interval"
    return Rectangle((np.nan, np.nan), 0, 0, color=colour, alpha=opacity, linewidth=0, label=label)


def fan_charts(canvas: Canvas, fans: Fans, *, title: str, measure: str, notice: Notice) -> Figure:
    grid = unit_grid(canvas, fans.panel, title, measure, notice)
    for number, axes in enumerate(grid):
        fans.draw(canvas, axes, number)
    common_range(grid, from_zero=measure.startswith("%"))
    canvas.key(fans.key(canvas), columns=6)
    return canvas.figure


def fans_together(
    canvas: Canvas, fans: Mapping[str, Fans], prob: float, title: str, measure: str, notice: Notice
) -> Figure:
    """One unit's paths from several fits. Dashes tell the lines and the bands apart in grey."""
    (axes,) = canvas.charts((8.5, 4.8), title, notice, measure=measure)
    _time_axis(canvas, axes, np.concatenate([fan.panel.years for fan in fans.values()]), 8)
    key, marks = list[Any](), dict[str, Any]()
    for number, (name, fan) in enumerate(fans.items()):
        style = {"color": canvas.colour(number), "linestyle": DASHES[number % len(DASHES)]}
        for run in stretches(fan.panel, slice(0, len(fan.panel)), np.zeros(len(fan.panel))):
            years, band = fan.panel.years[run], fan.bands[prob][:, run]
            draw_fan(axes, years, fan.mean[run], [band], style["color"], opacity=0.13)
            axes.lines[-1].set(**style)
            axes.plot(years, band.T, linewidth=0.4 * axes.lines[-1].get_linewidth(), **style)
        key.append(Line2D([], [], label=name, **style))
    for fan in fans.values():
        fan.mark(canvas, axes, 0)
        marks |= {handle.get_label(): handle for handle in fan.key_of_marks(canvas)}
    common_range([axes], from_zero=measure.startswith("%"))
    canvas.key([*key, _shade(GREY, 0.25, prob), *marks.values()], columns=5)
    return canvas.figure


def fans_side_by_side(
    canvas: Canvas, fans: Mapping[str, Fans], title: str, notice: Notice, others: Mapping[str, Any]
) -> Figure:
    """One unit's chart of each of several quantities, on one scale.

    The first chart also has the `others`, each as its years and its values.
    """
    grid = canvas.charts((9.5, 4.2), title, notice, count=len(fans), measure="% of official GDP")
    key = dict[str, Any]()
    for axes, (name, fan) in zip(grid, fans.items(), strict=True):
        _time_axis(canvas, axes, fan.panel.years, 4)
        canvas.name(axes, name)
        fan.draw(canvas, axes, 0)
        key |= {handle.get_label(): handle for handle in fan.key(canvas)}
    for number, (label, line) in enumerate(others.items(), start=1):
        style = {"color": canvas.colour(number), "linestyle": DASHES[-1 - number]}
        (key[label],) = grid[0].plot(*line, label=label, **style)
    common_range(grid, from_zero=True)
    canvas.key(list(key.values()), columns=4 if others else 6)
    return canvas.figure


class SingleCharts:
    """One unit's chart after another on the same figure, which is far quicker than a new one."""

    def __init__(self, fans: Fans, names: list[str], measure: str, others: Panel | None) -> None:
        self._fans, self._names, self._others = fans, names, others
        self._from_zero, self._canvas = measure.startswith("%"), Canvas()
        self._figure = Figure(figsize=(5.6, 3.7), dpi=150)
        FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0.115, 0.23, 0.86, 0.68))
        self._canvas.grid = [self._axes]
        _time_axis(self._canvas, self._axes, fans.panel.years, 7)
        self._axes.set_ylabel(measure, parse_math=False)

    def __call__(self, number: int) -> Figure:
        axes, canvas = self._axes, self._canvas
        for artist in (*axes.lines, *axes.collections, *self._figure.legends):
            artist.remove()
        axes.ignore_existing_data_limits = True
        self._fans.draw(canvas, axes, number)
        key = self._fans.key(canvas, slice(number, number + 1))
        if self._others is not None:
            key += _dots(canvas, self._fans.panel.unit_names[number], self._others)
        low, high = axes.dataLim.intervaly
        margin = 0.06 * (high - low) or 1.0
        axes.set_ylim(0 if self._from_zero and low >= 0 else low - margin, high + margin)
        axes.set_title(self._names[number], parse_math=False)
        legend(self._figure, handles=key, loc="lower center", ncols=3)
        return self._figure


def _dots(canvas: Canvas, unit: str, others: Panel) -> list[Any]:
    """Draw a unit's values for each column of `others` but unit and time, and give their key."""
    sources = [name for name in others.table.columns if name not in ("unit", "time")]
    (axes,), years = canvas.grid, others.years
    first, last = axes.get_xlim()
    rows = (others.unit.astype(str) == unit) & (first <= years) & (years <= last)
    dots = enumerate(zip(sources, others.numbers(sources)[rows].T, strict=True), start=1)
    return [
        axes.plot(years[rows], values, "o", ms=3, color=canvas.colour(k), label=f" {name}")[0]
        for k, (name, values) in dots
    ]


def overlay(figure: Figure, unit: str, others: Panel) -> None:
    """Add outside estimates to one unit's fan chart."""
    canvas, (axes,) = Canvas(), figure.axes
    canvas.figure, canvas.grid = figure, [axes]
    key = _dots(canvas, unit, others)
    axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * axes.dataLim.ymax))
    canvas.key([*figure.legends.pop().legend_handles, *key])


def common_range(grid: list[Any], *, from_zero: bool) -> None:
    """One vertical scale, so that the units can be compared by eye. A user's own limits stay."""
    free = [axes for axes in grid if axes.get_autoscaley_on()]
    ends = np.array([axes.get_ylim() for axes in free])
    for axes in free:
        axes.set_ylim(min(0, ends.min()) if from_zero else ends.min(), ends.max(), auto=None)


def stretches(panel: Panel, rows: slice, group: np.ndarray) -> list[np.ndarray]:
    """A unit's rows, cut at gaps and where `group` changes, so that no line bridges either."""
    positions = np.arange(rows.start, rows.stop)
    gaps = panel.gap[rows][1:]
    usual = gaps.min(initial=np.iinfo(int).max)
    cuts = (gaps > usual) | (group[rows][1:] != group[rows][:-1])
    return np.split(positions, np.flatnonzero(cuts) + 1)


def draw_fan(
    axes: Any,
    years: np.ndarray,
    mean: np.ndarray,
    bands: list[np.ndarray],
    colour: Any,
    opacity: float = _BAND_OPACITY,
) -> None:
    for lower, upper in bands:
        if len(years) > 1:
            axes.fill_between(years, lower, upper, color=colour, alpha=opacity, linewidth=0)
        else:
            axes.vlines(years, lower, upper, color=colour, alpha=_BAND_OPACITY, linewidth=5)
    axes.plot(years, mean, color=colour, linestyle="-", marker="." if len(years) == 1 else "")


def line_charts(
    canvas: Canvas, panel: Panel, lines: Mapping[str, np.ndarray], title: str, measure: str
) -> Figure:
    """Point estimates by row, with a chart for each country."""
    grid = unit_grid(canvas, panel, title, measure, None)
    styles = {
        label: {"color": canvas.colour(k), "linestyle": DASHES[k]} for k, label in enumerate(lines)
    }
    for axes, rows in zip(grid, panel.slices, strict=True):
        for run in stretches(panel, rows, np.zeros(len(panel))):
            for label, values in lines.items():
                axes.plot(panel.years[run], values[run], **styles[label])
    canvas.key([Line2D([], [], label=label, **styles[label]) for label in lines])
    return canvas.figure
