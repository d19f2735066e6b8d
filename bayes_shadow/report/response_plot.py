"""Impulse responses with their bands."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bayes_shadow.report.fan_chart import draw_fan
from bayes_shadow.report.figure import BLUE, Notice, new_figure, tidy


def response_plot(
    responses: Mapping[str, tuple[np.ndarray, list[np.ndarray]]],
    prob: float,
    title: str,
    notice: Notice,
) -> Figure:
    """Each response is its mean by horizon, and its bands."""
    figure = new_figure((9, 3.8), title, notice)
    for axes, (name, (mean, bands)) in zip(
        figure.subplots(1, len(responses)), responses.items(), strict=True
    ):
        draw_fan(
            axes,
            np.arange(len(mean)),
            mean,
            bands,
            BLUE,
        )
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(
            xlabel="periods after a one-sd shock to the index",
            ylabel=f"{name} (50% and {100 * prob:g}% bands)",
        )
        tidy(axes)
    return figure
