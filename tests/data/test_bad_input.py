import numpy as np
import pandas as pd
import pytest
from helpers import CAUSES, CDA, HYBRID, INDEX, PANEL

import bayes_shadow as bs

pytestmark = pytest.mark.usefixtures("no_compiling")


def with_value(data, column, value, row=7):
    data = data.astype({column: object}) if isinstance(value, str) else data
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize("model", [CDA, HYBRID], ids=["cda", "hybrid"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda d: d.rename(columns={"tax_time": "taxtime"}),
            "no column 'tax_time'. Did you mean 'taxtime'",
        ),
        (lambda d: with_value(d, "tax_time", "12,5"), "'tax_time' is not numeric: '12,5' in row 7"),
        (lambda d: with_value(d, "inflation", "n/a"), "'inflation' is not numeric: 'n/a' in row 7"),
        (
            lambda d: pd.concat([d, d.iloc[[3]]]),
            "duplicate rows for the same country and period: Simulated 01 2005Q4",
        ),
        (lambda d: with_value(d, "inflation", np.inf), "'inflation' is infinite in row 7"),
        (lambda d: with_value(d, "cash_m1", 140.0), "outside 0-100 in row 7"),
        (
            lambda d: d.assign(inflation=d.groupby("country").inflation.transform("mean")),
            "'inflation' is constant within every country",
        ),
        (
            lambda d: d.assign(inflation=2 * d.tax_time - d.unemployment),
            "'inflation' is collinear with 'unemployment', 'tax_time'",
        ),
        (lambda d: d[d.quarter == "2005Q1"], "Too few periods"),
        (lambda d: d.head(9), "Too few periods"),
        (lambda d: d.assign(cash_m1=np.nan), "No usable row is left .missing cash_m1: 288"),
        (
            lambda d: d.assign(cash_m1=d.cash_m1.mask(d.index < 24, 30)),
            "never changes in Simulated 01",
        ),
        (lambda d: with_value(d, "quarter", "spring"), "'spring', which is not a period"),
        (lambda d: with_value(d, "quarter", "2006"), "mixes"),
        (lambda d: pd.concat([d, d.tax_time], axis=1), "more than one column 'tax_time'"),
        (lambda d: d.head(0), "no rows"),
        (lambda d: "panel.csv", "bs.read_table"),
        (lambda d: d.loc[d.index.repeat(400)], "and the limit is 100,000"),
    ],
)
def test_bad_data(data, model, spoil, message):
    with pytest.raises(bs.InputError, match=message):
        model.fit(spoil(data), **PANEL)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop(columns="electricity"), "no column 'electricity'"),
        (lambda d: d.assign(electricity=1.0), "indicators that change"),
        (lambda d: d.assign(electricity=d.tax_time), "'electricity' is collinear with 'tax_time'"),
    ],
)
def test_bad_indicators(data, spoil, message):
    with pytest.raises(bs.InputError, match=message):
        HYBRID.fit(spoil(data), **PANEL)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (CDA, {"errors": "ar9"}, "'panel_ar1'"),
        (CDA, {"determinants": ["tax_time"]}, "sign that theory expects"),
        (CDA, {"determinants": {}}, "determinants is empty"),
        (CDA, {"controls": ["tax_time"]}, "named more than once"),
        (CDA, {"best": {"unemploymnet": 2}}, "Did you mean 'unemployment'"),
        (CDA, {"natural_level": -1}, "from 0 to 100"),
        (CDA, {"payment_split": 2}, "from 0 to 1"),
        (CDA, {"priors": {"coefficient": 1}}, "not a prior"),
        (CDA, {"control": []}, "Did you mean 'controls'"),
        (HYBRID, {"cda": 3}, "must be a CurrencyDemand"),
        (HYBRID, {"indicators": CAUSES[:1]}, "named more than once"),
        (
            HYBRID,
            {"cda": pd.DataFrame({"unit": ["A"], "mean": [9], "sd": [0]})},
            "invalid value for A",
        ),
    ],
)
def test_bad_specifications(model, changes, message):
    with pytest.raises(bs.InputError, match=message):
        model.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": None}, "name their column with unit="),
        ({"time": None}, "time='year'"),
        ({"draws": 0}, "draws=0"),
        ({"seed": -1}, "seed=-1"),
        ({"draws": 1_000_000}, "and the limit is.*Use fewer draws"),
    ],
)
def test_bad_settings(data, changes, message):
    with pytest.raises(bs.InputError, match=message):
        CDA.fit(data, **PANEL | changes)


def test_a_fraction_gets_a_warning(data):
    with pytest.warns(bs.DataWarning, match="looks like a fraction") as caught:
        CDA.priors(data.assign(cash_m1=data.cash_m1 / 100), **INDEX)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error::bayes_shadow.DataWarning")
def test_the_break_in_m1_gets_a_warning():
    model, data = bs.CurrencyDemand("cash_m1", {"tax_rate": "+"}), bs.examples.united_states()
    with pytest.warns(bs.DataWarning, match="break at 2020Q2"):
        model.priors(data, time=["year", "quarter"])
    model.priors(data[data.year < 2020], time=["year", "quarter"])


def test_dropped_rows_are_counted_by_cause(data):
    data.loc[[0, 1], "cash_m1"] = data.loc[[1, 2, 3, 4], "inflation"] = np.nan
    data.loc[9, "country"] = None
    counts = r"6 of 288 rows.*missing country: 1; missing cash_m1: 2; missing inflation: 3\)"
    with pytest.warns(bs.DataWarning, match=counts):
        CDA.priors(data, **INDEX)


def test_a_code_for_missing_that_becomes_the_best_value_gets_a_warning(data):
    with pytest.warns(bs.DataWarning, match="reference value of 'unemployment', -99 in row 7"):
        CDA.priors(with_value(data, "unemployment", -99.0), **INDEX)
