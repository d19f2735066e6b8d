"""Quantities with their bands, against the values of parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from bayes_shadow.report.fan_chart import draw_fan
from bayes_shadow.report.figure import BLUE, Notice, new_figure, tidy


def curve_plot(
    curves: Mapping[str, tuple[np.ndarray, np.ndarray, np.ndarray]],
    labels: Sequence[str],
    title: str,
    notice: Notice,
) -> Figure:
    """A curve is its values, means by (value, quantity), and bands by (band, end, the same)."""
    figure = new_figure((10, 0.9 + 2.6 * len(curves)), title, notice)
    rows = figure.subplots(len(curves), len(labels), squeeze=False, sharey="col")
    for row, (name, (values, means, ends)) in zip(rows, curves.items(), strict=True):
        for k, (axes, label) in enumerate(zip(row, labels, strict=True)):
            draw_fan(axes, values, means[:, k], list(ends[..., k]), BLUE)
            axes.set(xlabel=name.replace("_", " "), ylabel=label)
            tidy(axes)
    return figure
