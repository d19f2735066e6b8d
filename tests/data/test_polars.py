"""A polars table gives what the same table gives in pandas."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import CDA, PANEL

import bayes_shadow as bs
from bayes_shadow.data import columns

pl = pytest.importorskip("polars")


def in_polars(table):
    periods = {name: str for name in table if isinstance(table[name].dtype, pd.PeriodDtype)}
    return pl.from_pandas(table.astype(periods))


def test_a_fit_and_its_predictions(cda_fit, data, tmp_path):
    fit = CDA.fit(in_polars(data), **PANEL)
    np.testing.assert_allclose(fit.shadow()["mean"], cda_fit.shadow()["mean"], atol=0.2)
    predicted = cda_fit.predict(in_polars(data).lazy())
    pd.testing.assert_series_equal(predicted["mean"], cda_fit.predict(data)["mean"])
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bs.load(tmp_path / "fit.nc").data, fit.data)


def test_each_type_keeps_its_meaning():
    given = {
        "date": [datetime.date(2020, 1, 31), None, datetime.date(2020, 3, 31)],
        "amount": [Decimal("1.25"), None, Decimal("2.50")],
        "flag": [True, None, False],
        "region": pl.Series(["south", "north", None], dtype=pl.Categorical),
        "size": pl.Series(["large", "small", None], dtype=pl.Enum(["small", "large"])),
    }
    table = columns.as_table(pl.DataFrame(given))
    assert table["date"][2] == pd.Timestamp("2020-03-31")
    np.testing.assert_array_equal(table["amount"], [1.25, np.nan, 2.5])
    np.testing.assert_array_equal(columns.numbers(table, "flag"), [1, np.nan, 0])
    assert columns.regressors(table[:2], ["region", "size"])[1] == ["region=south", "size=large"]


def test_a_covariance_matrix():
    matrix = pl.DataFrame({"name": ["a", "b"], "a": [2.0, 0.5], "b": [0.5, 1.0]})
    rows = bs.from_covariance(matrix, 50)
    np.testing.assert_allclose(rows[["a", "b"]].cov(), [[2, 0.5], [0.5, 1]])


@pytest.mark.parametrize("form", [pl.DataFrame, pl.LazyFrame, lambda own: pl.Series("x", own["x"])])
def test_writing(tmp_path, form):
    bs.write_table(form({"x": [1.5, 2.5]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text(encoding="utf-8-sig") == "x\n1.5\n2.5\n"


def test_another_librarys_table_is_named_and_polars_is_never_imported():
    code = """
import pyarrow, sys, bayes_shadow as bs
try:
    bs.CurrencyDemand("cash", {"tax": "+"}).fit(pyarrow.table({"cash": [1]}))
except bs.InputError as error:
    print(error, "polars" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "not pyarrow.Table." in output
    assert output.endswith("False\n")


@pytest.mark.parametrize("form", [pl.DataFrame, pl.LazyFrame])
def test_benchmarks_a_hybrids_table_and_a_join(form):
    given = {"unit": ["POL", "DEU"], "time": [2015, 2015], "value": [12.0, 6.0]}
    assert bs.Anchored(form(given), ["tax"]) == bs.Anchored(pd.DataFrame(given), ["tax"])
    means = {"unit": ["POL", "DEU"], "mean": [12.0, 6.0], "sd": [1.0, 0.5]}
    hybrids = [bs.Hybrid(make(means), ["tax"], ["a", "b"]) for make in (form, pd.DataFrame)]
    assert hybrids[0] == hybrids[1]
    taxes = {"country": ["Poland", "Germany"], "year": [2015, 2015], "tax": [1.0, 2.0]}
    pd.testing.assert_frame_equal(bs.join([form(taxes)]).data, bs.join([pd.DataFrame(taxes)]).data)


def test_a_lazy_tables_lost_rows_are_counted(data):
    data.loc[0, "cash_m1"] = np.nan
    with pytest.warns(bs.DataWarning, match="1 of 288 rows"):
        CDA.priors(in_polars(data).lazy(), "country", "quarter")
