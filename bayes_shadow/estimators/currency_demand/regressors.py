"""The regressors that the equation adds to the user's: trends, lags and countries' own effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError, listing, suggestion
from bayes_shadow.estimators.currency_demand.specification import Breaks
from bayes_shadow.inference.program import Values

# A user's own trend may have been rounded, as 2005.08 is for February.
_REDUNDANT = 1e-3
LACKS_LAG = "no earlier period for a lagged effect"
_MOST_BREAKS = 30


def trend_shapes(panel: Panel, kind: bool | str) -> Values:
    """In years from the sample's middle."""
    years = panel.years - panel.years.mean()
    shapes = {"linear": years, "quadratic": years**2}
    return dict(list(shapes.items())[: 2 if kind == "quadratic" else int(bool(kind))])


def beyond(panel: Panel, shapes: Values, x: np.ndarray) -> Values:
    """The `shapes` that the unit effects, the columns of `x` and earlier shapes do not span."""
    kept: Values = {}
    for name, shape in shapes.items():
        centred, others = panel.within(shape), panel.within(np.column_stack([x, *kept.values()]))
        others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
        rest = centred - others @ np.linalg.lstsq(others, centred)[0]
        if np.linalg.norm(rest) > max(_REDUNDANT * np.linalg.norm(centred), 1e-9):
            kept[name] = shape
    return kept


def as_matrix(columns: Values, rows: int) -> np.ndarray:
    return np.array(list(columns.values())).reshape(len(columns), rows).T


