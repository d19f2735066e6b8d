"""`read_table`: one way in for every kind of file."""

import functools
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.reading import archives, text, workbooks
from bayes_shadow.data.reading.binary import read_labelled, read_parquet
from bayes_shadow.data.reading.cleaning import Read
from bayes_shadow.data.reading.layouts import Tidy, tidied
from bayes_shadow.data.reading.options import Options, row_numbers
from bayes_shadow.data.reading.roles import is_text
from bayes_shadow.data.spelling import twin_cautions
from bayes_shadow.errors import InputError, listing, require_choice, warn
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
    header_rows: int | Iterable[int] | None = None,
    skip_rows: int | Iterable[int] | None = None,
    reshape: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS or Parquet file, also from a .zip or a .gz.

    The format is detected, so the options are needed only if a message asks for one or a guess is
    wrong.

    Parameters
    ----------
    path : str or Path
        The file.
    sheet : str, optional
        The sheet of a workbook, or the file within an archive.
    encoding : str, optional
        The text encoding, such as ``"cp1250"``.
    separator : str, optional
        The character between the values of a text file, such as ``";"``.
    decimal : {".", ","}, optional
        The decimal mark.
    country : str, optional
        The country of a file that has no column of countries, such as FRED's.
    header_rows : int or list of int, optional
        The rows that hold the column names, counted from 1 as in a spreadsheet. Give ``[]`` if
        there are none. Rows above them are left out.
    skip_rows : int or list of int, optional
        The rows to leave out, such as units of measurement and footnotes. If it is given, even as
        ``[]``, no other row below the header is left out.
    reshape : bool, default True
        Whether to reshape a publisher's download to one row per country and period.

    Returns
    -------
    DataFrame
        The file's columns or, for a reshaped download, `country`, `time` and one for each series.
        ``attrs["read_as"]`` shows how the file was read, as arguments of this function. Change any
        that is wrong, and pass them back.

    Notes
    -----
    A percentage such as 5% becomes 5, but an Excel cell that is formatted as one is read as the
    fraction that it holds. ``..`` and ``:`` are missing. Among numbers so are ``NA``, ``n.d.``,
    ``x`` and the like, but ``NA`` stays Namibia among names. A merged cell holds for every row that
    it covers, and a header may have several rows. An .xlsx sheet with a cell far from its table is
    refused.

    In Stata and SPSS files, a variable is categorical if most of its values have labels. Otherwise
    it is numeric, and labels such as "Refusal" become missing, with a warning. A legacy code page,
    as in Stata before version 14, is guessed with a warning.

    A publisher's download is recognised by its keys, dimensions, periods, values and scale,
    whichever of them runs across the top; your own long table is returned as it is. Scales are
    applied, except a numeric ``SCALE``, since the IMF's API gives those values in full. Each unit
    and index base gets its own column, and countries' own currencies share one.

    Examples
    --------
    >>> money = pd.DataFrame({"year": [2019, 2020], "cash": [21.5, 24.25]})
    >>> money.to_csv("money.csv", sep=";", decimal=",", index=False)
    >>> table = bs.read_table("money.csv")
    >>> table["cash"].tolist(), table.attrs["read_as"]["separator"]
    ([21.5, 24.25], ';')
    >>> bs.read_table("money.csv", country="Poland").columns.tolist()
    ['country', 'year', 'cash']
    """
    require_choice("decimal", decimal, (None, ".", ","))
    rows = row_numbers("header_rows", header_rows), row_numbers("skip_rows", skip_rows)
    options = Options(sheet, encoding, separator, decimal, *rows, bool(reshape))
    return read_tidy(path, options, country).table


def read_tidy(path: PathLike, options: Options, country: str | None = None) -> Tidy:
    file = existing_file(path)
    remedy = "Keep only the rows and columns in use."
    limits.require_within(file.stat().st_size, limits.FILE_BYTES, "bytes", remedy)
    try:
        tidy, used = _from_archive(file, options)
    except MemoryError:
        raise InputError(f"There is not enough memory to read {file.name!r}. {remedy}") from None
    table = tidy.table
    read_as = {name: value for name, value in used._asdict().items() if value is not None}
    table.attrs["read_as"] = read_as | ({} if country is None else {"country": country})
    if (country := country or tidy.country) is not None:
        if "country" in table:
            raise InputError(f"{file.name!r} has its own column of countries. Leave country= out.")
        table.insert(0, "country", country)
    for name, column in table.items():
        if is_text(column) and len(labels := column.unique()) <= _MOST_LABELS:
            for caution in twin_cautions(labels, f"Column {name!r} of {file.name!r}"):
                warn(caution)
    return tidy


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)


def _from_archive(file: Path, options: Options) -> tuple[Tidy, Options]:
    if not archives.is_archive(file, _start(file)):
        return _read(file, options)
    with archives.unpacked(file, options.sheet) as (inner, sheet):
        if archives.is_archive(inner, _start(inner)):
            raise InputError(f"{file.name!r} holds another archive. Unpack it once yourself.")
        tidy, used = _read(inner, options._replace(sheet=sheet))
    return tidy, used._replace(sheet=options.sheet or used.sheet)


def _read(file: Path, options: Options) -> tuple[Tidy, Options]:
    start, name = _start(file), repr(file.name)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    kind = kind or {".dta": "Stata", ".xlsx": "Excel"}.get(file.suffix.lower())
    if kind == "Excel":
        sheets = workbooks.read_sheets(file, options._replace(encoding=None, separator=None))
        if len(sheets) > 1:
            return _from_sheets(sheets, file), options
        ((series, read),) = sheets.items()
        name = workbooks.named(file, series)
    elif kind is None:
        series, read = file.stem, text.read_text(file, options._replace(sheet=None))
    elif kind == "Parquet":
        series, read = file.stem, Read(read_parquet(file), Options(), {})
    else:
        table, encoding = read_labelled(file, kind, options.encoding)
        series, read = file.stem, Read(table, Options(encoding=encoding), {})
    if unused := [
        f"{argument}="
        for argument, given, used in zip(Options._fields, options, read.options, strict=True)
        if given is not None and used is None
    ]:
        warn(f"{listing(unused)} does not apply to {name}, and was ignored.")
    try:
        tidy = tidied(read.table, series) if options.reshape else None
    except InputError as error:
        raise InputError(
            f"{name}: {error} To see the table as it was saved, give reshape=False."
        ) from error
    table = (tidy or read).table
    if unparsed := [
        f"{heading!r} (because of {cell})"
        for heading, cell in read.unparsed.items()
        if heading in table and is_text(table[heading])
    ]:
        warn(
            f"{len(unparsed)} column(s) of {name} hold numbers, but were left as text: "
            f"{listing(unparsed, 3)}. Correct or empty such cells. If their rows are not data, "
            "give header_rows= or skip_rows=."
        )
    return tidy or Tidy(table), read.options._replace(reshape=tidy is not None)


def _from_sheets(sheets: dict[str, Read], file: Path) -> Tidy:
    """A workbook with a sheet for each series."""
    try:
        reshaped = [
            tidied(sheet.table, title) if sheet.options.reshape else None
            for title, sheet in sheets.items()
        ]
    except InputError as error:
        raise workbooks.several_sheets(file, list(sheets)) from error
    series = [tidy.table for tidy in reshaped if tidy and "code" in tidy.table]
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
