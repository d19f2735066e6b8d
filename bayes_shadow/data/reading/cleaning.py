"""From a header and raw cells to a clean table."""

from typing import Any, NamedTuple

import pandas as pd

from bayes_shadow.data.reading.cells import ALWAYS_MISSING, is_typed, tidy
from bayes_shadow.data.reading.header import Header
from bayes_shadow.data.reading.notes import find_notes
from bayes_shadow.data.reading.numbers import text_among_numbers, with_numbers
from bayes_shadow.data.reading.options import Options
from bayes_shadow.errors import InputError, listing


class Read(NamedTuple):
    """`options` would read the table in the same way, with no guess.

    `unparsed` has, for each column of numbers that was left as text, the cell at fault.
    """

    table: pd.DataFrame
    options: Options
    unparsed: dict[Any, str]


def clean_table(header: Header, table: pd.DataFrame, name: str, options: Options) -> Read:
    """`table` has numbered columns and the file's row numbers, and is changed in place.

    `name` is the file or the sheet, as messages should call it.
    """
    names = header.names
    for k in table.columns:
        if not is_typed(table[k]):
            codes, values = pd.factorize(table[k])
            cleaned = pd.Series([tidy(value) for value in values], dtype=object)
            cleaned = cleaned.mask(cleaned.isin(ALWAYS_MISSING))
            if list(cleaned) != list(values):
                table[k] = cleaned.reindex(codes).to_numpy()
    had_holes = [k for k, column in table.items() if column.dtype.kind == "f" and column.hasnans]
    table = table.dropna(how="all")
    skipped = find_notes(table, names, name) if options.skip_rows is None else options.skip_rows
    table = table.drop(index=skipped, errors="ignore") if skipped else table
    # Empty rows and notes must not turn years into 2005.0.
    whole = [k for k in had_holes if ((table[k] % 1 == 0) & (table[k].abs() < 2**53)).all()]
    table = table.astype(dict.fromkeys(whole, "int64")) if whole else table
    kept = [k for k in table.columns if names[k] or table[k].notna().any()]
    table = table[kept].set_axis([names[k] or f"column {k + 1}" for k in kept], axis=1)
    if table.empty:
        raise InputError(
            f"{name} has no data below its header, in row {listing(header.rows)}. Check the "
            "download, or give header_rows= and skip_rows=."
        )
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise InputError(
            f"{name} has more than one column {repeated}. Rename one, or give header_rows= if the "
            "header has several rows."
        )
    table, decimal = with_numbers(table, name, options.decimal, options.separator or "")
    unparsed = {
        heading: f"{str(cells.iloc[0])[:40]!r} in row {cells.index[0]}"
        for heading, column in table.items()
        if len(cells := text_among_numbers(column))
    }
    every = sorted({*header.above, *skipped})
    settled = options._replace(decimal=decimal, header_rows=header.rows, skip_rows=every)
    return Read(table.reset_index(drop=True), settled, unparsed)
