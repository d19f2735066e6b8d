"""Logs, lags, differences and growth rates, taken within units and never across a gap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError

STEPS = ("log", "lag", "diff", "growth")


def lagged(panel: Panel, values: np.ndarray, lag: int = 1) -> np.ndarray:
    """Each row's value `lag` periods earlier in the same unit, or NaN."""
    span = np.ptp(panel.period) + 1 + lag * panel.step
    place = panel.code * span + panel.period
    found = np.minimum(np.searchsorted(place, place - lag * panel.step), len(panel) - 1)
    return np.where(place[found] == place - lag * panel.step, values[found], np.nan)


def transformed(panel: Panel, transforms: Mapping[str, Sequence[str]]) -> Panel:
    """The panel with each column's steps applied in order; "growth" is 100 times the log change."""
    changed = {}
    for name, steps in transforms.items():
        values = columns.numbers(panel.table, name)
        for step in steps:
            if step in ("log", "growth"):
                if (values <= 0).any():
                    where = columns.rows_named(panel.table, values <= 0)
                    raise InputError(
                        f"The {step} of {name!r} does not exist in {where}, where the value is not "
                        "positive. Use 'diff', or correct the values."
                    )
                values = np.log(values) * (100 if step == "growth" else 1)
            if step != "log":
                earlier = lagged(panel, values)
                values = earlier if step == "lag" else values - earlier
        changed[name] = values
    return replace(panel, table=panel.table.assign(**changed))


def differences(steps: Sequence[str]) -> int:
    return sum(step in ("diff", "growth") for step in steps)


def growth_unit(steps: Sequence[str]) -> float | None:
    """The change in logs that one unit of the column stands for, if it is a growth rate."""
    kept = [step for step in steps if step != "lag"]
    return {("growth",): 0.01, ("log", "diff"): 1.0}.get(tuple(kept))
