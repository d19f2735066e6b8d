"""The pictures in the report of a fit with paths."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel, read_panel
from bayes_shadow.errors import InputError
from bayes_shadow.report import display, page
from bayes_shadow.results.summaries import labelled

if TYPE_CHECKING:
    from bayes_shadow.results.path_fit import PathFit

_CHARTS_A_PICTURE = 16
_OUTSIDE = (
    "Dots are outside estimates, as given. Most published ones are in percent of official GDP, "
    "which is larger than the same amount in percent of total GDP."
)


def path_pictures(fit: "PathFit", outside: Any) -> list[str]:
    from bayes_shadow.report.fan_chart import overlay
    from bayes_shadow.report.interval_plot import interval_plot

    panel, parts = fit._panel, []
    others = None if outside is None else _outside_panel(outside, fit)
    if len(panel.units) > 1 and fit._result == "shadow":
        means = panel.means(fit._draws().T).T
        ranked = labelled({"label": panel.unit_names}, means, 0.9).sort_values(
            "mean", ascending=False
        )
        title = f"Each unit's average over its periods{display.simulated_label(fit._record.data)}"
        figure = interval_plot(
            ranked, title, f"{fit._measure}, with 90% interval", display.notice(fit._checks)
        )
        told = (
            "The units share much of their uncertainty, so overlapping intervals need not mean a "
            "tie."
        )
        parts += [page.picture(figure, "The units ranked, with intervals"), page.element("p", told)]
    pictures = -(-len(panel.units) // _CHARTS_A_PICTURE)
    for group in np.array_split(np.array(panel.unit_names), pictures):
        figure = fit.plot(list(group))
        if others is not None:
            overlay(figure, list(group), others)
        parts.append(page.picture(figure, f"Fan charts for {', '.join(group)}"))
    told = (
        "The line is the estimate, the dark band its 50% interval and the light band its 90% "
        "interval."
    )
    return [*parts, page.element("p", told + f" {_OUTSIDE}" * (others is not None))]


def _outside_panel(outside: Any, fit: "PathFit") -> Panel:
    """A table of time, value and optionally unit and source, as one column for each source."""
    table, own = columns.as_table(outside), fit._panel
    columns.require_columns(table, ["time", "value", *["unit"] * (len(own.units) > 1)])
    table = table.assign(
        value=columns.numbers(table, "value"), source=table.get("source", "outside estimate")
    )
    if "unit" in table and own.unit_names == ["all"] and table["unit"].nunique() > 1:
        raise InputError("outside has several units, and the fit names none. Keep one's rows.")
    if "unit" not in table or own.unit_names == ["all"]:
        table["unit"] = own.unit_names[0]
    table = table[table["unit"].astype(str).isin(own.unit_names)].dropna(subset="value")
    if table.empty or table.duplicated(["unit", "time", "source"]).any():
        raise InputError(
            "outside must have values for the fit's units, one for each time and source."
        )
    wide = pd.pivot(table, index=["unit", "time"], columns="source", values="value")
    return read_panel(wide.reset_index(), "unit", "time")
