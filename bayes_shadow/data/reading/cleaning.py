"""From a header and raw cells to a clean table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_shadow.data.reading.cells import ALWAYS_MISSING, clean_name, is_typed, tidy
from bayes_shadow.data.reading.notes import without_notes
from bayes_shadow.data.reading.numbers import with_numbers
from bayes_shadow.errors import InputError, listing


def clean_table(
    header: Sequence[Any], body: pd.DataFrame, name: str, decimal: str | None, separator: str
) -> pd.DataFrame:
    """`name` is the file or the sheet, as messages should call it."""
    names = [clean_name(cell) for cell in header]
    table = body.reset_index(drop=True).set_axis(range(len(names)), axis=1)
    for k in table.columns:
        if not is_typed(table[k]):
            codes, values = pd.factorize(table[k])
            cleaned = pd.Series([tidy(value) for value in values], dtype=object)
            cleaned = cleaned.mask(cleaned.isin(ALWAYS_MISSING))
            if list(cleaned) != list(values):
                table[k] = cleaned.reindex(codes).to_numpy()
    had_holes = [k for k in table.select_dtypes(float) if table[k].hasnans]
    table = without_notes(table.dropna(how="all"), names, name)
    # Empty rows and notes must not turn years into 2005.0.
    whole = [k for k in had_holes if ((table[k] % 1 == 0) & (table[k].abs() < 2**53)).all()]
    table = table.astype(dict.fromkeys(whole, "int64")) if whole else table
    kept = [k for k in table.columns if names[k] or table[k].notna().any()]
    table = table[kept].set_axis([names[k] or f"column {k + 1}" for k in kept], axis=1)
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise InputError(f"{name} has more than one column {repeated}. Rename one.")
    return with_numbers(table.reset_index(drop=True), name, decimal, separator)
