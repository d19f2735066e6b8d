"""What one cell may hold."""

import unicodedata
from typing import Any

import pandas as pd

ALWAYS_MISSING = ["", "..", "...", ":", "\u2026"]
MISSING_NUMBER = [
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    ".",
    "-",
    "--",
    "\u2013",
    "\u2014",
]
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff")) | {
    0xA0: " ",
    0x202F: " ",
    0x2009: " ",
}
MISSING = frozenset([*ALWAYS_MISSING, *MISSING_NUMBER])


def clean_name(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:.15g}"
    return " ".join(tidy(str("" if cell is None else cell)).split())


def tidy(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.isascii():
        return value.strip()
    return unicodedata.normalize("NFC", value.translate(_INVISIBLE)).strip()


def is_typed(column: pd.Series) -> bool:
    return not (column.dtype == object or isinstance(column.dtype, pd.StringDtype))
