"""Where a table begins, and whether its first row is a header at all."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_shadow.data.countries import iso3_of
from bayes_shadow.data.periods import are_periods
from bayes_shadow.data.reading.cells import MISSING, clean_name
from bayes_shadow.errors import DataWarning, warn

_NUMBER = re.compile(r"[-+]?\d[\d., ]*(?:[eE][-+]?\d+)?%?")
_DECIMAL = re.compile(r"-?\d+[.,]\d*[1-9]")
_BELOW = 20


def find_header(rows: Sequence[Sequence[Any]], name: str) -> tuple[list[Any], int]:
    """The header, and the place of the first row of data. `name` is the file's, for messages."""
    cells = [[clean_name(cell) for cell in row] for row in rows]
    top = _first_full_row(cells)
    if not _is_data(cells[top], cells[top + 1 : top + 1 + _BELOW]):
        if lost := [row for row in cells[:top] if any(map(_DECIMAL.fullmatch, row))]:
            warn(
                f"{len(lost)} row(s) above the header of {name} hold figures, and were left out: "
                f"{', '.join(filter(None, lost[0]))[:60]!r}.",
                DataWarning,
            )
        return list(rows[top]), top + 1
    first = top
    while first and any(map(_NUMBER.fullmatch, cells[first - 1])):
        first -= 1
    if first and len(cells[first - 1]) == len(cells[top]) and sum(map(bool, cells[first - 1])) > 1:
        return list(rows[first - 1]), first
    warn(
        f"{name} has no header: its first row is data, and the columns are called 'column 1' and "
        "so on. Add a row of names.",
        DataWarning,
    )
    return [""] * len(rows[top]), first


def _first_full_row(rows: list[list[str]]) -> int:
    """The first row about as full as the table's fuller rows; those above it are titles."""
    filled = [sum(map(bool, row)) for row in rows]
    widest = max(filled, default=0)
    first = next(
        (k for k, count in enumerate(filled) if count > 0.6 * widest or 1 < count == widest - 1), 0
    )
    if first and filled[first - 1] > 1 and len(rows[first - 1]) == len(rows[first]):
        # Decimals are data, so the row above is the header, with some names left empty.
        return first - any(map(_DECIMAL.fullmatch, rows[first]))
    return first


def _is_data(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row goes on as the columns below it do. Periods above figures are a header."""
    # An empty corner above a column of names or periods is a header's.
    keys = pd.Series([own[0] for own in below if any(own)], dtype=object)
    if row and not row[0] and (are_periods(keys) or keys.str.match(r"[^\W\d]").all()):
        return False
    signs = []
    for k, cell in enumerate(row):
        column = [own[k] for own in below if k < len(own) and own[k].lower() not in MISSING]
        if cell.lower() in MISSING or not column:
            continue
        is_number = bool(_NUMBER.fullmatch(cell))
        of_numbers = sum(bool(_NUMBER.fullmatch(own)) for own in column) > len(column) / 2
        if (of_numbers and not is_number) or (not is_number and not cell[0].isdigit()):
            if of_numbers or not (cell in column or iso3_of(cell)):
                return False
            continue
        is_period, of_periods = are_periods(pd.Series([cell])), are_periods(pd.Series(column))
        signs.append(of_periods if is_period else cell not in (str(k), str(k + 1), str(k - 1)))
    return sum(signs) > len(signs) / 2
