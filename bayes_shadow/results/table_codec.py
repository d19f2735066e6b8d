"""A DataFrame as a netCDF group, keeping its names, types and index, with no pickle."""

import contextlib
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.errors import is_number


def encode_table(table: pd.DataFrame) -> xr.Dataset:
    variables = {f"column_{k}": _encode(table.iloc[:, k]) for k in range(table.shape[1])}
    variables["index"] = _encode(table.index.to_flat_index().to_series())
    return xr.Dataset(variables, attrs={"names": json.dumps([_plain(c) for c in table.columns])})


def decode_table(group: xr.Dataset) -> pd.DataFrame:
    names = json.loads(group.attrs["names"])
    table = pd.DataFrame({k: _decode(group[f"column_{k}"]) for k in range(len(names))})
    table.columns = pd.Index(names)
    table.index = pd.Index(_decode(group["index"]))
    return table


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, str | bool) or is_number(value) else str(value)


def _encode(column: pd.Series) -> xr.Variable:
    """Numbers as they are; anything else as codes into a JSON list of levels."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return xr.Variable("row", column.to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
        kind = {"categories": str(levels.dtype), "ordered": bool(column.cat.ordered)}
    else:
        if column.dtype == object:
            column = column.map(_plain, na_action="ignore").astype(object)
        codes, levels = pd.factorize(column)
        kind = {"dtype": str(column.dtype)}
    description = {**kind, "levels": [_plain(level) for level in levels]}
    return xr.Variable("row", codes.astype(np.int64), {"coding": json.dumps(description)})


def _decode(variable: xr.DataArray) -> pd.Series:
    if "coding" not in variable.attrs:
        return pd.Series(variable.values)
    coding = json.loads(variable.attrs["coding"])
    levels = pd.Series(coding["levels"], dtype=object)
    dtype = coding.get("dtype", coding.get("categories"))
    # Intervals (from pandas.cut) and other exotic types come back as their labels.
    with contextlib.suppress(TypeError, ValueError):
        levels = levels.astype(dtype)
    if "categories" in coding:
        return pd.Series(pd.Categorical.from_codes(variable.values, levels, coding["ordered"]))
    return levels.reindex(variable.values).reset_index(drop=True)
