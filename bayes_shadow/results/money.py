"""From a share of GDP to an amount, and to the tax on it, draw by draw."""

from typing import Any

import numpy as np

from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import DataWarning, InputError, warn
from bayes_shadow.results.official import by_row


def gdp_by_row(gdp: Any, panel: Panel) -> np.ndarray:
    """NaN where it is not known."""
    values = by_row(gdp, panel)
    if values is None or np.isnan(values).all():
        raise InputError(
            f"gdp={gdp!r}: give official GDP in the currency that you want, as a column's name, a "
            "number, or a mapping by country."
        )
    if (values <= 0).any():
        where = columns.rows_named(panel.table, values <= 0)
        raise InputError(f"gdp={gdp!r} is not positive in {where}. Give GDP itself, in money.")
    return values


def tax_rates(rate: Any, panel: Panel) -> np.ndarray:
    """By row, as fractions; NaN where there is none."""
    values = by_row(rate, panel)
    if values is None or np.isnan(values).all() or ((values < 0) | (values > 100)).any():
        raise InputError(f"rate={rate!r}: give a percentage from 0 to 100 for every row.")
    return as_fractions(values, rate)


def as_fractions(values: np.ndarray, rate: Any) -> np.ndarray:
    """From percentages; `rate` is what the user gave."""
    if 0 < np.nanmax(values) < 1:
        warn(f"rate={rate!r} is read as a percentage. For a fifth, give 20.", DataWarning)
    return values / 100
