"""A published table of means and standard deviations, in place of a currency demand fit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.errors import InputError, listing
from bayes_shadow.inference.parameters import POSITIVE, Parameter, Term
from bayes_shadow.inference.priors import Prior

# A table has no interval. These are the spreads of log levels across the three specifications in
# Dybka's Table 9: 0.24 shared by all countries, 0.08 a country's own. Both factors have mean one.
_SPREAD = {"common": 0.24, "unit": 0.08}
TABLE_ERROR = Parameter(
    "table_error",
    tuple(
        Term(name, Prior("LogNormal", mu=-(sd**2) / 2, sigma=sd), POSITIVE, start=1.0)
        for name, sd in _SPREAD.items()
    ),
)


def published_table(source: Any) -> pd.DataFrame:
    """A checked copy with the columns unit, mean and sd. Units may also be given as the index."""
    if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            "cda must be a CurrencyDemand, a Tanzi or a ModelAverage, a fit of one, or a "
            f"DataFrame with the columns unit, mean and sd; got {type(source).__name__}."
        )
    table = columns.as_table(source)
    columns.require_columns(table, ["mean", "sd"])
    labels = [name for name in table.columns if name not in ("mean", "sd")]
    if "unit" in labels or len(labels) == 1:
        units = table["unit" if "unit" in labels else labels[0]]
    elif not labels and not isinstance(table.index, pd.RangeIndex):
        units = table.index.to_series()
    elif len(table) == 1:
        units = pd.Series([SINGLE_UNIT])
    else:
        raise InputError("The table of means needs a column 'unit' that names each row's unit.")
    if units.duplicated().any():
        repeated = listing(units[units.duplicated()].unique())
        raise InputError(
            f"The table of means has more than one row for {repeated}. "
            "Give each unit's mean and its standard deviation over time, once."
        )
    mean, sd = columns.numbers(table, "mean"), columns.numbers(table, "sd")
    bad = ~((mean > 0) & (mean < 100) & (sd > 0))
    if bad.any():
        raise InputError(
            f"The table of means is impossible for {listing(units[bad])}. "
            "Give a mean between 0 and 100 percent and a positive sd."
        )
    return pd.DataFrame({"unit": [str(unit) for unit in units], "mean": mean, "sd": sd})


def fraction_cautions(table: pd.DataFrame) -> list[str]:
    caution = (
        "No mean in the table exceeds 1, so they look like fractions. They are read as percent of "
        "GDP: multiply mean and sd by 100 if they are fractions."
    )
    return [caution] if table["mean"].max() <= 1 else []
