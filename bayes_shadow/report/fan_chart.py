"""Fan charts of the shadow economy's path, one a unit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayes_shadow import limits
from bayes_shadow.data.panel import Panel
from bayes_shadow.report.figure import BLUE, GREY, ORANGE, RED, new_figure, tidy

_BAND_OPACITY = 0.22
_MOST_CHARTS = 250


def unit_grid(
    panel: Panel, title: str, measure: str, notice: tuple[str, str] | None
) -> tuple[Figure, list[Any]]:
    """A figure with titled axes for each unit, on a common time axis."""
    count = len(panel.units)
    limits.require_within(count, _MOST_CHARTS, "charts", "Choose some, as in plot(unit=[...]).")
    across = count if count <= 3 else min(8, math.ceil(math.sqrt(count)))
    down = math.ceil(count / across)
    size = (8.5, 4.6) if count == 1 else (max(8.5, 2.3 * across), 1.9 * down + 1.5)
    figure = new_figure(size, title, notice)
    figure.supylabel(measure, fontsize=10, parse_math=False)
    grid = []
    margin = 0.02 * np.ptp(panel.years) or 0.5
    for number, name in enumerate(panel.unit_names):
        axes = figure.add_subplot(down, across, number + 1)
        tidy(axes)
        axes.set_xlim(panel.years.min() - margin, panel.years.max() + margin)
        ticks = MaxNLocator(
            8 if count == 1 else 3, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1
        )
        axes.xaxis.set_major_locator(ticks)
        axes.ticklabel_format(useOffset=False)
        if count > 1:
            axes.set_title(name, fontsize=10, parse_math=False)
        grid.append(axes)
    return figure, grid


def fan_charts(
    panel: Panel,
    mean: np.ndarray,
    bands: Mapping[float, np.ndarray],
    *,
    title: str,
    measure: str,
    notice: tuple[str, str] | None,
    set_apart: np.ndarray | None = None,
    flagged: np.ndarray | None = None,
) -> Figure:
    """`bands` maps a probability to lower and upper rows; rows `set_apart` are drawn grey."""
    figure, grid = unit_grid(panel, title, measure, notice)
    apart = np.zeros(len(panel), dtype=bool) if set_apart is None else set_apart
    crossed = np.zeros(len(panel), dtype=bool) if flagged is None else flagged
    cross: dict[str, Any] = {"color": RED, "marker": "x", "markersize": 4, "linestyle": ""}
    for axes, rows in zip(grid, panel.slices, strict=True):
        for run in stretches(panel, rows, apart):
            colour = GREY if apart[run[0]] else BLUE
            draw_fan(axes, panel.years[run], mean[run], [b[:, run] for b in bands.values()], colour)
        if crossed[rows].any():
            axes.plot(panel.years[rows][crossed[rows]], mean[rows][crossed[rows]], **cross)
    common_range(grid, from_zero=measure.startswith("%"))
    key: list[Any] = [Line2D([], [], color=BLUE, label="posterior mean")]
    key += [
        Patch(color=BLUE, alpha=_BAND_OPACITY * depth, label=f"{100 * prob:g}% interval")
        for depth, prob in enumerate(bands, start=1)
    ]
    if apart.any():
        key.append(Line2D([], [], color=GREY, label="currency demand only"))
    if crossed.any():
        key.append(Line2D([], [], label="marked by a check", **cross))
    add_key(figure, key)
    return figure


def overlay(figure: Figure, units: list[str], others: Panel) -> None:
    """Add dots to fan charts of `units`, for each column of `others` but unit and time."""
    sources = [name for name in others.table.columns if name not in ("unit", "time")]
    colours = [ORANGE, "#3a8f3a", "#8e4a9e", RED, "black"]
    values, key = others.numbers(sources), []
    for k, source in enumerate(sources):
        style: dict[str, Any] = {
            "marker": "o",
            "markersize": 3,
            "linestyle": "",
            "color": colours[k % len(colours)],
        }
        key.append(Line2D([], [], label=f" {source}", **style))
        for axes, name in zip(figure.axes, units, strict=True):
            first, last = axes.get_xlim()
            rows = (
                (others.unit.astype(str) == name) & (first <= others.years) & (others.years <= last)
            )
            axes.plot(others.years[rows], values[rows, k], **style)
            axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * np.nanmax(values[rows, k], initial=0)))
    common_range(figure.axes, from_zero=True)
    own = figure.legends.pop()
    figure.suptitle(figure.get_suptitle().rstrip("\n"), parse_math=False)
    add_key(figure, [*own.legend_handles, *key])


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
    legend = figure.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - above / figure.get_figheight()),
        borderaxespad=0,
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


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
