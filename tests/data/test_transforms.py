"""A model with transforms must be the model on columns that pandas has prepared."""

import numpy as np
import pandas as pd
import pytest
from helpers import CDA, HYBRID, INDEX, QUICK, rows_of
from hypothesis import given
from hypothesis import strategies as st

import bayes_shadow as bs
from bayes_shadow.data.transforms import with_transforms
from bayes_shadow.specification import steps_of, with_setting
from bayes_shadow.study import read_study

RATIO = {"of": "cash", "to": "m1", "times": 100}
OF_CASH = {"cash_m1": RATIO, "tax_time": ["log", "lag"], "domestic_credit": "growth"}
OF_INDICATOR = {"electricity": [{"to": "m1"}, "diff"]}
X, Y = ["unemployment", "tax_time"], ["electricity", "labour_participation", "cash_m1"]
CASH = CDA.replace(transforms=OF_CASH)


@pytest.fixture(scope="module")
def tables(simulated):
    """Shuffled rows as a user has them, and the same prepared by hand."""
    raw = simulated.assign(m1=np.random.default_rng(0).uniform(99, 101, len(simulated)))
    raw = raw.assign(cash=raw.cash_m1 * raw.m1 / 100, domestic_credit=raw.domestic_credit + 200)
    raw["tax_time"] += 200
    prepared = raw.assign(
        tax_time=np.log(raw.tax_time).groupby(raw.country).shift(),
        domestic_credit=100 * np.log(raw.domestic_credit).groupby(raw.country).diff(),
        electricity=(raw.electricity / raw.m1).groupby(raw.country).diff(),
    )
    return raw.drop(columns="cash_m1").sample(frac=1, random_state=0), prepared


def pairs(simulated):
    steps = {"tax_time": OF_CASH["tax_time"], "cash_m1": RATIO, **OF_INDICATOR}
    known = simulated.iloc[1::6].rename(
        columns={"country": "unit", "quarter": "time", "true_shadow": "value"}
    )
    tanzi = bs.Tanzi("cash_m1", {"tax_time": "+"}, "m1", ["domestic_credit"])
    joint = bs.Joint(CDA, HYBRID.indicators)
    plain = {
        "CurrencyDemand": (CDA, {"transforms": OF_CASH}),
        "Tanzi": (tanzi, {"transforms": OF_CASH}),
        "Hybrid": (HYBRID, {"cda": CASH, "transforms": OF_INDICATOR}),
        "Joint": (joint, {"cda": CASH, "transforms": OF_INDICATOR}),
        "Anchored": (bs.Anchored(known, X, Y), {"transforms": steps}),
        "Mimic": (bs.Mimic(X, Y), {"transforms": steps}),
        "DynamicMimic": (bs.DynamicMimic(X, Y), {"transforms": steps}),
    }
    return {name: (model, model.replace(**changes)) for name, (model, changes) in plain.items()}


@pytest.mark.parametrize(
    "name", ["CurrencyDemand", "Tanzi", "Hybrid", "Joint", "Anchored", "Mimic", "DynamicMimic"]
)
def test_every_macro_estimator_sees_the_same_numbers(simulated, tables, name):
    """Default priors scale with each column, so they show what the model was given."""
    (plain, model), (raw, prepared) = pairs(simulated)[name], tables
    if name == "Hybrid":
        ours, theirs = (
            steps_of(m).design(t, **INDEX) for m, t in ((model, raw), (plain, prepared))
        )
        np.testing.assert_allclose(np.c_[ours.x, ours.y], np.c_[theirs.x, theirs.y])
    else:
        ours, theirs = model.priors(raw, **INDEX), plain.priors(prepared, **INDEX)
        np.testing.assert_allclose(ours.upper, theirs.upper, rtol=1e-6)


def test_the_scale_equation_takes_them_too():
    data = bs.simulate.equilibrium(40, seed=0)
    plain = bs.ScaleEquation("output", "money", "consumption", "interest_rate", "wage")
    model = plain.replace(transforms={"interest_rate": {"of": "percent", "times": 0.01}})
    raw = data.assign(percent=100 * data.pop("interest_rate"))
    expected = steps_of(plain).design(raw.assign(interest_rate=raw.percent / 100), **INDEX).x
    np.testing.assert_allclose(steps_of(model).design(raw, **INDEX).x, expected)


