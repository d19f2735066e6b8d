"""`read_table`: one way in for every kind of file."""

import functools
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.reading import text
from bayes_shadow.data.reading.cells import clean_table
from bayes_shadow.data.reading.publishers import tidied
from bayes_shadow.errors import InputError, listing, require_choice, suggestion
from bayes_shadow.files import PathLike, existing_file

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"$FL": "SPSS",
    b"<stata_dta>": "Stata",
}
_ABOUT = re.compile(r"read ?me|metadata|notes?$|about$|contents$|sources?$", re.IGNORECASE)


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    country: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS or Parquet file as people really save it.

    A publisher's download comes back with the columns country, time and one for each series.
    `sheet`, `encoding`, `separator` and `decimal` are needed only where a message asks for them.
    `country` adds that column to a file without one, such as FRED's.
    """
    require_choice("decimal", decimal, (None, ".", ","))
    file = existing_file(path)
    limits.require_within(
        file.stat().st_size, limits.FILE_BYTES, "bytes", "Keep only the rows and columns in use."
    )
    with file.open("rb") as stream:
        start = stream.read(16)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    kind = kind or {".dta": "Stata", ".xlsx": "Excel"}.get(file.suffix.lower())
    if kind is None:
        content = text.decoded(file.read_bytes(), file.name, encoding)
        header, body, separator = text.read_text(content, file, separator, decimal == ",")
        table = clean_table(header, body, file.name, decimal, separator)
        table = _in_common_layout(table, file.stem)
    elif kind == "Excel":
        table = _from_workbook(_read_binary(file, kind), file.name, sheet, decimal)
    else:
        table = _in_common_layout(_read_binary(file, kind), file.stem)
    if country is not None:
        if "country" in table:
            raise InputError(f"{file.name!r} has its own column of countries. Leave country= out.")
        table.insert(0, "country", country)
    return table


def _in_common_layout(table: pd.DataFrame, series: str) -> pd.DataFrame:
    found = tidied(table, series) if table.size else None
    return table if found is None else found


def _read_binary(file: Path, kind: str) -> Any:
    try:
        if kind == "Excel":
            if zipfile.is_zipfile(file):
                with zipfile.ZipFile(file) as archive:
                    size = sum(entry.file_size for entry in archive.infolist())
                limits.require_within(
                    size, limits.FILE_BYTES, "unpacked bytes", "Save the sheet in use as CSV."
                )
            with file.open("rb") as stream:
                options = {"header": None, "keep_default_na": False, "dtype": object}
                return pd.read_excel(stream, sheet_name=None, engine="calamine", **options)
        if kind == "Parquet":
            table = pd.read_parquet(file)
            return table.reset_index() if any(table.index.names) else table
        table = pd.read_stata(file) if kind == "Stata" else pd.read_spss(str(file))
        # These formats write missing text as an empty string.
        return table.assign(
            **table.select_dtypes(exclude=["number", "category", "datetime"]).replace("", None)
        )
    except InputError:
        raise
    except Exception as error:
        # Each reader has exceptions of its own for a damaged file.
        raise InputError(
            f"{file.name!r} is damaged, cut short, or no {kind} file ({error}). Download or save "
            "it again."
        ) from error


def _from_workbook(
    sheets: dict[str, pd.DataFrame], name: str, sheet: str | None, decimal: str | None
) -> pd.DataFrame:
    if sheet is not None and sheet not in sheets:
        raise InputError(
            f"{name!r} has no sheet {sheet!r}.{suggestion(sheet, sheets)} It has: "
            f"{listing(sheets, 20)}."
        )
    filled = [title for title, cells in sheets.items() if len(cells) > 1]
    chosen = [sheet] if sheet else [title for title in filled if not _ABOUT.search(title)] or filled
    if not chosen or len(sheets[chosen[0]]) < 2:
        raise InputError(f"{name!r} has no table. Check the download.")
    tables = {}
    for title in chosen:
        top = text.header_row(sheets[title].head(200).to_numpy().tolist())
        tables[title] = clean_table(
            list(sheets[title].iloc[top]), sheets[title].iloc[top + 1 :], name, decimal, ""
        )
    if len(tables) == 1:
        return _in_common_layout(tables[chosen[0]], chosen[0])
    series = [tidied(table, title) for title, table in tables.items()]
    if any(table is None or "code" not in table for table in series):
        raise InputError(
            f"{name!r} has several sheets of data: {listing(tables, 20)}. Choose one with sheet=."
        )
    # Sheets may spell a country differently, so they are joined by its code.
    names = pd.concat(series).groupby("code")["country"].first()
    parts = [table.drop(columns="country") for table in series if table is not None]
    joined = functools.reduce(
        lambda left, right: left.merge(right, "outer", ["code", "time"]), parts
    )
    joined.insert(0, "country", joined["code"].map(names))
    return joined
