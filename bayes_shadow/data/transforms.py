"""Ratios, logs, lags, differences and growth rates, taken within units and never across a gap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.panel import AS_GIVEN, Panel, Time, read_panel
from bayes_shadow.errors import InputError

STEPS = ("log", "lag", "diff", "growth", "logit", "log1p", "median")
# Each of a column's steps is one of those, but the first may be a mapping: of / to x times.
Transforms = Mapping[str, Sequence[Any]]


def lagged(panel: Panel, values: np.ndarray, lag: int = 1) -> np.ndarray:
    """Each row's value `lag` periods earlier in the same unit, or NaN."""
    span = np.ptp(panel.period) + 1 + lag * panel.step
    place = panel.code * span + panel.period
    places = np.minimum(np.searchsorted(place, place - lag * panel.step), len(panel) - 1)
    return np.where(place[places] == place - lag * panel.step, values[places], np.nan)


def _running_median(series: np.ndarray) -> np.ndarray:
    """Tukey's median of three known values in a row, with his rule for the two ends.

    It keeps trends and lasting steps, and no single value can take it beyond the others' course.
    """
    result, known = series.copy(), series[~np.isnan(series)]
    if len(known) > 3:
        inner = np.median([known[:-2], known[1:-1], known[2:]], axis=0)
        beside, further = inner[[0, -1]], inner[[1, -2]]
        first, last = np.median([known[[0, -1]], beside, 3 * beside - 2 * further], axis=0)
        result[~np.isnan(series)] = [first, *inner, last]
    return result


def ratio(table: pd.DataFrame, name: str, recipe: Mapping[str, Any]) -> np.ndarray:
    columns.require_columns(table, operands(name, [recipe]))
    values = recipe.get("times", 1) * columns.numbers(table, recipe.get("of", name))
    below = columns.numbers(table, recipe["to"]) if "to" in recipe else np.ones(len(table))
    if (below == 0).any():
        where = columns.rows_named(table, below == 0)
        raise InputError(
            f"The ratio {name!r} divides by zero in {where}. Correct {recipe['to']!r}."
        )
    return np.asarray(values / below)


def _recipe(steps: Sequence[Any]) -> Mapping[str, Any]:
    return steps[0] if steps and isinstance(steps[0], Mapping) else {}


def operands(name: str, steps: Sequence[Any]) -> list[str]:
    """The columns of the data that a transformed column is made from."""
    recipe = _recipe(steps)
    return [recipe.get("of", name), *([recipe["to"]] if "to" in recipe else [])]


def looks_back(steps: Sequence[Any]) -> bool:
    return any(step in ("lag", "diff", "growth") for step in steps)


def with_transforms(
    table: pd.DataFrame, transforms: Transforms, unit: str | None, time: Time
) -> pd.DataFrame:
    """The table, in its own order, with the transformed columns."""
    if not transforms:
        return table
    for name, steps in transforms.items():
        columns.require_columns(table, operands(name, steps))
    # The table's own labels may repeat, and messages need them.
    panel = read_panel(table.assign(**{AS_GIVEN: range(len(table))}), unit, time)
    changed = transformed(panel, transforms).table.set_index(AS_GIVEN).reindex(range(len(table)))
    names = [name for name in changed.columns if name in transforms or name not in table.columns]
    return table.assign(**{heading: changed[heading].to_numpy() for heading in names})


def with_available_transforms(
    table: pd.DataFrame, transforms: Transforms, unit: str | None, time: Time
) -> pd.DataFrame:
    """The same, for those whose columns the table has."""
    possible = {k: v for k, v in transforms.items() if set(operands(k, v)) <= set(table)}
    return with_transforms(table, possible, unit, time)


def explaining_lags(panel: Panel, transforms: Transforms) -> Panel:
    """The panel, whose account of rows left out does not call a first period's lag missing."""
    causes = {
        f"missing {name}": f"missing {name}, or its earlier period"
        for name, steps in transforms.items()
        if looks_back(steps)
    }
    return panel.counting({causes.get(cause, cause): n for cause, n in panel.dropped.items()})


def transformed(panel: Panel, transforms: Transforms) -> Panel:
    """The panel with each column's steps applied in order; "growth" is 100 times the log change."""
    changed = {}
    for name, steps in transforms.items():
        recipe = _recipe(steps)
        values = ratio(panel.table, name, recipe)
        if name in panel.table:
            changed[name + AS_GIVEN] = panel.table[name].to_numpy()
        for step in steps[bool(recipe) :]:
            if step in ("log", "growth"):
                if (values <= 0).any():
                    where = columns.rows_named(panel.table, values <= 0)
                    raise InputError(
                        f"The {step} of {name!r} does not exist in {where}, where the value is not "
                        "positive. Use 'diff', or correct the values."
                    )
                values = np.log(values) * (100 if step == "growth" else 1)
            if step == "logit":
                if (outside := (values <= 0) | (values >= 100)).any():
                    raise InputError(
                        f"The logit of {name!r} does not exist in "
                        f"{columns.rows_named(panel.table, outside)}. It takes a percentage "
                        "between 0 and 100, both ends excluded: correct or empty those values."
                    )
                values = np.log(values / (100 - values))
            if step == "log1p":
                if (values <= -1).any():
                    where = columns.rows_named(panel.table, values <= -1)
                    raise InputError(
                        f"The log1p of {name!r} does not exist in {where}, where the value is -1 "
                        "or less. Correct or empty those values."
                    )
                values = np.log1p(values)
            if step == "median":
                values = np.concatenate([_running_median(values[rows]) for rows in panel.slices])
            elif looks_back([step]):
                earlier = lagged(panel, values)
                values = earlier if step == "lag" else values - earlier
        changed[name] = values
    return replace(panel, table=panel.table.assign(**changed))


def differences(steps: Sequence[Any]) -> int:
    return sum(step in ("diff", "growth") for step in steps)


def growth_unit(steps: Sequence[Any]) -> float | None:
    """The change in logs that one unit of the column stands for, if it is a growth rate."""
    kept = [step for step in steps if step in STEPS and step != "lag"]
    return {("growth",): 0.01, ("log", "diff"): 1.0}.get(tuple(kept))
