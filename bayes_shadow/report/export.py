"""Tables as CSV, Excel or LaTeX files, in which a user's text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.errors import InputError
from bayes_shadow.files import PathLike, replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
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
    """Write any of the library's tables as .csv, .xlsx or .tex (for booktabs, with `digits`).

    In Excel and LaTeX, a table from a fit that failed a check says so beneath it.
    """
    suffix = Path(path).suffix.lower()
    if not isinstance(table, pd.DataFrame) or suffix not in (".csv", ".xlsx", ".tex"):
        raise InputError(
            "write_table takes a DataFrame, and a file name ending in .csv, .xlsx or .tex."
        )
    failed = table.attrs.get("failed_checks")
    notes = ["Simulated data."] * bool(table.attrs.get("simulated"))
    notes += [f"Failed checks: {', '.join(failed)}."] if failed else []
    notes += filter(None, [table.attrs.get("note")])
    table = table.reset_index() if any(table.index.names) else table
    with replacing(path) as scratch:
        if suffix == ".csv":
            write_csv(table, scratch)
        elif suffix == ".xlsx":
            _write_excel(table, notes, scratch)
        else:
            scratch.write_text(_latex(table, notes, digits), encoding="utf-8")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    table.astype(object).map(_as_text).rename(columns=_as_text).to_csv(path, index=False)


def _write_excel(table: pd.DataFrame, notes: list[str], path: Path) -> None:
    options = {"strings_to_formulas": False, "strings_to_urls": False}
    with pd.ExcelWriter(path, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        sheet = writer.book.add_worksheet("table")
        # Without this handler, "{=1+1}" would still become an array formula.
        sheet.add_write_handler(
            str,
            lambda worksheet, row, column, *rest: (
                worksheet.write_string(row, column, *rest) if rest[0] else None
            ),
        )
        table.to_excel(writer, sheet_name="table", index=False, freeze_panes=(1, 0))
        sheet.autofit()
        sheet.write_column(len(table) + 2, 0, notes)


def _latex(table: pd.DataFrame, notes: list[str], digits: int) -> str:
    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, float):
            small = 0 < abs(value) < 10 ** (1 - digits)
            return f"{value:.2g}" if small else f"{value:.{digits}f}"
        return re.sub(
            ".",
            lambda character: _LATEX.get(character[0], character[0]),
            str(value),
            flags=re.DOTALL,
        )

    aligned = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    head, *body = (
        " & ".join(map(cell, row)) + r" \\"
        for row in (table.columns, *table.itertuples(index=False))
    )
    foot = [rf"\multicolumn{{{table.shape[1]}}}{{l}}{{{cell(note)}}} \\" for note in notes]
    lines = [
        rf"\begin{{tabular}}{{{aligned}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        *foot,
    ]
    return "\n".join([*lines, r"\end{tabular}", ""])
