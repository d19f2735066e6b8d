"""What a printed table has beside its series: subtotals, line numbers and headings."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_shadow.data.reading.roles import is_text

_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")
LINE_NUMBER = r"\(?(?:\d{1,3}|[IVX]+|[A-Za-z])(?:\.\d+)*[.)]?"


def subtotals(figures: list[Any], periods: Mapping[Any, str]) -> list[Any]:
    """The columns that name a year of the periods and are none, as "2016 First half" does."""
    years = set(_YEAR.findall(" ".join(periods.values())))
    named = [heading for heading in figures if years & set(_YEAR.findall(str(heading)))]
    # As many as the periods are rather other series, such as "2016 Plan".
    return named if len(named) < len(periods) else []


def line_numbers(labels: pd.DataFrame) -> list[Any]:
    """The columns of 1, 2, 3 or I, 1.1, 1.2 that stand before a column of words."""
    numbered = []
    for heading, column in labels.items():
        cells = pd.Series(column.dropna().unique()).astype(str)
        if len(cells) > 1 and cells.str.fullmatch(LINE_NUMBER).all():
            numbered.append(heading)
        elif is_text(column) and len(cells) > 1:
            return numbered
    return []


def with_headings(
    details: pd.DataFrame, numbers: list[Any], keys: pd.DataFrame, has_values: pd.Series
) -> pd.DataFrame:
    """The columns that tell rows apart, in the order in which to try them: `numbers` come last.

    If labels repeat for the same `keys`, each row is first put under the heading above it.
    """
    numbers = [heading for heading in details if heading in numbers]
    words = details.drop(columns=numbers)
    repeats = pd.concat([keys, words], axis=1, ignore_index=True).duplicated(keep=False)
    if words.empty or has_values.all() or not (repeats & has_values).any():
        return details[[*words, *numbers]]
    # A row with no values whose label recurs is an empty series.
    lead = words.astype(object).where(words.notna(), "").astype(str).agg(" ".join, axis=1)
    headings = lead.str.strip().where(~has_values & ~repeats).ffill()
    return pd.concat([headings.rename("_heading"), words, details[numbers]], axis=1)
