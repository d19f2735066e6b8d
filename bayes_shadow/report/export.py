"""Tables as LaTeX, Word, Excel or CSV files, in which a user's text stays text."""

import datetime
import re
import textwrap
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.data.columns import found_among, from_polars
from bayes_shadow.errors import InputError, require_count
from bayes_shadow.files import PathLike, replacing
from bayes_shadow.report import coefficients, display
from bayes_shadow.report.coefficients import Row

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS, _EXCEL_DIGITS = 1_048_576, 16_384, 32_767, 15
_WORD_COLUMNS = 63
# The lines that a page of LaTeX's article class holds, and that any page might in small type.
_LATEX_PAGE, _LATEX_FULLEST_PAGE = 45, 80
_LATEX_ADVICE = (
    r"% To break across pages, this needs \usepackage{longtable} and no table or box around it."
)
_LATEX_UNBROKEN = r"""\begingroup
\ifnum0\ifdefined\longtable\else1\fi\ifinner1\fi\csname if@twocolumn\endcsname1\fi>0
\let\longtable\tabular\let\endlongtable\endtabular\def\endhead{}\fi"""
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MINUS = r"(?:^|(?<=\[)|(?<=\[\})|(?<=, ))-(?=\d)"
_LATEX_LABELS = {"section": r"\rlap{{\textit{{{}}}}}", "term": r"\quad {}"}
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}


def write_table(table: pd.DataFrame, path: PathLike, *, digits: int = 2) -> None:
    """Write any of the library's tables for LaTeX, Word or Excel, or as CSV.

    A table of coefficients is laid out as in a paper. Except in a CSV, a table from simulated data
    or from a fit that failed a diagnostic says so beneath it. Row labels become the first columns,
    unless they only number the rows.

    Parameters
    ----------
    table : DataFrame or Series
        For example `fit.table()`, `bs.side_by_side(fits)`, `fit.shadow()`, or a table of your own
        from pandas or polars.
    path : str or Path
        A name ending in .tex, .docx, .xlsx or .csv. Excel and CSV files keep full precision. LaTeX
        needs the package booktabs, and longtable too for a table that must break across pages.
    digits : int
        The decimals in LaTeX and Word. Coefficients get those that their intervals support instead.

    Notes
    -----
    LaTeX needs XeLaTeX or LuaLaTeX for labels outside the Latin alphabet. A table of more than 45
    lines breaks across pages if you load longtable and put no box or ``table`` environment around
    it, and beyond 80 lines you must. Put one that is too wide in graphicx's ``resizebox``. Word
    allows 63 columns.

    In Excel, times with a zone, dates before 1900 and whole numbers of more than 15 digits are
    written as text, and a table that is larger than a sheet is refused. A CSV is in UTF-8 with the
    byte-order mark that Excel needs, and text that a spreadsheet would read as a formula gets a
    leading apostrophe.

    Examples
    --------
    >>> bs.write_table(bs.world().shadow(unit="Poland"), "poland.docx", digits=1)
    """
    suffix, table = Path(path).suffix.lower(), from_polars(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name in (None, "") else table.name)
    if not isinstance(table, pd.DataFrame) or suffix not in (".csv", ".xlsx", ".tex", ".docx"):
        raise InputError(
            "write_table takes a DataFrame, and a file name ending in .tex, .docx, .xlsx or .csv."
        )
    if table.columns.empty:
        raise InputError("The table has no columns, so there is nothing to write.")
    digits = require_count("digits", digits, 0, 20)
    is_paper = coefficients.is_laid_out(table)
    notes = coefficients.notes_of(table) if is_paper else display.notes_of(table)
    flat = _flat(table)
    with replacing(path) as scratch:
        if suffix == ".csv":
            write_csv(flat, scratch)
        elif suffix == ".xlsx":
            content = coefficients.rows_of(table, numeric=True) if is_paper else flat
            _write_excel(content, notes, scratch)
        else:
            rows = coefficients.rows_of(table) if is_paper else _plain_rows(flat, digits)
            aligned = "".join("r" if pd.api.types.is_numeric_dtype(k) else "l" for k in flat.dtypes)
            aligned = "l" + "c" * (len(rows[0].cells) - 1) if is_paper else aligned
            (_write_latex if suffix == ".tex" else _write_word)(rows, aligned, notes, scratch)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """With one row of headings, and the row labels as the first columns."""
    flat = pd.DataFrame(table).reset_index(drop=True)
    if flat.columns.nlevels > 1:
        flat = flat.set_axis([" ".join(map(str, names)).strip() for names in flat], axis=1)
    for level in reversed(range(0 if _only_numbers_its_rows(table) else table.index.nlevels)):
        labels = table.index.get_level_values(level)
        name = "" if labels.name is None else labels.name
        namesakes = [column for heading, column in flat.items() if heading == name]
        if not any(labels.equals(pd.Index(column)) for column in namesakes):
            name = f"{name} (row label)" if namesakes and name != "" else name
            flat = pd.concat([pd.DataFrame({name: labels}), flat], axis=1)
    return flat


