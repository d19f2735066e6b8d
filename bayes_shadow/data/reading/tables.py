"""`read_table`: one way in for every kind of file."""

import functools
from pathlib import Path

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.reading import archives, text, workbooks
from bayes_shadow.data.reading.cleaning import clean_table
from bayes_shadow.data.reading.damage import read_or_damaged
from bayes_shadow.data.reading.labelled import read_labelled
from bayes_shadow.data.reading.layouts import Tidy, tidied
from bayes_shadow.data.reading.roles import is_text
from bayes_shadow.data.spelling import twin_cautions
from bayes_shadow.errors import DataWarning, InputError, require_choice, warn
from bayes_shadow.files import PathLike, existing_file

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"$FL": "SPSS",
    b"<stata_dta>": "Stata",
}
# A column with more labels than this holds free text or identifiers.
_MOST_LABELS = 2_000


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    country: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS or Parquet file, also from a .zip or a .gz.

    A publisher's download comes back with the columns country, time and one for each series.
    `sheet`, `encoding`, `separator` and `decimal` are needed only where a message asks for them.
    `country` adds that column to a file without one, such as FRED's.
    """
    return read_tidy(path, sheet, encoding, separator, decimal, country).table


def read_tidy(
    path: PathLike,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    country: str | None = None,
) -> Tidy:
    require_choice("decimal", decimal, (None, ".", ","))
    file = existing_file(path)
    limits.require_within(
        file.stat().st_size, limits.FILE_BYTES, "bytes", "Keep only the rows and columns in use."
    )
    if archives.is_archive(file, _start(file)):
        with archives.unpacked(file, sheet) as (inner, sheet):
            if archives.is_archive(inner, _start(inner)):
                raise InputError(f"{file.name!r} holds another archive. Unpack it once yourself.")
            found = _read(inner, sheet, encoding, separator, decimal)
    else:
        found = _read(file, sheet, encoding, separator, decimal)
    table = found.table
    if (country := country or found.country) is not None:
        if "country" in table:
            raise InputError(f"{file.name!r} has its own column of countries. Leave country= out.")
        table.insert(0, "country", country)
    for name, column in table.items():
        if is_text(column) and len(labels := column.unique()) <= _MOST_LABELS:
            for caution in twin_cautions(labels, f"Column {name!r} of {file.name!r}"):
                warn(caution, DataWarning)
    return found


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)


def _read(
    file: Path, sheet: str | None, encoding: str | None, separator: str | None, decimal: str | None
) -> Tidy:
    start = _start(file)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    kind = kind or {".dta": "Stata", ".xlsx": "Excel"}.get(file.suffix.lower())
    if kind == "Excel":
        return _from_sheets(workbooks.read_sheets(file, sheet, decimal), file)
    if kind is None:
        content = text.decoded(file.read_bytes(), file.name, encoding)
        header, body, separator = text.read_text(content, file, separator, decimal == ",")
        table = clean_table(header, body, repr(file.name), decimal, separator)
    elif kind == "Parquet":
        with read_or_damaged(file, kind):
            table = pd.read_parquet(file)
        table = table.reset_index() if any(table.index.names) else table
    else:
        table = read_labelled(file, kind)
    return _in_common_layout(table, file.stem, repr(file.name))


def _in_common_layout(table: pd.DataFrame, series: str, name: str) -> Tidy:
    try:
        return tidied(table, series) or Tidy(table)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _from_sheets(sheets: dict[str, pd.DataFrame], file: Path) -> Tidy:
    if len(sheets) == 1:
        ((title, table),) = sheets.items()
        return _in_common_layout(table, title, f"{file.name!r} (sheet {title!r})")
    try:
        found = [tidied(table, title) for title, table in sheets.items()]
    except InputError as error:
        raise workbooks.several_sheets(file, list(sheets)) from error
    series = [own.table for own in found if own and "code" in own.table]
    names = [name for table in series for name in table.columns[3:]]
    is_one_frequency = len({table["time"].dtype for table in series}) == 1
    if len(series) < len(sheets) or len(set(names)) < len(names) or not is_one_frequency:
        raise workbooks.several_sheets(file, list(sheets))
    # Sheets may spell a country differently, so they are joined by its code.
    countries = pd.concat(series).groupby("code")["country"].first()
    joined = functools.reduce(
        lambda left, right: left.merge(right, "outer", ["code", "time"]),
        (table.drop(columns="country") for table in series),
    )
    joined.insert(0, "country", joined["code"].map(countries))
    return Tidy(joined)
