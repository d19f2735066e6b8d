"""Publishers' layouts, turned into the columns country, time and one for each series.

The World Bank, the IMF and Eurostat put periods across the top; the OECD and Eurostat's SDMX files
have a row for each value; FRED has dates and no country.
"""

import re

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.columns import first_among
from bayes_shadow.data.reading.cells import with_numbers
from bayes_shadow.errors import InputError, listing

_PERIOD = re.compile(
    r"((?:18|19|20|21)\d\d(?:[-\s]?[QM]\d\d?|-\d\d)?)(?: \[YR.*\])?", re.IGNORECASE
)
_CODES = ("country code", "code", "ref_area", "geo", "location", "iso3")
_NAMES = ("country name", "country", "economy", "reference area")
_SERIES = ("indicator code", "series code", "concept", "indicator name", "series name", "indicator")
_SCALES = {
    "units": 1,
    "unit": 1,
    "hundreds": 1e2,
    "thousands": 1e3,
    "millions": 1e6,
    "billions": 1e9,
    "trillions": 1e12,
}
_NOT_DIMENSIONS = re.compile(
    r"STRUCTURE.*|DATAFLOW|ACTION|TIME_PERIOD|OBS_.*|"
    r"UNIT_MULT|DECIMALS|CONF_STATUS|BASE_PER|LAST UPDATE"
)
# Rows that differ in one of these are different series, even for different countries or years.
_TELLS_SERIES = re.compile(
    r"^(unit_measure|measure|variable|series|subject|item|na_item|indic)", re.IGNORECASE
)


def tidied(table: pd.DataFrame, default_series: str) -> pd.DataFrame | None:
    """The table in the common layout, or None if it is in no publisher's."""
    if "\\" in str(table.columns[0]):
        table = _eurostat_columns(table)
    code, name = first_among(table, _CODES), first_among(table, _NAMES)
    periods = {
        column: found[1] for column in table.columns if (found := _PERIOD.fullmatch(str(column)))
    }
    if table.columns[0] in ("DATE", "observation_date") and not (code or name):
        return table.rename(columns={table.columns[0]: "time"})
    if not (code or name):
        return None
    keys = {
        own: new for own, new in ((name, "country"), (code, "code" if name else "country")) if own
    }
    if {"TIME_PERIOD", "OBS_VALUE"} <= set(table.columns):
        coded = [
            c
            for c in table.columns
            if (c.isupper() or c.islower()) and not _NOT_DIMENSIONS.fullmatch(c) and c not in keys
        ]
        scale = (
            10.0 ** np.nan_to_num(columns.numbers(table, "UNIT_MULT"))
            if "UNIT_MULT" in table
            else 1
        )
        series = _series_names(table, coded, table.get("MEASURE"), default_series)
        long = table[list(keys)].assign(
            series=series,
            time=table["TIME_PERIOD"],
            value=columns.numbers(table, "OBS_VALUE") * scale,
        )
    elif len(periods) >= 2 and len(periods) >= (table.shape[1] - 6):
        values = table[list(periods)].rename(columns=periods)
        values = pd.DataFrame(
            {period: columns.numbers(values, period) for period in values}, table.index
        )
        label, scale_column = first_among(table, _SERIES), first_among(table, ("scale",))
        details = [
            c
            for c in table.columns
            if c not in {*keys, *periods, scale_column}
            and c.casefold() not in (*_SERIES, "status", "data source")
        ]
        series = _series_names(table, details, table[label] if label else None, default_series)
        values = values.mul(_scale(table[scale_column]), axis=0) if scale_column else values
        long = pd.concat([table[list(keys)].assign(series=series), values], axis=1).melt(
            [*keys, "series"], var_name="time"
        )
    else:
        return None
    return _one_column_a_series(long.rename(columns=keys))


def _eurostat_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Split the first column's keys, and strip the flags that follow the values."""
    first = table.columns[0]
    keys = (
        table[first]
        .str.split(",", expand=True)
        .set_axis(first.partition("\\")[0].split(","), axis=1)
    )
    values = (
        table.drop(columns=first)
        .astype(object)
        .replace({r"^:.*": None, r"\s+[a-zA-Z@]+$": ""}, regex=True)
    )
    return pd.concat([keys, with_numbers(values, "the Eurostat table", ".", "\t")], axis=1)


def _series_names(
    table: pd.DataFrame, details: list[str], base: pd.Series | None, default: str
) -> pd.Series:
    """The base name, with those details that are needed to tell two series apart."""
    names = pd.Series(default, table.index) if base is None else base.fillna(default).astype(str)
    place = [
        column
        for column in (first_among(table, _CODES) or first_among(table, _NAMES), "TIME_PERIOD")
        if column in table
    ]
    for detail in details:
        groups = table.assign(_series=names).groupby([*place, "_series"], dropna=False)[detail]
        if _TELLS_SERIES.search(detail):
            groups = table.assign(_series=names).groupby("_series")[detail]
        split = groups.transform("nunique").gt(1).groupby(names).transform("any")
        names = names.mask(split, names + "_" + table[detail].map(str))
    return names


def _scale(column: pd.Series) -> pd.Series:
    factors = column.fillna("units").map(lambda word: _SCALES.get(str(word).casefold()))
    if factors.isna().any():
        raise InputError(
            f"The scale {column[factors.isna()].iloc[0]!r} is unknown. Use one of "
            f"{listing(_SCALES, 9)}."
        )
    return factors


def _one_column_a_series(long: pd.DataFrame) -> pd.DataFrame:
    long = long.dropna(subset="value").drop_duplicates()
    index = [name for name in ("country", "code", "time") if name in long]
    repeated = long[long.duplicated([*index, "series"])]
    if len(repeated):
        raise InputError(
            f"The file has two values for {listing(repeated.iloc[0][[*index, 'series']])}. "
            "Download one series of each kind."
        )
    if long["time"].astype(str).str.fullmatch(r"\d{4}").all():
        long = long.astype({"time": int})
    return (
        long.pivot(index=index, columns="series", values="value")
        .rename_axis(columns=None)
        .reset_index()
    )
