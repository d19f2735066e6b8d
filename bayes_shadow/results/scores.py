"""Estimates scored against direct measurements."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.report import display
from bayes_shadow.results.summaries import labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEAN, NO_CHANGE, CHANGES = "the mean", "no change", "changes in countries held out"
HELD_OUT = (
    "The model was fitted again without some benchmarks, and asked to predict them. Error, bias "
    "and width are in points of GDP. Coverage is the percent inside the 90% interval."
)
_GROUPS = ["test", "concept", "model"]
_LEAST_TO_RANK = 3


def predictions(
    unit: Any, benchmarks: UnitBenchmarks, draws: np.ndarray, prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    """`draws` are by (draw, benchmark). A benchmark's own sd is added to its interval."""
    labels = {"unit": [unit] * len(benchmarks), "time": benchmarks.times}
    labels |= {"source": benchmarks.sources, "value": list(benchmarks.value)}
    reported = np.where(benchmarks.sd > 0, rng.normal(draws, benchmarks.sd).clip(0, 100), draws)
    return labelled(labels, reported, prob).assign(mean=draws.mean(axis=0))


class Scores:
    """How near the estimates come to benchmarks, from ``fit.against`` or ``fit.validate``.

    Print it, or call `table`. In a panel each country counts once.
    """

    def __init__(
        self, predicted: pd.DataFrame, title: str, prob: float, notes: Sequence[str]
    ) -> None:
        self._groups = [name for name in _GROUPS if name in predicted]
        self._predicted = predicted[[*self._groups, *predicted.columns.drop(self._groups)]]
        self._title, self._prob, self._notes = title, prob, list(notes)

    def predictions(self) -> pd.DataFrame:
        """Each benchmark beside the estimate of it.

        Returns
        -------
        DataFrame
            The `test` and `model` (and `concept`, if scored apart); the benchmark's `unit`, `time`,
            `source` and `value`; and the estimate's `mean`, standard deviation `sd`, and interval
            from `lower` to `upper`. The last three include the benchmark's own stated error.
        """
        return display.readable(self._predicted.copy())

    def table(self) -> pd.DataFrame:
        """The error, rank correlation and coverage of the estimates.

        Returns
        -------
        DataFrame
            A row for each `test` and `model` (and `concept`, if scored apart), with the numbers of
            `benchmarks` and countries (`units`). `error` is the mean absolute difference, `bias`
            the mean excess of the estimate, and `width` the mean width of the intervals, all in
            points of GDP. `rank_correlation` is Spearman's, and `coverage` is the percent of
            benchmarks inside their intervals.
        """
        rows = [
            dict(zip(self._groups, key, strict=True)) | measures(group)
            for key, group in self._predicted.groupby(self._groups, sort=False)
        ]
        table = pd.DataFrame(rows)
        # A mean ranks nothing: it differs between units only by which of them were held out.
        unranked = (table["model"] == MEAN) | (table["test"] == CHANGES)
        table.loc[unranked, "rank_correlation"] = np.nan
        table.loc[table["model"] == NO_CHANGE, "coverage"] = np.nan
        if "concept" in table:
            order = [pd.factorize(table[name])[0] for name in ("concept", "test")]
            table = table.iloc[np.lexsort(order)].reset_index(drop=True)
        table.attrs["note"] = " ".join(self._notes)
        table.attrs["simulated"] = "simulated data" in self._title
        return display.readable(table)

    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the estimates and their intervals against the benchmarks, a chart for each test.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.plots import score_plot

        predicted = self._predicted[self._predicted["model"] == self._predicted["model"].iloc[0]]
        if "concept" in predicted:
            predicted = predicted[predicted["test"] == predicted["test"].iloc[0]]
            concepts = predicted["concept"].str.replace("_", " ")
            predicted = predicted.assign(test=concepts + ", " + predicted["test"])
        return score_plot(Canvas(ax, labels), predicted, self._title, self._prob)

    def __repr__(self) -> str:
        table = self.table().to_string(index=False, float_format="{:.2f}".format)
        return "\n".join([self._title, table, *self._notes])

    def _repr_html_(self) -> str:
        table = display.table_html(self._title, self.table())
        return table + display.image(self.plot(), self._title)


def measures(predicted: pd.DataFrame) -> dict[str, Any]:
    excess = predicted["mean"] - predicted["value"]
    rows = predicted[["mean", "value"]].assign(
        error=excess.abs(),
        bias=excess,
        coverage=100.0 * predicted["value"].between(predicted["lower"], predicted["upper"]),
        width=predicted["upper"] - predicted["lower"],
    )
    units = predicted["unit"].nunique()
    rows = rows.groupby(predicted["unit"]).mean() if units > 1 else rows
    ranks = rows[["mean", "value"]].corr("spearman", min_periods=_LEAST_TO_RANK).iloc[0, 1]
    return {
        "benchmarks": len(predicted),
        "units": units,
        **rows[["error", "bias"]].mean(),
        "rank_correlation": ranks,
        **rows[["coverage", "width"]].mean(),
    }
