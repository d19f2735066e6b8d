"""Labelled estimates with their intervals, one a line."""

import pandas as pd
from matplotlib.figure import Figure

from bayes_shadow.report.figure import BLUE, Notice, new_figure, tidy


def interval_plot(table: pd.DataFrame, title: str, measure: str, notice: Notice) -> Figure:
    """`table` has the columns label, mean, lower and upper, from top to bottom."""
    figure = new_figure((8, 1.6 + 0.2 * len(table)), title, notice)
    axes = figure.subplots()
    places = range(len(table))
    axes.hlines(places, table["lower"], table["upper"], color=BLUE, alpha=0.45, linewidth=4)
    axes.plot(table["mean"], places, "o", color=BLUE, markersize=4)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_yticks(places, [str(label)[:60] for label in table["label"]], parse_math=False)
    axes.set_ylim(len(table) - 0.4, -0.6)
    axes.set_xlabel(measure, parse_math=False)
    tidy(axes, "x")
    return figure
