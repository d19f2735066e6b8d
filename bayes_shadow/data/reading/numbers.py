"""Numbers as people write them."""

import re
from typing import Any

import pandas as pd

from bayes_shadow.data.reading.cells import MISSING_NUMBER, is_typed
from bayes_shadow.errors import InputError

_DECORATION = r"^['$\u20ac\u00a3]\s*|\s*[%\u20ac]$|(?<=\d)[ '\u2019](?=\d{3})"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_WITH_POINT = (
    rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}}|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}|[-+]?inf"
)
_WITH_COMMA = rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}"


def with_numbers(
    table: pd.DataFrame, name: str, decimal: str | None, separator: str
) -> pd.DataFrame:
    """Text columns that hold only numbers become numeric, with one decimal mark for the file."""
    candidates, marks = {}, set()
    for column in table.columns:
        if is_typed(table[column]):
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
        missing = text.str.lower().isin(MISSING_NUMBER)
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
        f"In column {column!r} of {name}, {unclear[0]!r} could have a decimal mark or a "
        "thousands separator. Give decimal='.' or decimal=','."
    )