def _only_numbers_its_rows(table: pd.DataFrame) -> bool:
    """Unnamed whole numbers are what a filter leaves, unless they are the table's only years."""
    index = table.index
    if index.name is not None or not pd.api.types.is_integer_dtype(index):
        return False
    are_years = len(index) and index.min() >= 1800 and index.max() <= 2200
    return not are_years or bool(found_among(table, ["time", "year"]))


def _require_room(count: int, most: int, what: str, program: str, remedy: str) -> None:
    if count > most:
        raise InputError(
            f"The table has {count:,} {what}, and {program} allows {most:,}. {remedy}."
        )


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    safe = table.astype(object).map(_as_text).rename(columns=_as_text)
    # Without the byte-order mark, Excel reads the file in the local code page.
    safe.to_csv(path, index=False, encoding="utf-8-sig")


def _plain_rows(table: pd.DataFrame, digits: int) -> list[Row]:
    def cell(value: Any) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if not isinstance(value, float):
            return str(value)
        is_small = 0 < abs(value) < 10 ** (1 - digits)
        return display.number(value, display.decimals_for(value) if is_small else digits)

    if "ess" in table:
        table = table.assign(ess=display.rounded(table)["ess"])
    body = [Row("plain", list(map(cell, row))) for row in table.itertuples(index=False)]
    return [Row("header", list(map(cell, table.columns))), *body]


def _for_excel(value: Any) -> Any:
    """As text, where Excel would lose a time zone, a date before 1900 or an identifier's digits."""
    if isinstance(value, str):
        remedy = "Shorten the text, or write a .csv file"
        _require_room(len(value), _EXCEL_CHARACTERS, "characters in one cell", "Excel", remedy)
    is_early = isinstance(value, datetime.date) and value.year < 1900
    is_long = isinstance(value, int) and abs(value) >= 10**_EXCEL_DIGITS
    if is_early or is_long or getattr(value, "tzinfo", None) is not None:
        return str(value).removesuffix(" 00:00:00")
    return value


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    return sheet.write_string(row, column, text, *style) if text else None


