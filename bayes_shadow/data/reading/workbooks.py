"""Excel workbooks: which sheets hold data, and each as a clean table."""

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.reading.cleaning import clean_table
from bayes_shadow.data.reading.damage import read_or_damaged
from bayes_shadow.data.reading.header import find_header
from bayes_shadow.errors import InputError, listing, suggestion

_ABOUT = re.compile(r"read ?me|metadata|notes?$|about$|contents$|sources?$", re.IGNORECASE)
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
# The reader lays a sheet out as one rectangle, however empty.
_LARGE, _MOSTLY_EMPTY = 500_000, 20
_CHUNK = 1 << 22


def read_sheets(file: Path, sheet: str | None, decimal: str | None) -> dict[str, pd.DataFrame]:
    """The chosen sheet, or all that hold data."""
    with read_or_damaged(file, "Excel"), file.open("rb") as stream:
        members = _members(file) if zipfile.is_zipfile(file) else {}
        book = pd.ExcelFile(stream, engine="calamine")
        titles = [str(title) for title in book.sheet_names]
        if sheet is not None and sheet not in titles:
            raise InputError(
                f"{file.name!r} has no sheet {sheet!r}.{suggestion(sheet, titles)} It has: "
                f"{listing(titles, 20)}."
            )

        def filled(chosen: list[str]) -> dict[str, pd.DataFrame]:
            found = {}
            for title in chosen:
                if title in members:
                    _refuse_stray_cells(file, title, members[title])
                found[title] = pd.read_excel(
                    book, title, header=None, keep_default_na=False, dtype=object
                )
            return {title: cells for title, cells in found.items() if len(cells) > 1}

        about = [title for title in titles if _ABOUT.search(title)]
        others = [title for title in titles if title not in about]
        sheets = filled([sheet]) if sheet else filled(others) or filled(about)
    if not sheets:
        where = _named(file, sheet) if sheet else repr(file.name)
        raise InputError(f"{where} has no table. Check the download.")
    tables = {}
    for title, cells in sheets.items():
        try:
            tables[title] = _table(cells, _named(file, title), decimal)
        except InputError as error:
            if len(sheets) == 1:
                raise
            raise several_sheets(file, list(sheets)) from error
    return tables


def several_sheets(file: Path, titles: list[str]) -> InputError:
    return InputError(
        f"{file.name!r} has several sheets of data: {listing(titles, 20)}. Choose one with sheet=."
    )


def _named(file: Path, title: str) -> str:
    return f"{file.name!r} (sheet {title!r})"


def _table(cells: pd.DataFrame, name: str, decimal: str | None) -> pd.DataFrame:
    used = cells.ne("")
    rows, kept = used.any(axis=1), used.any()
    header, start = find_header(cells.loc[rows, kept].head(200).to_numpy().tolist(), name)
    return clean_table(header, cells.loc[rows, kept].iloc[start:], name, decimal, "")


def _members(file: Path) -> dict[str, str]:
    """Each sheet's XML in an .xlsx file."""
    with zipfile.ZipFile(file) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        limits.require_within(
            size, limits.FILE_BYTES, "unpacked bytes", "Save the sheet in use as CSV."
        )
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): "xl/" + targets[link].removeprefix("/").removeprefix("xl/")
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _refuse_stray_cells(file: Path, title: str, member: str) -> None:
    letters: dict[bytes, bytes] = {}
    numbers: dict[bytes, bytes] = {}
    with zipfile.ZipFile(file) as archive, archive.open(member) as xml:
        tail = b""
        while chunk := xml.read(_CHUNK):
            cells = _FILLED_CELL.findall(tail + chunk)
            letters.update(cells)
            numbers.update((number, letter) for letter, number in cells)
            tail = chunk[-200:]
    if not letters:
        return
    bottom, right = max(numbers, key=int), max(letters, key=lambda own: (len(own), own))
    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(right)))
    if int(bottom) * width > max(_LARGE, _MOSTLY_EMPTY * len(numbers) * len(letters)):
        is_below = int(bottom) / len(numbers) > width / len(letters)
        cell = numbers[bottom] + bottom if is_below else right + letters[right]
        raise InputError(
            f"{_named(file, title)} has a cell at {cell.decode()}, far from its table. Delete that "
            "cell, and save the workbook again."
        )
