"""Excel workbooks: which sheets hold data, and each as a clean table."""

import datetime
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.reading.binary import read_or_damaged
from bayes_shadow.data.reading.cleaning import Read, clean_table
from bayes_shadow.data.reading.header import SEARCHED_ROWS, find_header
from bayes_shadow.data.reading.options import Options
from bayes_shadow.errors import InputError, listing, suggestion

_ABOUT = re.compile(r"read ?me|metadata|notes?$|about$|contents$|sources?$", re.IGNORECASE)
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
# The reader lays a sheet out as one rectangle, however empty.
_LARGE, _MOSTLY_EMPTY = 500_000, 20
_CHUNK = 1 << 22


def read_sheets(file: Path, options: Options) -> dict[str, Read]:
    """The chosen sheet, or all that hold data."""
    from python_calamine import CalamineWorkbook, MergedCellsNotSupported, SheetTypeEnum

    sheet, merged = options.sheet, {}
    with read_or_damaged(file, "Excel"), file.open("rb") as stream:
        members = _members(file) if zipfile.is_zipfile(file) else {}
        book = CalamineWorkbook.from_filelike(stream)
        titles = [tab.name for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        if sheet is not None and sheet not in titles:
            raise InputError(
                f"{file.name!r} has no sheet {sheet!r}.{suggestion(sheet, titles)} It has: "
                f"{listing(titles, 20)}."
            )

        def filled(chosen: list[str]) -> dict[str, pd.DataFrame]:
            by_sheet = {}
            for title in chosen:
                if title in members:
                    _refuse_stray_cells(file, title, members[title])
                try:
                    loaded = book.get_sheet_by_name(title, load_merged_cells=True)
                    merged[title] = loaded.merged_cell_ranges or []
                except MergedCellsNotSupported:  # OpenDocument
                    loaded = book.get_sheet_by_name(title, load_merged_cells=False)
                    merged[title] = []
                rows = loaded.to_python(skip_empty_area=False)
                values = [list(map(_value, row)) for row in rows]
                by_sheet[title] = pd.DataFrame(values, dtype=object)
            return {title: cells for title, cells in by_sheet.items() if len(cells) > 1}

        about = [title for title in titles if _ABOUT.search(title)]
        others = [title for title in titles if title not in about]
        sheets = filled([sheet]) if sheet else filled(others) or filled(about)
    if not sheets:
        where = named(file, sheet) if sheet else repr(file.name)
        raise InputError(f"{where} has no table. Check the download.")
    tables = {}
    for title, cells in sheets.items():
        try:
            of_sheet = options._replace(sheet=title)
            tables[title] = _table(cells, merged[title], named(file, title), of_sheet)
        except InputError as error:
            if len(sheets) == 1:
                raise
            raise several_sheets(file, list(sheets)) from error
    return tables


def several_sheets(file: Path, titles: list[str]) -> InputError:
    return InputError(
        f"{file.name!r} has several sheets of data: {listing(titles, 20)}. Choose one with sheet=."
    )


def named(file: Path, title: str) -> str:
    return f"{file.name!r} (sheet {title!r})"


def _value(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    is_day = isinstance(cell, datetime.date) and not isinstance(cell, datetime.datetime)
    return datetime.datetime(cell.year, cell.month, cell.day) if is_day else cell


def _table(cells: pd.DataFrame, merged: list[Any], name: str, options: Options) -> Read:
    kept = cells.columns[cells.ne("").any()]
    top = cells[kept].head(SEARCHED_ROWS + max(options.header_rows or [0]))
    header = find_header(top.to_numpy().tolist(), name, options)
    values = cells.to_numpy(copy=True)
    for (first, left), (last, right) in merged:
        if header.end <= first < len(values) and left < values.shape[1]:
            # Text across several columns is a heading or a note, and no value of each.
            value = values[first, left]
            values[first : last + 1, left : (left if isinstance(value, str) else right) + 1] = value
    body = pd.DataFrame(values[header.end :, kept], dtype=object)
    return clean_table(header, body.set_axis(body.index + header.end + 1), name, options)


def _members(file: Path) -> dict[str, str]:
    """Each sheet's XML in an .xlsx file."""
    with zipfile.ZipFile(file) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        remedy = "Save the sheet in use as CSV."
        limits.require_within(size, limits.FILE_BYTES, "unpacked bytes", remedy)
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
    bottom, right = max(numbers, key=int), max(letters, key=lambda cell: (len(cell), cell))
    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(right)))
    if int(bottom) * width > max(_LARGE, _MOSTLY_EMPTY * len(numbers) * len(letters)):
        is_below = int(bottom) / len(numbers) > width / len(letters)
        cell = numbers[bottom] + bottom if is_below else right + letters[right]
        raise InputError(
            f"{named(file, title)} has a cell at {cell.decode()}, far from its table. Delete that "
            "cell, and save the workbook again."
        )
