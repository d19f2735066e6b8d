"""From a header and raw cells to a clean table."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_shadow.errors import DataWarning, InputError, listing, warn

_ALWAYS_MISSING = ["", "..", "...", ":", "\u2026"]
_MISSING_NUMBER = [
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
_DECORATION = r"^['$\u20ac\u00a3]\s*|\s*[%\u20ac]$|(?<=\d)[ '\u2019](?=\d{3})"
_NOTE = re.compile(r"[^\W\d]{3}|^\W{3,}$")
_TOTAL = re.compile(r"(grand )?(total|sum|average):?", re.IGNORECASE)
_HAS_ONLY_FIGURES = re.compile(r"[-+]?\d[\d.,\s]*%?")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_WITH_POINT = (
    rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}}|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}|[-+]?inf"
)
_WITH_COMMA = rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}"


def clean_name(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:.15g}"
    return " ".join(str("" if cell is None else cell).translate(_INVISIBLE).split())


def clean_table(
    header: Sequence[Any], body: pd.DataFrame, name: str, decimal: str | None, separator: str
) -> pd.DataFrame:
    names = [clean_name(cell) for cell in header]
    table = body.reset_index(drop=True)
    for k in table.columns:
        if not _is_typed(table[k]):
            codes, values = pd.factorize(table[k])
            tidy = pd.Series([_tidy(value) for value in values], dtype=object)
            tidy = tidy.mask(tidy.isin(_ALWAYS_MISSING))
            if list(tidy) != list(values):
                table[k] = tidy.reindex(codes).to_numpy()
    had_holes = [k for k in table.select_dtypes(float) if table[k].hasnans]
    table = _without_notes(table.dropna(how="all"), names, name)
    # Empty rows and notes must not turn years into 2005.0.
    whole = [k for k in had_holes if ((table[k] % 1 == 0) & (table[k].abs() < 2**53)).all()]
    table = table.astype(dict.fromkeys(whole, "int64")) if whole else table
    kept = [k for k in table.columns if names[k] or table[k].notna().any()]
    table = table[kept].set_axis([names[k] or f"column {k + 1}" for k in kept], axis=1)
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise InputError(f"{name!r} has more than one column {repeated}. Rename one.")
    return with_numbers(table.reset_index(drop=True), name, decimal, separator)


def _is_typed(column: pd.Series) -> bool:
    return not (column.dtype == object or isinstance(column.dtype, pd.StringDtype))


def _tidy(value: Any) -> Any:
    return value.translate(_INVISIBLE).strip() if isinstance(value, str) else value


def _without_notes(table: pd.DataFrame, names: list[str], name: str) -> pd.DataFrame:
    """Leave out, and report, repeats of the header, a row of units, and footers and totals."""
    first = table.iloc[:, 0]
    repeats = table[first.eq(names[0])].map(clean_name).eq(names).all(axis=1)
    notes = list(repeats.index[repeats])
    for label in table.index[::-1][:50] if table.shape[1] > 2 else []:
        cells = table.loc[label].dropna()
        is_text = all(isinstance(cell, str) and _NOTE.search(cell) for cell in cells)
        if (
            isinstance(cells.iloc[0], str)
            and _TOTAL.fullmatch(cells.iloc[0])
            and (first == cells.iloc[0]).sum() == 1
        ):
            notes.append(label)
            continue
        # A last row that has only its country is data.
        if (
            len(cells) > 1 + (table.shape[1] > 5)
            or not is_text
            or (first == cells.iloc[0]).sum() > 1
        ):
            break
        notes.append(label)
    if len(table) > 3 and _is_units_row(table):
        notes.append(table.index[0])
    if notes:
        texts = listing(
            (repr(str(table.loc[k].dropna().iloc[0])[:50]) for k in sorted(set(notes))), 3
        )
        warn(f"{len(notes)} row(s) of {name!r} were read as notes, not data: {texts}.", DataWarning)
    return table.drop(index=notes)


def _is_units_row(table: pd.DataFrame) -> bool:
    """A first row with no number, and with text above at least one column of them."""
    numeric = table.head(20).map(lambda cell: bool(_HAS_ONLY_FIGURES.fullmatch(str(cell))))
    top = table.iloc[0][numeric.iloc[1:].mean() > 0.5].dropna().map(lambda cell: str(cell).lower())
    return bool(not numeric.iloc[0].any() and not top.isin(_MISSING_NUMBER).all())


def with_numbers(
    table: pd.DataFrame, name: str, decimal: str | None, separator: str
) -> pd.DataFrame:
    """Text columns that hold only numbers become numeric, with one decimal mark for the file."""
    candidates, marks = {}, set()
    for column in table.columns:
        if _is_typed(table[column]):
            marks |= (
                {"."}
                if separator == ","
                and table[column].dtype.kind == "f"
                and (table[column][:1000] % 1).any()
                else set()
            )
            continue
        codes, values = pd.factorize(table[column])
        written = pd.Series([value for value in values if isinstance(value, str)], dtype=object)
        text = (
            written.str.normalize("NFKC")
            .str.replace("\u2212", "-")
            .str.replace(_DECORATION, "", regex=True)
        )
        text = text.str.replace(r"^\((.+)\)$|^(.*\d)-$", r"-\1\2", regex=True)
        missing = text.str.lower().isin(_MISSING_NUMBER)
        fits = {
            mark
            for mark, pattern in ((".", _WITH_POINT), (",", _WITH_COMMA))
            if text[~missing].str.fullmatch(pattern).all()
        }
        others = [value for value in values if not isinstance(value, str)]
        only_namibia = len(values) and not others and written.eq("NA").all()
        if (
            fits
            and not only_namibia
            and all(isinstance(v, int | float) and not isinstance(v, bool) for v in others)
        ):
            candidates[column] = (
                codes,
                values,
                dict(zip(written, text.mask(missing), strict=True)),
                fits,
            )
            marks |= fits if len(fits) == 1 else set()
        else:
            table[column] = table[column].infer_objects()

    for column, (codes, values, text_of, fits) in candidates.items():
        mark = decimal or (
            next(iter(fits))
            if len(fits) == 1
            else _settled(marks, separator, text_of, column, name)
        )
        if mark in fits:
            dropped = "," if mark == "." else "."
            plain = [
                text_of[v].replace(dropped, "").replace(mark, ".")
                if isinstance(text_of.get(v), str)
                else text_of.get(v, v)
                for v in values
            ]
            numbers = pd.to_numeric(pd.Series(plain, dtype=object)).reindex(codes)
            table[column] = numbers.to_numpy()
    return table


def _settled(
    marks: set[str], separator: str, text_of: dict[str, Any], column: str, name: str
) -> str:
    """The decimal mark of a column that reads either way."""
    unclear = [written for written, text in text_of.items() if re.search("[.,]", str(text))]
    if len(marks) == 1:
        return next(iter(marks))
    if not unclear or separator == ",":
        return "."
    raise InputError(
        f"In column {column!r} of {name!r}, {unclear[0]!r} could have a decimal mark or a "
        "thousands "
        "separator. Give decimal='.' or decimal=','."
    )
