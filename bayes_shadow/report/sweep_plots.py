"""Pictures of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_shadow.data.panel import read_panel
from bayes_shadow.report.display import Notice
from bayes_shadow.report.fan_chart import common_range, stretches, unit_grid
from bayes_shadow.report.figure import ALARM, DASHES, GREY, Canvas, ink, shortened

_MOST_COLOURS = 10
_MOST_CHOICES = 80
# A bar shorter than this share of the longest cannot be seen.
_VISIBLE = 0.02


def tornado(
    canvas: Canvas, influence: pd.DataFrame, title: str, measure: str, notice: Notice
) -> Figure:
    (axes,) = canvas.charts((9, 1.6 + 0.6 * len(influence)), title, notice)
    axes.barh(influence.index, influence["range"], 0.4, influence["low"], color=canvas.colour())
    axes.use_sticky_edges = False
    for place, row in enumerate(influence.itertuples()):
        ends = f"from {shortened(canvas(row.low_at), 40)} ({row.low:+.2f}) "
        ends += f"to {shortened(canvas(row.high_at), 40)} ({row.high:+.2f})"
        above = axes.get_yaxis_transform()
        box = {"facecolor": axes.get_facecolor(), "edgecolor": "none", "pad": 0.5}
        axes.text(
            0.01, place - 0.26, ends, size="small", transform=above, bbox=box, parse_math=False
        )
    axes.axvline(0, color=ink(), linewidth=0.8)
    canvas.rows(axes, influence["key"])
    canvas.name(axes, x=f"change from the model as given ({measure})")
    canvas.tidy(axes, "x")
    return canvas.figure


def alternatives_plot(
    canvas: Canvas, table: pd.DataFrame, estimate: float, title: str, measure: str
) -> Figure:
    """A bar for each assumption, from the estimate to where its alternatives take it."""
    sizes = table["change"].abs().groupby(table["assumption"]).transform("max")
    groups = table[sizes >= _VISIBLE * sizes.max()].groupby("assumption", sort=False)
    (axes,) = canvas.charts((8.5, 1.5 + 0.42 * len(groups)), title)
    for place, (_, rows) in enumerate(groups):
        axes.barh(place, rows["change"], 0.55, estimate, color=canvas.colour())
        for end, side in ((rows["change"].idxmin(), -1), (rows["change"].idxmax(), 1)):
            if side * rows["change"][end] > 0:
                text = canvas(str(rows["alternative"][end]).partition(",")[0]).replace(" (", "\n(")
                at = rows["estimate"][end], place
                # A bare number would be read as the result.
                text = text if not text or text[0].isalpha() else f"set to {text}"
                style: Any = {
                    "ha": "left" if side > 0 else "right",
                    "va": "center",
                    "size": "small",
                }
                axes.annotate(
                    text, at, (4 * side, 0), textcoords="offset points", parse_math=False, **style
                )
    reach = 1.75 * table["change"].abs().max() or 1.0
    axes.axvline(estimate, color=ink(), linewidth=0.8)
    canvas.rows(axes, [name for name, _ in groups])
    axes.set_xlim(estimate - reach, estimate + reach)
    canvas.name(axes, x=f"the estimate under each alternative ({measure.strip()})")
    canvas.tidy(axes, "x")
    return canvas.figure


def specification_curve(
    canvas: Canvas,
    table: pd.DataFrame,
    keys: list[str],
    unset: str,
    title: str,
    measure: str,
    notice: Notice,
) -> Figure:
    table = table.sort_values("mean", ignore_index=True)
    choices = [(key, value) for key in keys for value in sorted(set(table[key].map(str)) - {unset})]
    choices = choices[:_MOST_CHOICES]
    lower_height = 0.2 * len(choices) + 0.2
    layout: Any = {"count": 2, "across": 1, "sharex": True, "height_ratios": [3, lower_height]}
    top, bottom = canvas.charts((9.5, 4 + lower_height), title, notice, **layout)
    failed = (table["status"] == "fail").to_numpy()
    colours = to_rgba_array([canvas.colour(ALARM if fails else 0) for fails in failed])
    top.vlines(table.index, table["lower"], table["upper"], colors=colours, alpha=0.5, linewidth=2)
    for rows, marker in ((~failed, "o"), (failed, "x")):
        style = {"s": 18, "c": colours[rows], "marker": marker, "zorder": 3}
        top.scatter(table.index[rows], table["mean"][rows], **style)
    canvas.name(top, y=measure)
    for place, (key, value) in enumerate(choices):
        chosen = np.flatnonzero(table[key].map(str) == value)
        bottom.scatter(chosen, np.full(len(chosen), place), c=colours[chosen], s=14, marker="s")
    canvas.rows(bottom, [f"{canvas(key)} = {canvas(value)}" for key, value in choices])
    bottom.set_xticks([])
    bottom.set_xlim(top.get_xlim())
    top.set_xticks([])
    crosses = "; a cross marks a failed diagnostic" * bool(failed.any())
    canvas.name(bottom, x=f"settings, lowest to highest{crosses}")
    canvas.tidy(top)
    canvas.tidy(bottom)
    return canvas.figure


def setting_paths(
    canvas: Canvas,
    paths: pd.DataFrame,
    names: Mapping[int, str],
    unit: Any,
    title: str,
    measure: str,
    notice: Notice,
) -> Figure:
    """One mean path for each value of the column `setting`."""
    every = read_panel(paths[["unit", "time"]].drop_duplicates(), "unit", "time")
    shown = every.take(np.flatnonzero(every.select(unit)))
    grid = unit_grid(canvas, shown, title, measure, notice)
    axes_of = dict(zip(shown.unit_names, grid, strict=True))
    few = len(names) <= _MOST_COLOURS
    colours = {number: canvas.colour(k) if few else GREY for k, number in enumerate(names)}
    dashes = {number: DASHES[k % len(DASHES) * few] for k, number in enumerate(names)}
    for number, setting in paths.groupby("setting"):
        panel = read_panel(setting, "unit", "time")
        mean = panel.numbers(["mean"])[:, 0]
        for name, rows in zip(panel.unit_names, panel.slices, strict=True):
            for run in stretches(panel, rows, np.zeros(len(panel))) if name in axes_of else []:
                style = {"linewidth": 1.3 if few else 0.6, "marker": "." if len(run) == 1 else None}
                axes_of[name].plot(
                    panel.years[run], mean[run], color=colours[number], ls=dashes[number], **style
                )
    common_range(grid, from_zero=measure.startswith("%"))
    if few:
        key = [
            Line2D([], [], color=colours[n], ls=dashes[n], label=shortened(canvas(names[n]), 60))
            for n in names
        ]
        canvas.key(key, columns=2)
    return canvas.figure