@pytest.mark.parametrize("name", ["CurrencyDemand", "Hybrid", "Anchored"])
def test_predictions_weights_and_saved_fits(simulated, tables, name, tmp_path):
    raw = tables[0]
    pairs(simulated)[name][1].fit(raw, **QUICK).save(tmp_path / "fit.nc", columns="used")
    fit = bs.load(tmp_path / "fit.nc")
    assert "earlier period" in str(fit.dropped())
    # A lag reaches back into the fitted data, so a rise shows a period later.
    last = raw[raw.quarter >= "2010Q3"]
    effect = fit.predict(last.assign(tax_time=np.e * last.tax_time), baseline=last)
    slope = rows_of(fit, "coefficient" if name == "CurrencyDemand" else "cause")["mean"]["tax_time"]
    by_time = effect.groupby("time")["mean"].mean()
    assert by_time["2010Q3"] == 0
    if name == "Anchored":
        assert by_time["2010Q4"] != 0
    else:
        assert by_time["2010Q4"] == pytest.approx(slope)
    rows = fit.shadow().merge(raw, left_on=["unit", "time"], right_on=["country", "quarter"])
    weighted = np.average(rows["mean"], weights=rows.tax_time)
    assert fit.average(weights="tax_time")["mean"][0] == pytest.approx(weighted)


def test_study_files_and_sweeps(tmp_path):
    (tmp_path / "study.toml").write_text(
        'cash_ratio = "c"\ndeterminants = { tax = "+" }\ncontrols = ["gdp"]\n[transforms]\n'
        'gdp = "log"\nc = { of = "cash", to = "m1", times = 100 }\ntax = [{ to = "gdp" }, "lag"]'
    )
    steps = {"gdp": "log", "c": RATIO, "tax": [{"to": "gdp"}, "lag"]}
    model = bs.CurrencyDemand("c", {"tax": "+"}, None, ["gdp"], transforms=steps)
    assert read_study(tmp_path / "study.toml").model == model
    for without in (with_setting(model, {"controls": []}), model.subsets()["without gdp"]):
        assert list(without.transforms) == ["c", "tax"]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"tax_tim": "log"}, "Did you mean 'tax_time'"),
        ({"cash_m1": "log"}, "needs 'cash_m1' in levels"),
        ({"tax_time": "square"}, "not one of log, lag"),
        ({"tax_time": ["log", {"to": "m1"}]}, "A ratio must be the first step"),
        ({"tax_time": {"by": "m1"}}, "takes the keys 'of' and 'to'"),
        ({"tax_time": {"to": "zero"}}, "divides by zero in rows 0"),
        ({"tax_time": [{"times": -1}, "log"]}, "log of 'tax_time' does not exist"),
    ],
)
def test_bad_transforms(data, steps, message):
    with pytest.raises(bs.InputError, match=message):
        CDA.replace(transforms=steps).priors(data.assign(zero=0), **INDEX)


def test_a_column_means_one_thing_in_both_stages():
    with pytest.raises(bs.InputError, match="Give the transform to that model"):
        HYBRID.replace(transforms={"tax_time": "log"})


def stepped(values, steps):
    table = pd.DataFrame({"x": values, "year": 2000 + np.arange(len(values))})
    return with_transforms(table, {"x": steps}, None, "year").x.to_numpy()


@given(st.integers(0, 11), st.floats(-1e6, 1e6), st.floats(-2, 2))
def test_no_single_value_takes_the_running_median_off_a_trend(place, odd, slope):
    line = 5 + slope * np.arange(12)
    np.testing.assert_allclose(stepped(line, ["median"]), line, atol=1e-9)
    spoilt = np.where(np.arange(12) == place, odd, line)
    assert np.abs(stepped(spoilt, ["median"]) - line).max() <= 2 * abs(slope) + 1e-9


def test_the_running_median_keeps_lasting_steps_gaps_and_countries_apart():
    values = [1, 1, 9, 1, np.nan, 4, 4, 4]
    np.testing.assert_array_equal(stepped(values, ["median"]), [1, 1, 1, 4, np.nan, 4, 4, 4])
    table = pd.DataFrame(
        {"x": [1.0] * 4 + [7.0] * 4, "unit": [*"aaaabbbb"], "year": [*range(2000, 2004)] * 2}
    )
    assert with_transforms(table, {"x": ["median"]}, "unit", "year").x.equals(table.x)


def test_log1p():
    np.testing.assert_allclose(stepped([0, np.e - 1], ["log1p"]), [0, 1])
    with pytest.raises(bs.InputError, match="log1p of 'x' does not exist in row 1"):
        stepped([0, -1], ["log1p"])
