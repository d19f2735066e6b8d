"""Users' own tables, written whole or refused clearly."""

import codecs
import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_shadow as bs

TABLE = pd.DataFrame({"country": ["Türkiye", "Côte d'Ivoire", "Peru"], "share": [1.5, 2.5, 5.0]})
FORMATS = ["csv", "xlsx", "docx", "tex"]


def written(table, path):
    """The cells as text, read by another program than the one that wrote them."""
    bs.write_table(table, path)
    if path.suffix == ".csv":
        return pd.read_csv(path, header=None, dtype=str).fillna("").to_numpy().tolist()
    if path.suffix == ".xlsx":
        rows = openpyxl.load_workbook(path).active.values
        return [["" if cell is None else str(cell) for cell in row] for row in rows]
    if path.suffix == ".docx":
        return [[cell.text for cell in row.cells] for row in docx.Document(path).tables[0].rows]
    lines = re.findall(r"(.*) \\\\\n", path.read_text(encoding="utf-8"))
    return [line.replace(r"\%", "%").split(" & ") for line in lines]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("table", "headings", "first"),
    [
        (TABLE.describe(), ["", "share"], "count mean std min 25% 50% 75% max"),
        (TABLE.share.agg(["min", "max"]), ["", "share"], "min max"),
        (TABLE[1:].set_axis([2020, 2021]), ["", "country", "share"], "2020 2021"),
        (TABLE[2:].assign(year=1999).set_axis([2020]), ["country", "share", "year"], "Peru"),
        (TABLE.iloc[[2, 0]], ["country", "share"], "Peru Türkiye"),
        (TABLE[2:].set_index("country", drop=False), ["country", "share"], "Peru"),
        (TABLE[2:].rename_axis("country"), ["country (row label)", "country", "share"], "2"),
        (pd.concat({"a": TABLE[:1], "b": TABLE[:1]}), ["", "", "country", "share"], "a b"),
        (TABLE[:0], ["country", "share"], ""),
    ],
)
def test_row_labels_are_kept_and_row_numbers_are_not(tmp_path, suffix, table, headings, first):
    head, *body = written(table, tmp_path / f"table.{suffix}")
    assert head == headings
    assert [row[0] for row in body] == first.split()


def test_a_csv_has_the_mark_for_excel_and_reads_back(tmp_path):
    bs.write_table(TABLE, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"country,")
    pd.testing.assert_frame_equal(bs.read_table(tmp_path / "table.csv"), TABLE)
    bs.write_table(TABLE.describe(), tmp_path / "table.csv")
    assert dict(bs.read_table(tmp_path / "table.csv").to_numpy())["mean"] == 3


@pytest.mark.parametrize("suffix", FORMATS)
def test_what_a_spreadsheet_cannot_hold_is_written_as_text(tmp_path, suffix):
    noon = pd.Timestamp("2020-07-01 12:00", tz="Europe/Warsaw")
    table = pd.DataFrame({noon: [noon], "id": [2**60 + 1], "old": [pd.Timestamp("1870-01-01")]})
    head, row = written(table.assign(pair=[(1, 2)]).set_axis([noon]), tmp_path / f"table.{suffix}")
    assert head[1] == row[0] == row[1] == "2020-07-01 12:00:00+02:00"
    assert (row[2], row[3][:10], row[4]) == ("1152921504606846977", "1870-01-01", "(1, 2)")


@pytest.mark.parametrize(
    ("shape", "cell", "suffix", "message"),
    [
        ((2**20, 1), 0, "xlsx", "1,048,577 rows.*Excel allows 1,048,576.*csv"),
        ((1, 2**14 + 1), 0, "xlsx", "16,385 columns, and Excel allows 16,384"),
        ((1, 1), "x" * 2**15, "xlsx", "32,768 characters in one cell"),
        ((1, 64), 0, "docx", "64 columns, and Word allows 63.*xlsx"),
        ((1, 0), 0, "tex", "no columns"),
    ],
    ids=["rows", "columns", "text", "word", "empty"],
)
def test_a_table_that_does_not_fit_leaves_the_old_file(tmp_path, shape, cell, suffix, message):
    path = tmp_path / f"table.{suffix}"
    path.write_text("old")
    with pytest.raises(bs.InputError, match=message):
        bs.write_table(pd.DataFrame(np.full(shape, cell)), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_word_takes_63_columns(tmp_path):
    assert len(written(pd.DataFrame(np.ones((1, 63))), tmp_path / "table.docx")[1]) == 63


@pytest.mark.parametrize(
    ("rows", "preamble", "body", "pages"),
    [
        (43, "", r"\input{a}", 1),
        (55, r"\usepackage{longtable}", r"\input{a}", 2),
        (150, r"\usepackage{longtable}", r"\input{a}", 4),
        (55, "", r"\scriptsize\input{a}", 1),
        (55, r"\usepackage{longtable}", r"\twocolumn\scriptsize\input{a}", 1),
        (55, r"\usepackage{longtable,graphicx}", r"\resizebox{1cm}{!}{\input{a}}", 1),
        (55, r"\usepackage{longtable}", r"\begin{table}\scriptsize\input{a}\end{table}", 1),
    ],
)
def test_a_latex_table_breaks_where_it_can_and_must(tmp_path, rows, preamble, body, pages):
    program = shutil.which("pdflatex") or pytest.skip("LaTeX is not installed")
    table = pd.DataFrame({"a & b": "[50%]", "x": np.arange(rows)})
    table.attrs["simulated"] = True
    bs.write_table(table, tmp_path / "a.tex")
    start = r"\documentclass{article}\usepackage{booktabs}" + preamble
    (tmp_path / "paper.tex").write_text(rf"{start}\begin{{document}}{body}\end{{document}}")
    command = [program, "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert f"paper.pdf ({pages} page" in done.stdout
    assert r"Overfull \vbox" not in done.stdout
