"""Checking the arguments that describe the cash equation's troubles."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_shadow.errors import InputError, is_number, require_count, suggestion
from bayes_shadow.estimators.arguments import FrozenMap

# Each error structure's autoregressive order.
ERRORS = {"iid": 0, "heteroskedastic": 0, "ar1": 1, "panel_ar1": 1, "ar2": 2, "ar3": 3, "ar4": 4}
MOST_EFFECT_LAGS = 12
Breaks = Mapping[str, tuple[str, ...]] | tuple[str, ...]


def trend(value: Any) -> bool | str:
    if not isinstance(value, str) and pd.api.types.is_scalar(value) and value in (True, False):
        return bool(value)
    if not isinstance(value, str) or value not in ("quadratic", "by_unit"):
        raise InputError(f"trend={value!r}: give True, False, 'quadratic' or 'by_unit'.")
    return value


def has_shape(trend: bool | str, shape: str) -> bool:
    return trend == "quadratic" if shape == "quadratic" else bool(trend)


def breaks(value: Any) -> Breaks:
    def periods(given: Any) -> tuple[str, ...]:
        listed = list(given) if pd.api.types.is_list_like(given) else [given]
        if isinstance(given, Mapping) or any(
            isinstance(period, bool) or pd.api.types.is_list_like(period) or pd.isna(period)
            for period in listed
        ):
            raise InputError(
                f"breaks={value!r}: give the first period of each new regime, as in "
                "breaks=[2009] or breaks={'POL': [2009]}."
            )
        return tuple(dict.fromkeys(map(str, listed)))

    if isinstance(value, Mapping):
        return FrozenMap({str(unit): periods(given) for unit, given in value.items()})
    return () if value is None else periods(value)


def by_driver(argument: str, value: Any, drivers: list[str], example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{argument} takes a mapping, as in {{{drivers[0]!r}: {example}}}.")
    for name in value or {}:
        if name not in drivers:
            raise InputError(
                f"{argument} names {name!r}, which is no determinant or payment variable."
                f"{suggestion(name, drivers)} It takes: {', '.join(drivers)}."
            )
    return value or {}


def effect_lags(value: Any, drivers: list[str]) -> Mapping[str, int]:
    given = by_driver("effect_lags", value, drivers, "2")
    counts = {
        name: require_count(f"effect_lags[{name!r}]", count, 0, MOST_EFFECT_LAGS)
        for name, count in given.items()
    }
    return FrozenMap({name: count for name, count in counts.items() if count})


def measurement_error(value: Any, drivers: list[str]) -> Mapping[str, float | str]:
    given = by_driver("measurement_error", value, drivers, "0.5")
    for name, size in given.items():
        if not (isinstance(size, str) and size) and not (is_number(size) and size >= 0):
            raise InputError(
                f"measurement_error[{name!r}] is {size!r}. Give a standard error of zero or more, "
                "or the name of a column of them."
            )
    return FrozenMap({k: v if isinstance(v, str) else float(v) for k, v in given.items() if v})
