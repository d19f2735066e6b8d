"""Calibrations side by side."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_shadow.data.panel import Panel
from bayes_shadow.report.fan_chart import draw_fan, stretches
from bayes_shadow.report.figure import BLUE, ORANGE, Notice, new_figure, tidy


def calibration_plot(
    unit: Panel,
    drawn: Mapping[str, tuple[np.ndarray, Notice]],
    benchmarks: tuple[np.ndarray, np.ndarray, np.ndarray],
    prob: float,
    title: str,
) -> Figure:
    """Each chart has its own scale, since one exploding method would flatten the rest."""
    across = min(2, len(drawn))
    down = math.ceil(len(drawn) / across)
    figure = new_figure((9.5, 3.3 * down + 0.4), title)
    figure.supylabel("% of GDP (the line is the median)", fontsize=10)
    for number, (method, (draws, notice)) in enumerate(drawn.items(), start=1):
        axes = figure.add_subplot(down, across, number)
        lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
        for run in stretches(unit, slice(0, len(unit)), np.zeros(len(unit))):
            draw_fan(axes, unit.years[run], median[run], [np.array([lower[run], upper[run]])], BLUE)
        axes.errorbar(
            *benchmarks, fmt="o", color=ORANGE, markersize=4, label="benchmark, with one sd"
        )
        axes.set_title(method, fontsize=10)
        if notice:
            axes.set_xlabel(textwrap.fill(notice[0], 65), color=notice[1], fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        tidy(axes)
    figure.axes[0].legend(frameon=False, fontsize=8)
    return figure
