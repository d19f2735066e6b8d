"""Tables for a paper, and tables as a notebook shows them."""

import pickle
import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CAUSES, CDA, QUICK, REGRESSORS, draws_of
from hypothesis import given
from hypothesis import strategies as st

import bayes_shadow as bs
from bayes_shadow.report import display

LABELS = {"tax_time": "=Hours & 50% $x$ <b>_\\"}
CASH = "Effect on the cash ratio, in points"


@pytest.fixture(scope="module")
def both(cda_fit, hybrid_fit):
    return bs.side_by_side({"Cash_1": cda_fit, "Hybrid": hybrid_fit}, LABELS)


def test_the_table_holds_the_draws_figures_in_full(cda_fit):
    table = cda_fit.table(LABELS, prob=0.8)
    slopes, draws = table.loc[CASH].head(len(REGRESSORS)), draws_of(cda_fit, "coefficient")
    assert list(slopes.index) == [LABELS.get(name, name) for name in REGRESSORS]
    np.testing.assert_allclose(slopes["mean"], draws.mean(axis=0))
    np.testing.assert_allclose(slopes.upper, np.quantile(draws, 0.9, axis=0))
    assert table["mean"].iloc[-1] == pytest.approx(draws_of(cda_fit).mean())
    for line in (
        "80% credible",
        r"Observations +288",
        r"Countries +12",
        r"Periods +24",
        "simulated",
    ):
        assert re.search(line, repr(table))
    assert "<b>" not in table._repr_html_()


def test_one_countrys_table_gives_the_last_period_and_says_what_it_measures(data):
    fit = CDA.fit(data[data.country == data.country.iloc[0]], **QUICK)
    table, last = fit.table(), fit.shadow().iloc[-1]
    assert table.index[-1] == ("Shadow economy, % of GDP", f"in {last.time}")
    assert table["upper"].iloc[-1] == pytest.approx(last.upper)
    assert "hidden activity paid in cash" in table.attrs["note"]


def test_fits_stand_side_by_side(both, cda_fit, hybrid_fit):
    assert len(both) < 25 < len(hybrid_fit.parameters())
    np.testing.assert_array_equal(both["Cash_1"].dropna(), cda_fit.table())
    causes = both.loc["Effect on the shadow economy, in points of GDP"]
    assert causes["Cash_1"].isna().all(axis=None)
    np.testing.assert_allclose(causes["Hybrid", "mean"], draws_of(hybrid_fit, "cause").mean(axis=0))
    assert len(causes) == len(CAUSES)
    assert both.index[-1] == ("Shadow economy, % of GDP", "sample average")
    # A choice of rows is still a table for a paper, and a choice of columns is a plain one.
    assert "Observations" in repr(both.head(2))
    assert "Observations" not in repr(cda_fit.table()[["sd"]])


def test_bad_arguments_are_refused(cda_fit):
    with pytest.raises(bs.InputError, match="takes fits"):
        bs.side_by_side({"a": cda_fit.table()})
    with pytest.raises(bs.InputError, match="two terms the name 'Same'"):
        cda_fit.table(dict.fromkeys(CAUSES, "Same"))
    with pytest.raises(bs.InputError, match="labels takes a mapping"):
        cda_fit.table(["Tax"])


def test_word_and_excel_keep_text_as_text_and_numbers_as_numbers(both, tmp_path):
    for suffix in ("docx", "xlsx", "csv"):
        bs.write_table(both, tmp_path / f"table.{suffix}")
    mean = both.loc[(CASH, LABELS["tax_time"]), ("Hybrid", "mean")]
    document = docx.Document(tmp_path / "table.docx")
    rows = {
        row.cells[0].text: [c.text for c in row.cells[1:]] for row in document.tables[0].rows[:6]
    }
    assert float(rows[LABELS["tax_time"]][1]) == pytest.approx(mean, rel=0.02)
    assert "90% credible" in document.paragraphs[-1].text
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in sheet[4]][::4] == [LABELS["tax_time"], pytest.approx(mean)]
    assert pd.read_csv(tmp_path / "table.csv")["Hybrid mean"][1] == pytest.approx(mean)


def test_the_latex_compiles(both, cda_fit, tmp_path):
    program = shutil.which("pdflatex") or pytest.skip("LaTeX is not installed")
    for name, table in (("a", both), ("b", cda_fit.table(LABELS)), ("c", cda_fit.checks().head(2))):
        bs.write_table(table, tmp_path / f"{name}.tex")
    body = r"\begin{document}\input{a}\par\input{b}\par\input{c}\end{document}"
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\usepackage{booktabs}" + body)
    command = [program, "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout
    assert r"Observations & 288 & 288" in (tmp_path / "a.tex").read_text()


def test_a_notebook_rounds_what_the_dataframe_keeps(hybrid_fit):
    table = hybrid_fit.parameters()
    shown = table._repr_html_()
    assert type(table) is pd.DataFrame
    assert shown.count("<tr") == len(table) + 1 > 61
    assert not re.search(r"\d[eE][-+]\d|[1-9]\d*\.\d{5}|\.\.\.", shown)
    assert "Simulated data" in shown
    assert max(hybrid_fit.checks().message, key=len)[-12:] in hybrid_fit.checks()._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)
    table["added"] = "later"
    assert "later" in table._repr_html_()


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6))
def test_rounding_never_moves_a_figure_by_much_of_its_interval(mean, width):
    table = pd.DataFrame({"mean": [mean], "lower": mean - width, "upper": mean + width})
    shown = [float(text.replace(",", "")) for text in display.rounded(table).iloc[0]]
    np.testing.assert_allclose(shown, table.iloc[0], rtol=0, atol=0.051 * width)