def period_dummies(panel: Panel, controls: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A control that all units share, such as a trend, takes the place of one of the last."""
    periods, first = np.unique(panel.period, return_index=True)
    limits.require_within(
        len(periods),
        limits.REGRESSORS,
        "period effects",
        "Use data at a lower frequency, such as annual.",
    )
    dummies = (panel.period[:, None] == periods[1:]).astype(float)
    shapes = {
        f"period={panel.time[row]}": dummy for row, dummy in zip(first[1:], dummies.T, strict=True)
    }
    both = panel.within(np.hstack([controls, dummies]))
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-300)
    if len(panel.units) > 1 and np.linalg.matrix_rank(both, 1e-6) < both.shape[1]:
        shapes = beyond(panel, shapes, controls)
    return as_matrix(shapes, len(panel)), list(shapes)


@dataclass(frozen=True)
class DistributedLags:
    """A column's effect is b x_t + sum_j d_j (x_(t-j) - x_t).

    So b stays the whole, long-run effect, with its sign and its prior, and d_j is the part of it
    that arrives j periods late. `history` holds every row of the user's table, and a lag is `step`
    years.
    """

    lags: Mapping[str, int]
    history: Panel
    step: float

    @property
    def pairs(self) -> list[tuple[str, int]]:
        return [(name, lag) for name, most in self.lags.items() for lag in range(1, most + 1)]

    @property
    def terms(self) -> list[str]:
        return [f"{name}, lag {lag}" for name, lag in self.pairs]

    def columns(self, panel: Panel) -> np.ndarray:
        """Earlier values come from `panel`, else from the history; NaN if neither has them."""
        differences = np.full((len(panel), len(self.pairs)), np.nan)
        for k, (name, lag) in enumerate(self.pairs):
            if name in panel.table:
                now, past = (
                    pd.Series(columns.numbers(rows.table, name), rows.keys)
                    for rows in (panel, self.history)
                )
                earlier = [panel.unit.astype(str), np.round(panel.years - lag * self.step, 3)]
                known = now.combine_first(past).reindex(pd.MultiIndex.from_arrays(earlier))
                differences[:, k] = known.to_numpy() - now.to_numpy()
        return differences


@dataclass(frozen=True)
class UnitEffects:
    """What a country has of its own beside its fixed effect: slopes, a trend, and breaks.

    Each is normal about zero, so the sampler integrates it out and it is drawn afterwards.
    `columns` holds the `slopes`, the trend, then a column for each of a country's breaks in turn.
    They are centred on the units' `means`. `breaks` maps a name to its unit and its column.
    """

    columns: np.ndarray
    means: np.ndarray
    slopes: list[str]
    trend: bool
    breaks: dict[str, tuple[int, int]]
    break_sd: float

    @property
    def count(self) -> int:
        return int(self.columns.shape[1])

    @property
    def pooled(self) -> list[str]:
        """The effects whose spread across units is estimated."""
        return [*self.slopes, *["linear trend"] * self.trend]

    @property
    def arrays(self) -> Values:
        """What `scales` needs."""
        sds = np.r_[np.zeros(len(self.pooled)), [self.break_sd] * (self.count - len(self.pooled))]
        return {"effect_sds": sds, "effect_spreads": np.eye(len(self.pooled), self.count)}

    def recorded(
        self, effects: np.ndarray, coefficient: np.ndarray, units: list[str]
    ) -> tuple[Values, dict[str, list[str]]]:
        """Draws and terms as a fit shows them, from effects by (..., unit, column)."""
        count, draws, terms = len(self.slopes), {}, {}
        if count:
            whole = effects[..., :count] + coefficient[..., None, :count]
            draws["unit_coefficient"] = whole.reshape(*whole.shape[:-2], -1)
            terms["unit_coefficient"] = [f"{x}, {unit}" for unit in units for x in self.slopes]
        if self.trend:
            draws["unit_trend"], terms["unit_trend"] = effects[..., count], units
        if self.breaks:
            unit, column = np.array(list(self.breaks.values())).T
            draws["break"], terms["break"] = effects[..., unit, column], list(self.breaks)
        return draws, terms

    def values(self, draws: Values) -> np.ndarray:
        """The inverse of `recorded`."""
        count, coefficient = len(self.slopes), draws["coefficient"]
        effects = np.zeros((*coefficient.shape[:-1], *self.means.shape))
        if count:
            whole = draws["unit_coefficient"].reshape(*effects.shape[:-1], count)
            effects[..., :count] = whole - coefficient[..., None, :count]
        if self.trend:
            effects[..., count] = draws["unit_trend"]
        for k, (unit, column) in enumerate(self.breaks.values()):
            effects[..., unit, column] = draws["break"][..., k]
        return effects


def scales(values: Mapping[str, Any]) -> Any:
    """Each column's prior sd, for draws or for tensors."""
    if "coefficient_spread" not in values:
        return values["effect_sds"]
    return values["effect_sds"] + values["coefficient_spread"] @ values["effect_spreads"]


def unit_effects(
    panel: Panel, slopes: Values, trend: bool, breaks: Breaks, break_sd: float
) -> UnitEffects:
    if len(panel.units) == 1:
        slopes, trend = {}, False
    columns = [*slopes.values(), *[panel.years - panel.years.mean()] * trend]
    first, places = len(columns), {}
    for number, starts in _break_rows(panel, breaks).items():
        limits.require_within(len(starts), _MOST_BREAKS, "breaks in one country", "Name fewer.")
        for column, row in enumerate(starts, start=first):
            columns += [np.zeros(len(panel))] * (column == len(columns))
            columns[column][row : panel.slices[number].stop] = 1.0
            places[panel.take(np.array([row])).row_names()[0]] = (number, column)
    matrix = np.array(columns).reshape(len(columns), len(panel)).T
    return UnitEffects(
        panel.within(matrix), panel.means(matrix), list(slopes), trend, places, break_sd
    )


def _break_rows(panel: Panel, breaks: Breaks) -> dict[int, list[int]]:
    """By unit, the first row of each new regime."""
    wanted: list[tuple[str | None, str]] = [(None, period) for period in breaks]
    if isinstance(breaks, Mapping):
        named = zip(spelt_as(list(breaks), panel.unit_names), breaks.values(), strict=True)
        wanted = [(unit, period) for unit, periods in named for period in periods]
    starts: dict[int, set[int]] = {}
    for unit, period in wanted:
        if unit is not None and unit not in panel.unit_names:
            raise InputError(
                f"breaks names {unit!r}, which has no usable row."
                f"{suggestion(unit, panel.unit_names)} The countries are: "
                f"{listing(panel.unit_names, 20)}. For one series, give a list of periods."
            )
        start = panel.period[panel.at(period, "breaks")].min(initial=np.iinfo(np.int64).max)
        begins = (panel.period >= start) & (panel.period - panel.gap < start)
        rows = np.flatnonzero(begins & panel.select(unit))
        if not rows.size:
            raise InputError(
                f"The break in {period}{f' for {unit}' if unit else ''} has no usable rows on both "
                "sides. Give the first period of the new regime that is in the data."
            )
        for row in rows:
            starts.setdefault(panel.code[row], set()).add(int(row))
    return {number: sorted(rows) for number, rows in sorted(starts.items())}
