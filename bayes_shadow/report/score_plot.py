"""Estimates against the benchmarks that they should match."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_shadow.report.fan_chart import add_key
from bayes_shadow.report.figure import BLUE, GREY, RED, new_figure, tidy

_MOST_LABELS = 5


def score_plot(found: pd.DataFrame, title: str, prob: float) -> Figure:
    tests = found.groupby("test", sort=False)
    figure = new_figure((max(6.5, 4.6 * len(tests)), 5.2), title)
    top = 1.05 * max(found["upper"].quantile(0.95), found["value"].max(), found["mean"].max())
    for place, (test, rows) in enumerate(tests, start=1):
        axes = figure.add_subplot(1, len(tests), place)
        inside = rows["value"].between(rows["lower"], rows["upper"])
        colours = [BLUE if hit else RED for hit in inside]
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axes.vlines(rows["value"], rows["lower"], rows["upper"], colors=colours, alpha=0.35)
        axes.scatter(rows["value"], rows["mean"], c=colours, s=14)
        order = (rows["mean"] - rows["value"]).abs().sort_values(ascending=False).index
        if rows["unit"].nunique() > 1:
            for _, row in rows.loc[order].drop_duplicates("unit").head(_MOST_LABELS).iterrows():
                where = (row["value"], row["mean"])
                axes.annotate(
                    str(row["unit"]),
                    where,
                    (4, 2),
                    textcoords="offset points",
                    fontsize=8,
                    parse_math=False,
                )
        axes.set(
            xlim=(0, top), ylim=(min(0, rows["mean"].min()), top), title=str(test).capitalize()
        )
        axes.set(xlabel="benchmark, % of GDP", ylabel=f"estimate, with {100 * prob:g}% interval")
        tidy(axes, "both")
    key = {"benchmark inside the interval": BLUE, "outside": RED}
    add_key(figure, [Line2D([], [], marker="o", color=c, label=k) for k, c in key.items()])
    return figure