def _write_excel(table: pd.DataFrame | list[Row], notes: list[str], path: Path) -> None:
    lines = [line for note in notes for line in textwrap.wrap(note, 100)]
    if isinstance(table, pd.DataFrame):
        remedy = "Write a .csv file, or a part of the table"
        height = 1 + len(table) + (1 + len(lines) if lines else 0)
        _require_room(height, _EXCEL_ROWS, "rows, counting its heading and notes", "Excel", remedy)
        _require_room(table.shape[1], _EXCEL_COLUMNS, "columns", "Excel", remedy)
        table = table.astype(object).map(_for_excel).rename(columns=_for_excel)
    options = {"strings_to_formulas": False, "strings_to_urls": False}
    with pd.ExcelWriter(path, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        book, sheet = writer.book, writer.book.add_worksheet("table")
        # Without this handler, "{=1+1}" would still become an array formula.
        sheet.add_write_handler(str, _write_text)
        if isinstance(table, pd.DataFrame):
            table.to_excel(writer, sheet_name="table", index=False, freeze_panes=(1, 0))
        else:
            for number, row in enumerate(table):
                for column, cell in enumerate(row.cells):
                    style: dict[str, Any] = {"bold": row.kind == "header"}
                    style["italic"] = row.kind == "section"
                    style |= {"align": "right"} if column else {"indent": int(row.kind == "term")}
                    if isinstance(cell, tuple):
                        cell, style["num_format"] = cell[0], f"#,##0.{'0' * cell[1]}".rstrip(".")
                    sheet.write(number, column, cell, book.add_format(style))
        sheet.autofit()
        sheet.fit_to_pages(1, 0)
        sheet.write_column(len(table) + 2, 0, lines)


def _write_latex(rows: list[Row], aligned: str, notes: list[str], path: Path) -> None:
    def escaped(text: str) -> str:
        text = re.sub(".", lambda match: _LATEX.get(match[0], match[0]), text, flags=re.DOTALL)
        return re.sub(_MINUS, "$-$", text)

    def line(row: Row) -> str:
        first, *rest = map(escaped, row.cells)
        first = _LATEX_LABELS.get(row.kind, "{}").format(first)
        return " & ".join([first, *rest, *[""] * (len(aligned) - len(row.cells))]) + r" \\"

    # A note must not be what sets the table's width.
    sizes = coefficients.column_sizes(rows)
    beneath = textwrap.wrap(" ".join(notes), max(int(1.1 * sum(sizes)) + 2 * len(sizes), 45))
    across = rf"\multicolumn{{{len(aligned)}}}{{l}}"
    foot = [rf"{across}{{\footnotesize {escaped(text)}}} \\" for text in beneath]
    head, body = [r"\toprule", line(rows[0]), r"\midrule"], list(map(line, rows[1:]))
    # A rule goes before the rows that describe the sample.
    if ruled := [k for k, row in enumerate(rows[1:]) if row.kind == "sample"]:
        body[ruled[0]] = rf"\midrule {body[ruled[0]]}"
    height, kind = len(rows) + len(foot), "tabular"
    if height > _LATEX_PAGE:
        kind, head = "longtable", [*head, r"\endhead"]
        # A star keeps a section's title with its first row, and an estimate with its interval.
        for k, (row, following) in enumerate(pairwise(rows[1:])):
            body[k] += "*" * (row.kind == "section" or following.kind == "interval")
    lines = [rf"\begin{{{kind}}}{{{aligned}}}", *head, *body, r"\bottomrule", *foot]
    lines += [rf"\end{{{kind}}}"]
    if _LATEX_PAGE < height <= _LATEX_FULLEST_PAGE:
        # Its author may fit it on one page, so it stays in one piece wherever it cannot break.
        lines = [_LATEX_UNBROKEN, *lines[:-1], lines[-1] + r"\endgroup"]
    lines = [_LATEX_ADVICE] * (height > _LATEX_PAGE) + lines
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")


def _write_word(rows: list[Row], aligned: str, notes: list[str], path: Path) -> None:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt

    def printable(text: str) -> str:
        """Word's XML cannot hold control characters."""
        return re.sub(_MINUS, "\N{MINUS SIGN}", re.sub(r"[\x00-\x1f]", " ", text))

    remedy = "Write an .xlsx file, or choose fewer columns"
    _require_room(len(aligned), _WORD_COLUMNS, "columns", "Word", remedy)
    document = docx.Document()
    style = document.styles["Normal"]
    style.font.name = "Times New Roman"
    style.font.size, style.paragraph_format.space_after = Pt(9), Pt(2)
    (page,) = document.sections
    page.left_margin = page.right_margin = Pt(72)
    table = document.add_table(0, len(aligned))
    sides = {"l": Align.LEFT, "c": Align.CENTER, "r": Align.RIGHT}
    sizes = [size + 4 for size in coefficients.column_sizes(rows)]
    for column, size in zip(table.columns, sizes, strict=True):
        column.width = Pt(468 * size / max(sum(sizes), 90))
    first_sample = next((k for k, row in enumerate(rows) if row.kind == "sample"), None)
    for number, row in enumerate(rows):
        cells = table.add_row().cells
        rules = ["top"] * (number in (0, 1, first_sample)) + ["bottom"] * (number == len(rows) - 1)
        for cell in cells if rules else ():
            borders = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in rules)
            element = parse_xml(f"<w:tcBorders {nsdecls('w')}>{borders}</w:tcBorders>")
            cell._tc.get_or_add_tcPr().append(element)
        if row.kind == "section":
            cells[0].merge(cells[-1])
        for cell, text, side in zip(cells, row.cells, aligned, strict=False):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = sides[side]
            paragraph.add_run(printable(text)).italic = row.kind == "section"
        if row.kind == "term":
            cells[0].paragraphs[0].paragraph_format.left_indent = Pt(10)
    # The heading is repeated on every page.
    table.rows[0]._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {nsdecls('w')}/>"))
    if notes:
        document.add_paragraph().add_run(printable(" ".join(notes))).font.size = Pt(8)
    document.save(str(path))
