"""What a sweep found."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.analysis.grid import AS_GIVEN, label
from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.panel import SINGLE_UNIT, read_panel
from bayes_shadow.errors import InputError, listing
from bayes_shadow.report import display
from bayes_shadow.results.summaries import span_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ["mean", "sd", "lower", "upper"]


@dataclass
class Outcome:
    """One setting, the labels of its estimates, and its summary in the types of JSON."""

    setting: dict[str, Any]
    labels: pd.DataFrame | None
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def fitted(self) -> bool:
        return "estimates" in self.summary

    def estimates(self) -> pd.DataFrame:
        figures = pd.DataFrame(self.summary["estimates"], columns=_FIGURES)
        return pd.concat([self.labels, figures], axis=1)

    def about(self, chosen: pd.MultiIndex, measure: str) -> "Outcome":
        """For those of its rows that are among the `chosen` units and periods.

        Without the draws, an average has an interval only over a whole unit or a whole period.
        """
        if not self.fitted:
            return self
        table = self.estimates()
        keys = table[["unit", "time"]].astype(str)
        is_chosen = pd.MultiIndex.from_frame(keys).isin(chosen)
        if not is_chosen.any():
            absent = {"status": "ok", "message": "This setting has no estimate for these rows."}
            return Outcome(self.setting, None, absent)
        rows = table[is_chosen].reset_index(drop=True)
        figures = [rows["mean"].mean(), np.nan, np.nan, np.nan]
        for by, averages in self.summary["averages"].items():
            level = keys[by][is_chosen].iloc[0]
            figures = averages[level] if ((keys[by] == level) == is_chosen).all() else figures
        if is_chosen.all() and self.summary["measure"].startswith("average"):
            figures = [self.summary["headline"][name] for name in _FIGURES]
        figures = rows[_FIGURES].iloc[0].tolist() if len(rows) == 1 else figures
        narrowed = {"measure": measure, "estimates": rows[_FIGURES].to_numpy().tolist()}
        narrowed["headline"] = dict(zip(_FIGURES, figures, strict=True))
        return Outcome(self.setting, rows.drop(columns=_FIGURES), self.summary | narrowed)


class Sweep:
    """The estimates under each setting of a sensitivity analysis.

    `sweep` returns it, and has an example. It holds summaries of the fits, without their draws.
    """

    def __init__(
        self,
        keys: list[str],
        baseline: Outcome,
        outcomes: list[Outcome],
        prob: float,
        label: str,
        baseline_labels: Mapping[str, str],
    ) -> None:
        # The label of the model's own value, for each key that has it.
        self._baseline_labels = baseline_labels
        self._keys, self._baseline, self._outcomes = keys, baseline, outcomes
        self._prob, self._label = prob, label

    def table(self, unit: Any = None, time: Any = None) -> pd.DataFrame:
        """Tabulate the headline estimate and the diagnostics of each setting.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries whose average is examined; by default, all.
        time : int, str or list, optional
            The periods whose average is examined; by default, all.

        Returns
        -------
        DataFrame
            One row per setting, with a column for each key of the grid. `mean`, `sd`, `lower` and
            `upper` are the posterior mean, standard deviation and credible interval of the headline
            estimate, usually the average shadow economy. `change` is its difference from the model
            as given, over the observations that both cover. `status` is the worst result of the
            diagnostics, or ``"error"`` if the fit failed; `message` names them or gives the error.
            An average has an interval if it covers one whole country or one whole period.
        """
        rows, sweep = [], self._about(unit, time)
        for outcome in sweep._outcomes:
            summary = outcome.summary
            figures = {name: summary.get("headline", {}).get(name, np.nan) for name in _FIGURES}
            figures["change"] = sweep._change(outcome)
            checks = {"status": summary["status"], "message": summary["message"]}
            rows.append(self._keyed(outcome) | figures | checks)
        return display.readable(pd.DataFrame(rows))

    def paths(self) -> pd.DataFrame:
        """Tabulate the estimates for every country and period under each setting.

        Returns
        -------
        DataFrame
            `setting` (the row number in `table`), the keys of the grid, the columns of
            ``fit.shadow()``, and the setting's `status`.
        """
        parts = []
        for number, outcome in self._fitted():
            estimates = outcome.estimates().assign(status=outcome.summary["status"])
            keys = pd.DataFrame([{"setting": number, **self._keyed(outcome)}] * len(estimates))
            parts.append(pd.concat([keys, estimates], axis=1))
        return display.readable(pd.concat(parts, ignore_index=True))

    def influence(self, unit: Any = None, time: Any = None) -> pd.DataFrame:
        """Rank the keys of the grid by how far each moves the estimate.

        Changes are averaged over the other keys, and measured from the model's own value of the key
        if the grid includes it.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries whose average is examined; by default, all.
        time : int, str or list, optional
            The periods whose average is examined; by default, all.

        Returns
        -------
        DataFrame
            One row per `key`, the most influential first. `low` and `high` are the lowest and
            highest change, `range` is their difference, and `low_at` and `high_at` are the values
            of the key that give them.
        """
        means, sweep = {}, self._about(unit, time)
        for key in self._keys:
            varied = [outcome for _, outcome in sweep._fitted() if key in outcome.setting]
            pairs = [(str(label(o.setting[key])), sweep._change(o)) for o in varied]
            changes = pd.DataFrame(pairs, columns=["value", "change"]).dropna()
            if len(changes):
                means[key] = changes.groupby("value")["change"].mean()
        at_baseline = {
            key: mean[self._baseline_labels[key]]
            for key, mean in means.items()
            if self._baseline_labels.get(key) in mean
        }
        alone, rows = all(len(outcome.setting) == 1 for outcome in self._outcomes), []
        # What the other keys add on average is no part of one key's move.
        others = 0 if alone else sum(means[k].mean() - value for k, value in at_baseline.items())
        for key, mean in means.items():
            mean = mean - at_baseline.get(key, others)
            if alone and not mean.min() <= 0 <= mean.max():
                mean[AS_GIVEN] = 0.0
            rows.append((key, mean.min(), mean.max(), mean.idxmin(), mean.idxmax()))
        table = pd.DataFrame(rows, columns=["key", "low", "high", "low_at", "high_at"])
        table.insert(1, "range", table["high"] - table["low"])
        return display.readable(table.sort_values("range", ascending=False, ignore_index=True))

    def plot_tornado(
        self, unit: Any = None, time: Any = None, *, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Plot how far each key of the grid moves the estimate.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries whose average is examined; by default, all.
        time : int, str or list, optional
            The periods whose average is examined; by default, all.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            A bar for each key, the most influential at the top.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.sweep_plots import tornado

        sweep = self._about(unit, time)
        return tornado(
            Canvas(ax, labels), sweep.influence(), *sweep._frame("What moves the estimate")
        )

    def plot_specification_curve(
        self, unit: Any = None, time: Any = None, *, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Plot every setting's estimate and credible interval in rising order.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries whose average is examined; by default, all.
        time : int, str or list, optional
            The periods whose average is examined; by default, all.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The estimates, above the choices that gave each of them.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.sweep_plots import specification_curve

        sweep = self._about(unit, time)
        table = sweep.table().iloc[[number for number, _ in sweep._fitted()]]
        title = f"Specification curve, with {100 * self._prob:g}% intervals"
        return specification_curve(
            Canvas(ax, labels), table, self._keys, AS_GIVEN, *sweep._frame(title)
        )

    def plot_paths(self, unit: Any = None, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Plot the posterior mean over time under each setting.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries to show. The default is all.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            A chart for each country, with a line for each setting.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.sweep_plots import setting_paths

        paths = self.paths()
        if "time" not in paths:
            raise InputError(
                "These estimates are not a time series. Use plot_specification_curve() instead."
            )
        names = {}
        for number, outcome in self._fitted():
            alone = len(outcome.setting) == 1
            parts = (f"{k} = " * alone + str(label(v)) for k, v in outcome.setting.items())
            names[number] = ", ".join(parts)
        title = f"Posterior means over time, by {', '.join(self._keys)}"
        title, measure, notice = self._frame(title)
        return setting_paths(
            Canvas(ax, labels), paths, names, unit, title, measure.rpartition(", ")[2], notice
        )

    def __repr__(self) -> str:
        table = self.table().to_string(float_format="{:.2f}".format)
        return f"{textwrap.fill(self._answer(), 100)}\n\n{table}{self._label}"

    def _repr_html_(self) -> str:
        return display.table_html(f"Sweep{self._label}", self.table(), self._answer())

    def _about(self, unit: Any, time: Any) -> "Sweep":
        """The same sweep, for the average of some countries and periods."""
        if unit is None and time is None:
            return self
        fitted = [o for o in (self._baseline, *self._outcomes) if o.fitted] or [
            self._fitted()[0][1]
        ]
        labels = pd.concat([outcome.labels for outcome in fitted]).drop_duplicates()
        if "time" not in labels:
            raise InputError(
                "These estimates are not by country and period. Leave unit= and time= out."
            )
        every = read_panel(labels, "unit", "time")
        panel = every.take(np.flatnonzero(every.select(unit, time)))
        names = [name for name in as_countries(panel.unit_names)[1] if name != SINGLE_UNIT]
        scope = " ".join(filter(None, [listing(names, 3), f"in {span_of(panel)}"]))
        measure = f"average for {scope}, {fitted[0].summary['measure'].partition(', ')[2]}"
        chosen = pd.MultiIndex.from_frame(panel.table[["unit", "time"]].astype(str))
        first, *rest = (o.about(chosen, measure) for o in (self._baseline, *self._outcomes))
        return Sweep(self._keys, first, rest, self._prob, self._label, self._baseline_labels)

    def _answer(self) -> str:
        means = self.table()["mean"].dropna()
        if means.empty:
            return "No setting could be fitted. The column 'message' gives the reasons."
        _, measure, notice = self._frame("")
        answer = (
            f"Across {len(means)} settings, the estimate ranges from {means.min():.2f} to "
            f"{means.max():.2f} ({measure})."
            if len(means) > 1
            else f"Under the one setting fitted, the estimate is {means.iloc[0]:.2f} ({measure})."
        )
        influence = self.influence()
        if len(influence) and (top := influence.iloc[0])["range"] >= 0.005:
            answer += (
                f" It is most sensitive to {top['key']}: changing that from {top['low_at']} to "
                f"{top['high_at']} raises it by {top['range']:.2f}."
            )
        return f"{answer} {notice[0]}" if notice else answer

    def _keyed(self, outcome: Outcome) -> dict[str, Any]:
        return {key: label(outcome.setting.get(key, AS_GIVEN)) for key in self._keys}

    def _fitted(self) -> list[tuple[int, Outcome]]:
        fitted = [(n, outcome) for n, outcome in enumerate(self._outcomes) if outcome.fitted]
        if not fitted:
            raise InputError("No setting could be fitted. See the messages in .table().")
        return fitted

    def _change(self, outcome: Outcome) -> float:
        baseline = self._baseline
        if not (outcome.fitted and baseline.fitted):
            return np.nan
        assert outcome.labels is not None
        if outcome.labels.equals(baseline.labels) or "average" not in outcome.summary["measure"]:
            return float(outcome.summary["headline"]["mean"] - baseline.summary["headline"]["mean"])
        both = outcome.estimates().merge(baseline.estimates(), on=list(outcome.labels))
        return float((both["mean_x"] - both["mean_y"]).mean())

    def _frame(self, title: str) -> tuple[str, str, tuple[str, str] | None]:
        statuses = [outcome.summary["status"] for outcome in self._outcomes]
        measure = self._fitted()[0][1].summary["measure"]
        return title + self._label, measure, display.notice_of_many(statuses, "settings")
