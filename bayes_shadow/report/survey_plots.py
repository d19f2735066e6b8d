"""Pictures of the household-survey estimators."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bayes_shadow.data.groupings import Grouping
from bayes_shadow.report.display import Notice
from bayes_shadow.report.fan_chart import draw_fan
from bayes_shadow.report.figure import DASHES, GREY, Canvas, ink, legend


def groups_plot(
    canvas: Canvas, grouping: Grouping, is_path: bool, draws: np.ndarray, title: str, notice: Notice
) -> Figure:
    """Each group's share of total income, with its 50% and 90% intervals."""
    count, names = len(grouping.levels), list(map(canvas, grouping.labels))
    bands = [np.quantile(draws, ends, axis=0) for ends in ([0.05, 0.95], [0.25, 0.75])]
    measure = "unreported, % of total income"
    title += ", with 50% and 90% intervals"
    (axes,) = canvas.charts((8, 4.4 if is_path else 1.8 + 0.3 * count), title, notice)
    places, colour = np.arange(count), canvas.colour()
    if is_path:
        if grouping.levels.dtype.kind in "iuf":
            places = grouping.levels.to_numpy()
        draw_fan(axes, places, draws.mean(axis=0), bands, colour)
        axes.plot(places, draws.mean(axis=0), "o", color=colour, markersize=4)
        step = 1 + count // 13
        axes.set_xticks(places[::step], names[::step], parse_math=False)
        canvas.name(axes, x=grouping.column, y=measure)
        axes.axhline(0, color=GREY, linewidth=0.8)
    else:
        for (lower, upper), width in zip(bands, (1.5, 4), strict=True):
            axes.hlines(places, lower, upper, color=colour, linewidth=width)
        axes.plot(draws.mean(axis=0), places, "o", color=colour, mfc=axes.get_facecolor())
        canvas.rows(axes, grouping.labels)
        canvas.name(axes, x=measure, y=grouping.column)
        axes.axvline(0, color=GREY, linewidth=0.8)
    canvas.tidy(axes, "y" if is_path else "x")
    return canvas.figure


def switching_plot(
    canvas: Canvas,
    probability: np.ndarray,
    gap: np.ndarray,
    replicates: np.ndarray,
    shares: np.ndarray,
    title: str,
    notice: Notice,
) -> Figure:
    left, right = canvas.charts((9.5, 4), title, notice, count=2)
    left.hist(probability, np.linspace(0, 1, 26), weights=100 * shares, color=canvas.colour())
    canvas.name(left, x="probability of evading (posterior mean)", y="% of households")
    left.set_xlim(0, 1)

    edges = np.linspace(np.quantile(gap, 0.002), np.quantile(gap, 0.998), 41)
    predicted = np.array([np.histogram(row, edges, weights=100 * shares)[0] for row in replicates])
    lower, upper = np.quantile(predicted, [0.05, 0.95], axis=0)
    shade = {"color": canvas.colour(), "alpha": 0.35, "label": canvas("predicted, 90%")}
    right.stairs(upper, edges, baseline=lower, fill=True, **shade)
    observed = np.histogram(gap, edges, weights=100 * shares)[0]
    right.stairs(observed, edges, color=ink(), label=canvas("observed"))
    canvas.name(right, x="log consumption less log reported income", y="% of households")
    right.set_ylim(0, 1.15 * right.get_ylim()[1])
    legend(right, ncols=2, loc="upper center")
    canvas.tidy(left)
    canvas.tidy(right)
    return canvas.figure


def engel_plot(
    canvas: Canvas,
    points: tuple[np.ndarray, np.ndarray, np.ndarray],
    grid: np.ndarray,
    curves: Mapping[str, np.ndarray],
    title: str,
    notice: Notice,
) -> Figure:
    """`points` holds log income, log consumption and the group; `curves` draws on the grid."""
    (axes,) = canvas.charts((8, 4.6), title, notice)
    income, spending, group = points
    for k, (name, draws) in enumerate(curves.items()):
        own, colour = group == k, canvas.colour(k)
        axes.plot(income[own], spending[own], ".", color=colour, alpha=0.15, markersize=3, zorder=0)
        draw_fan(axes, grid, draws.mean(axis=0), [np.quantile(draws, [0.05, 0.95], axis=0)], colour)
        label = canvas(f"{name}, with 90% interval")
        axes.lines[-1].set(label=label, linestyle=DASHES[k % len(DASHES)])
    canvas.name(axes, x="log reported income", y="log consumption, at average covariates")
    axes.set(xlim=grid[[0, -1]], ylim=np.quantile(spending, [0.002, 0.998]))
    legend(axes, loc="upper left")
    canvas.tidy(axes)
    return canvas.figure
