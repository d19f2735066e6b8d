"""Tables as LaTeX, Word, Excel or CSV files, in which a user's text stays text."""

import re
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.errors import InputError
from bayes_shadow.files import PathLike, replacing
from bayes_shadow.report import coefficients, display
from bayes_shadow.report.coefficients import Row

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
    or from a fit that failed a diagnostic says so beneath it.

    Parameters
    ----------
    table : DataFrame
        For example `fit.table()`, `bs.side_by_side(fits)` or `fit.shadow()`.
    path : str or Path
        A name ending in .tex (which needs the LaTeX package booktabs), .docx, .xlsx or .csv. Excel
        and CSV files keep full precision.
    digits : int
        The decimals in LaTeX and Word. Coefficients get those that their intervals support instead.

    Examples
    --------
    >>> bs.write_table(bs.world().shadow(unit="Poland"), "poland.docx", digits=1)
    """
    suffix = Path(path).suffix.lower()
    if not isinstance(table, pd.DataFrame) or suffix not in (".csv", ".xlsx", ".tex", ".docx"):
        raise InputError(
            "write_table takes a DataFrame, and a file name ending in .tex, .docx, .xlsx or .csv."
        )
    is_paper = coefficients.is_laid_out(table)
    notes = coefficients.notes_of(table) if is_paper else display.notes_of(table)
    flat = pd.DataFrame(table)
    if flat.columns.nlevels > 1:
        flat = flat.set_axis([" ".join(map(str, names)).strip() for names in flat], axis=1)
    flat = flat.reset_index() if any(flat.index.names) else flat
    with replacing(path) as scratch:
        if suffix == ".csv":
            write_csv(flat, scratch)
        elif suffix == ".xlsx":
            _write_excel(
                coefficients.rows_of(table, numeric=True) if is_paper else flat, notes, scratch
            )
        else:
            rows = coefficients.rows_of(table) if is_paper else _plain_rows(flat, digits)
            aligned = "".join("r" if pd.api.types.is_numeric_dtype(k) else "l" for k in flat.dtypes)
            aligned = "l" + "c" * (len(rows[0].cells) - 1) if is_paper else aligned
            (_write_latex if suffix == ".tex" else _write_word)(rows, aligned, notes, scratch)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    table.astype(object).map(_as_text).rename(columns=_as_text).to_csv(path, index=False)


def _plain_rows(table: pd.DataFrame, digits: int) -> list[Row]:
    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        if not isinstance(value, float):
            return str(value)
        is_small = 0 < abs(value) < 10 ** (1 - digits)
        return display.number(value, display.decimals_for(value) if is_small else digits)

    if "ess" in table:
        table = table.assign(ess=display.rounded(table)["ess"])
    body = [Row("plain", list(map(cell, row))) for row in table.itertuples(index=False)]
    return [Row("header", list(map(cell, table.columns))), *body]


def _write_excel(table: pd.DataFrame | list[Row], notes: list[str], path: Path) -> None:
    options = {"strings_to_formulas": False, "strings_to_urls": False}
    with pd.ExcelWriter(path, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        book, sheet = writer.book, writer.book.add_worksheet("table")
        # Without this handler, "{=1+1}" would still become an array formula.
        sheet.add_write_handler(
            str,
            lambda worksheet, row, column, *rest: (
                worksheet.write_string(row, column, *rest) if rest[0] else None
            ),
        )
        if isinstance(table, pd.DataFrame):
            table.to_excel(writer, sheet_name="table", index=False, freeze_panes=(1, 0))
        else:
            for number, row in enumerate(table):
                for column, cell in enumerate(row.cells):
                    style: dict[str, Any] = {
                        "bold": row.kind == "header",
                        "italic": row.kind == "section",
                    }
                    style |= {"align": "right"} if column else {"indent": int(row.kind == "term")}
                    if isinstance(cell, tuple):
                        cell, style["num_format"] = cell[0], f"#,##0.{'0' * cell[1]}".rstrip(".")
                    sheet.write(number, column, cell, book.add_format(style))
        sheet.autofit()
        sheet.fit_to_pages(1, 0)
        sheet.write_column(
            len(table) + 2, 0, [line for n in notes for line in textwrap.wrap(n, 100)]
        )


def _write_latex(rows: list[Row], aligned: str, notes: list[str], path: Path) -> None:
    def escaped(text: str) -> str:
        text = re.sub(".", lambda match: _LATEX.get(match[0], match[0]), text, flags=re.DOTALL)
        return re.sub(_MINUS, "$-$", text)

    def cells(row: Row) -> list[str]:
        first, *rest = map(escaped, row.cells)
        first = _LATEX_LABELS.get(row.kind, "{}").format(first)
        return [first, *rest, *[""] * (len(aligned) - len(row.cells))]

    # A rule goes before the rows that describe the sample.
    head, *body = map(cells, rows)
    if ruled := [k for k, row in enumerate(rows[1:]) if row.kind == "sample"]:
        body[ruled[0]][0] = rf"\midrule {body[ruled[0]][0]}"
    styled = pd.DataFrame(body, columns=head).style.hide(axis="index")
    tabular = styled.to_latex(column_format=aligned, hrules=True).removesuffix("\\end{tabular}\n")
    # A note must not be what sets the table's width.
    sizes = [
        max(len(row.cells[k]) for row in rows if row.kind != "section") for k in range(len(head))
    ]
    lines = textwrap.wrap(" ".join(notes), max(int(1.1 * sum(sizes)) + 2 * len(sizes), 45))
    foot = [
        rf"\multicolumn{{{len(head)}}}{{l}}{{\footnotesize {escaped(line)}}} \\" for line in lines
    ]
    path.write_text(tabular + "\n".join([*foot, r"\end{tabular}", ""]), encoding="utf-8")


def _write_word(rows: list[Row], aligned: str, notes: list[str], path: Path) -> None:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt

    def printable(text: str) -> str:
        """Word's XML cannot hold control characters."""
        return re.sub(_MINUS, "\N{MINUS SIGN}", re.sub(r"[\x00-\x1f]", " ", text))

    document = docx.Document()
    style = document.styles["Normal"]
    style.font.name = "Times New Roman"
    style.font.size, style.paragraph_format.space_after = Pt(9), Pt(2)
    (page,) = document.sections
    page.left_margin = page.right_margin = Pt(72)
    table = document.add_table(0, len(aligned))
    sides = {
        "l": WD_ALIGN_PARAGRAPH.LEFT,
        "c": WD_ALIGN_PARAGRAPH.CENTER,
        "r": WD_ALIGN_PARAGRAPH.RIGHT,
    }
    full = [row.cells for row in rows if row.kind != "section"]
    sizes = [max(map(len, column)) + 4 for column in zip(*full, strict=True)]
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
    if notes:
        document.add_paragraph().add_run(printable(" ".join(notes))).font.size = Pt(8)
    document.save(str(path))
