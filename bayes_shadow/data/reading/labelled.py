"""Stata and SPSS files, whose value labels may name categories or only a few special numbers."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.data.reading.cells import clean_name
from bayes_shadow.data.reading.damage import read_or_damaged
from bayes_shadow.errors import DataWarning, listing, warn

_NO_ANSWER = re.compile(
    r"refus|(don.?t|do not|not) know|unknown|missing|no (answer|response)|non.?response|"
    r"not (applicable|available|stated|answered|asked|in universe)|^(dk|n/?a|niu)$",
    re.IGNORECASE,
)


def read_labelled(file: Path, kind: str) -> pd.DataFrame:
    import pyreadstat

    with read_or_damaged(file, kind):
        if kind == "SPSS":
            table, about = pyreadstat.read_sav(str(file))
            labels = about.variable_value_labels
        else:
            with pd.read_stata(file, iterator=True, convert_categoricals=False) as reader:
                table, labels = reader.read(), reader.value_labels()
            if labels:
                # pandas does not tell which variable uses which set of labels.
                about = pyreadstat.read_dta(str(file), metadataonly=True, encoding="latin1")[1]
                sets = enumerate(map(about.variable_to_label.get, about.column_names))
                labels = {table.columns[k]: labels[own] for k, own in sets if own in labels}
    # These formats write missing text as an empty string.
    text = table.select_dtypes(exclude=["number", "category", "datetime"]).replace("", None)
    table = table.assign(**text)
    for name, own in labels.items():
        table[name] = _with_labels(table[name], own, kind == "Stata")
    return table


def _with_labels(column: pd.Series, labels: Mapping[Any, str], by_code: bool) -> pd.Series:
    """Categories if most values have a label; else numbers, less those that mean no answer."""
    values = sorted(column.dropna().unique().tolist())
    named = {value: labels[value] for value in values if value in labels}
    no_answer = [value for value, label in named.items() if _NO_ANSWER.search(label)]
    if 2 * len(named) > len(values) and (len(no_answer) < len(named) or len(named) == len(values)):
        return _categories(column, values, named, by_code)
    for told, codes in (
        ("are read as missing", no_answer),
        ("are kept as numbers", [value for value in named if value not in no_answer]),
    ):
        if codes:
            meanings = listing(f"{clean_name(code)} ({named[code]!r})" for code in codes)
            count = column.isin(codes).sum()
            warn(f"In {column.name!r}, {count} value(s) of {meanings} {told}.", DataWarning)
    return column.mask(column.isin(no_answer)) if no_answer else column


def _categories(
    column: pd.Series, values: list[Any], named: Mapping[Any, str], by_code: bool
) -> pd.Series:
    counts = Counter(named.values())
    levels = {
        value: label if counts[label] == 1 else f"{label} ({code})" if label else code
        for value in values
        for label, code in [(named.get(value, ""), clean_name(value))]
    }
    # Of two levels, only those coded 0 and 1 are ordered, and so can serve as a flag.
    is_flag = values == [0, 1]
    ordered = is_flag or (by_code and len(values) != 2)
    order = list(levels.values()) if by_code or is_flag else sorted(levels.values())
    return column.map(levels).astype(pd.CategoricalDtype(order, ordered))
