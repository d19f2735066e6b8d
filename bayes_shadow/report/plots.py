"""Plots of intervals, scores, impulse responses, equilibria and calibrations."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayes_shadow.data.panel import Panel
from bayes_shadow.report.display import Notice
from bayes_shadow.report.fan_chart import draw_fan, stretches
from bayes_shadow.report.figure import ALARM, GREY, Canvas, ink, legend

_MOST_LABELS = 5


def interval_plot(
    canvas: Canvas, table: pd.DataFrame, title: str, measure: str, notice: Notice
) -> Figure:
    """`table` has the columns label, mean, lower and upper, from top to bottom."""
    (axes,) = canvas.charts((8, 1.6 + 0.2 * len(table)), title, notice)
    places, colour = range(len(table)), canvas.colour()
    axes.hlines(places, table["lower"], table["upper"], color=colour, alpha=0.45, linewidth=4)
    axes.plot(table["mean"], places, "o", color=colour, markersize=4)
    axes.axvline(0, color=ink(), linewidth=0.6)
    canvas.rows(axes, table["label"])
    canvas.name(axes, x=measure)
    canvas.tidy(axes, "x")
    return canvas.figure


def score_plot(canvas: Canvas, predictions: pd.DataFrame, title: str, prob: float) -> Figure:
    tests = predictions.groupby("test", sort=False)
    grid = canvas.charts((max(6.5, 4.6 * len(tests)), 5.2), title, count=len(tests))
    highest = max(predictions["value"].max(), predictions["mean"].max())
    top = 1.05 * max(predictions["upper"].quantile(0.95), highest)
    looks = {
        True: ("benchmark inside the interval", "o", canvas.colour()),
        False: ("outside", "x", canvas.colour(ALARM)),
    }
    for axes, (test, rows) in zip(grid, tests, strict=True):
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        for is_inside, some in rows.groupby(rows["value"].between(rows["lower"], rows["upper"])):
            _, marker, colour = looks[is_inside]
            axes.vlines(some["value"], some["lower"], some["upper"], color=colour, alpha=0.35)
            axes.scatter(some["value"], some["mean"], color=colour, marker=marker, s=16)
        order = (rows["mean"] - rows["value"]).abs().sort_values(ascending=False).index
        if rows["unit"].nunique() > 1:
            for _, row in rows.loc[order].drop_duplicates("unit").head(_MOST_LABELS).iterrows():
                name, where = canvas(row["unit"]), (row["value"], row["mean"])
                axes.annotate(
                    name, where, (4, 2), textcoords="offset points", size="small", parse_math=False
                )
        axes.set(xlim=(0, top), ylim=(min(0, rows["mean"].min()), top))
        estimate = f"estimate, with {100 * prob:g}% interval"
        canvas.name(axes, str(test).capitalize(), "benchmark, % of GDP", estimate)
        canvas.tidy(axes, "both")
    canvas.key([Line2D([], [], label=k, marker=m, color=c) for k, m, c in looks.values()])
    return canvas.figure


def response_plot(
    canvas: Canvas,
    responses: Mapping[str, tuple[np.ndarray, list[np.ndarray]]],
    prob: float,
    title: str,
    notice: Notice,
) -> Figure:
    """Each response is its mean by horizon, and its bands."""
    grid = canvas.charts((9, 3.8), title, notice, count=len(responses))
    for axes, (name, (mean, bands)) in zip(grid, responses.items(), strict=True):
        draw_fan(axes, np.arange(len(mean)), mean, bands, canvas.colour())
        axes.axhline(0, color=ink(), linewidth=0.6)
        after = "periods after a one-sd shock to the index"
        canvas.name(axes, x=after, y=f"{name} (50% and {100 * prob:g}% bands)")
        canvas.tidy(axes)
    return canvas.figure


def curve_plot(
    canvas: Canvas,
    curves: Mapping[str, tuple[np.ndarray, np.ndarray, np.ndarray]],
    measures: Sequence[str],
    title: str,
    notice: Notice,
) -> Figure:
    """A curve is its values, means by (value, quantity), and bands by (band, end, the same)."""
    size, across = (10, 0.9 + 2.6 * len(curves)), len(measures)
    count = across * len(curves)
    grid = iter(canvas.charts(size, title, notice, count=count, across=across, sharey="col"))
    for name, (values, means, ends) in curves.items():
        for k, measure in enumerate(measures):
            draw_fan(axes := next(grid), values, means[:, k], list(ends[..., k]), canvas.colour())
            canvas.name(axes, x=name.replace("_", " ") if canvas(name) == name else name, y=measure)
            canvas.tidy(axes)
    return canvas.figure


def calibration_plot(
    canvas: Canvas,
    unit: Panel,
    drawn: Mapping[str, tuple[np.ndarray, Notice]],
    benchmarks: tuple[np.ndarray, np.ndarray, np.ndarray],
    prob: float,
    title: str,
) -> Figure:
    """Each chart has its own scale, since one exploding method would flatten the rest."""
    across, measure = min(2, len(drawn)), "% of GDP (the line is the median)"
    size = 9.5, 3.3 * math.ceil(len(drawn) / across) + 0.4
    grid = canvas.charts(size, title, count=len(drawn), across=across, measure=measure)
    for axes, (method, (draws, notice)) in zip(grid, drawn.items(), strict=True):
        lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
        for run in stretches(unit, slice(0, len(unit)), np.zeros(len(unit))):
            band = np.array([lower[run], upper[run]])
            draw_fan(axes, unit.years[run], median[run], [band], canvas.colour())
        label = canvas("benchmark, with one sd")
        axes.errorbar(*benchmarks, fmt="o", color=canvas.colour(1), markersize=4, label=label)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        canvas.name(axes, method)
        canvas.note(axes, notice)
        canvas.tidy(axes)
    legend(grid[0])
    return canvas.figure
