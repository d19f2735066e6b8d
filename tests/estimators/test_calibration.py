import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import MODELS, PANEL, QUICK, SEED, check, draws_of

import bayes_shadow as bs
from bayes_shadow.estimators.calibration.methods import path_sd
from bayes_shadow.study import read_study

X, Y = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
MODEL = bs.Mimic(X, Y)
AT = np.arange(5, 160, 8)


@pytest.fixture(scope="module")
def series():
    return bs.simulate.mimic(1, 160, seed=0)


@pytest.fixture(scope="module")
def fit(series):
    return MODEL.fit(series, **PANEL)


@pytest.fixture(scope="module")
def scores(fit, series):
    return draws_of(fit, "cause") @ series[X].to_numpy().T


@pytest.fixture(scope="module")
def changes(series):
    return MODEL.replace(transforms=dict.fromkeys(X + Y, "growth")).fit(series, **QUICK)


def benchmarks(series, rows=AT, **changes):
    table = pd.DataFrame(
        {"time": series.quarter[rows], "value": series.true_shadow[rows], "sd": 0.0}
    )
    return table.assign(**changes)


def test_giles_and_tedds(fit, series, scores):
    result = bs.calibrate(
        fit, pd.Series({"2006Q1": 5.0, "2010Q1": 9.45}), "giles_tedds", base="2010Q1"
    )
    np.testing.assert_allclose(draws_of(result), 9.45 * scores / scores[:, [20]])
    yearly = bs.calibrate(
        fit, pd.DataFrame({"time": [2010], "value": 9.45, "sd": 2.0}), "giles_tedds"
    )
    assert yearly.average(time=2010).iloc[0, :2].tolist() == pytest.approx([9.45, 2], abs=0.1)


def test_alignment_names_what_it_correlates_the_benchmarks_with(fit, series):
    for method, partner in (("dellanno_1", "the index"), ("dellanno_2", "the first indicator")):
        result = check(bs.calibrate(fit, benchmarks(series), method), "alignment")
        assert f"correlation of the benchmarks with {partner} is" in result.message


def test_the_methods_that_add_up_changes(changes, series):
    growth = draws_of(changes, "cause") @ (100 * np.log(series[X]).diff()[1:]).to_numpy().T
    added = draws_of(bs.calibrate(changes, pd.Series({"2010Q1": 19.7}), "dellanno_schneider"))
    np.testing.assert_allclose(added[:, 19], 19.7)
    np.testing.assert_allclose(np.diff(added), growth[:, 1:], atol=1e-9)
    fit = bs.calibrate(changes, pd.Series({"2010Q1": 13.5, "2010Q2": 13.6}), "bajada_schneider")
    np.testing.assert_allclose(draws_of(fit)[:, 19:21] / [13.5, 13.6], 1)
    rates = (growth - growth[:, [20]]) / 100 + np.log(13.6 / 13.5)
    np.testing.assert_allclose(np.diff(np.log(draws_of(fit))), rates[:, 1:], atol=1e-9)
    np.testing.assert_allclose(fit.predict(series.tail(3))["mean"], fit.shadow()["mean"].tail(3))


def test_cumulated_growth_follows_the_truth_and_widens_away_from_its_benchmark():
    rng, size = np.random.default_rng(0), 81
    x = np.cumsum(rng.normal(size=(size, 3)), axis=0)
    log_share = (x @ [0.8, 0.5, 0.4] + np.cumsum(rng.normal(0, 0.5, size))) / 100
    noise = np.cumsum(rng.normal(0, 0.004, (size, 3)), axis=0)
    data = pd.DataFrame(
        np.c_[x, np.exp(np.outer(log_share, [1, -0.7, 0.9]) + noise)], columns=X + Y
    )
    data["quarter"] = pd.period_range("2000Q1", periods=size, freq="Q").astype(str)
    study = read_study(MODELS / "cumulated_growth.toml")
    exact = study.model.replace(benchmarks=pd.Series({"2005Q2": 20.0}), drift=0)
    fit = exact.fit(data, time="quarter", seed=SEED, progress=False)
    result, truth = fit.shadow(), 20 * np.exp(log_share - log_share[21])[1:]
    assert result.loc[20, ["mean", "sd"]].tolist() == pytest.approx([20, 0])
    assert (np.abs(result["mean"] - truth) <= 3 * result.sd + 1e-9).all()
    assert result.sd.max() < np.ptp(truth) / 3
    for away in ([19, 15, 0], [21, 30, 50, 79]):
        assert (result.sd / result["mean"])[away].is_monotonic_increasing
    np.testing.assert_allclose(fit.predict(data.tail(3))["mean"], result["mean"].tail(3), rtol=0.01)

    in_levels = exact.mimic.replace(transforms=dict.fromkeys(Y, "growth"))
    with pytest.raises(bs.InputError, match=r"'tax_burden' is in levels, so .* treat its mean"):
        exact.replace(mimic=in_levels).fit(data.assign(tax_burden=x[:, 0] + 99), time="quarter")

    # By default an unseen growth of 1% a year adds 14.5% in the 58 quarters after the benchmark.
    unsure = bs.calibrate(fit.mimic, exact.benchmarks, "cumulated_growth")
    added = np.log(draws_of(unsure) / draws_of(fit))[:, 78]
    assert [added.mean(), added.std()] == pytest.approx([0, 0.145], abs=0.012)
    assert "1% a year" in " ".join(repr(unsure).split())


def test_dellannos_methods_agree_with_least_squares(fit, series, scores):
    given, mean = benchmarks(series), scores.mean(axis=0)
    first = (
        sm.OLS(given.value, sm.add_constant(mean[AT])).fit().get_prediction(sm.add_constant(mean))
    )
    result = bs.calibrate(fit, given, "dellanno_1").shadow()
    np.testing.assert_allclose(result["mean"], first.predicted_mean, atol=0.05)
    assert (result.sd > first.se_mean).all()
    slope = np.polyfit(given.value, series.cash[AT], 1)[0]
    second = np.median(draws_of(bs.calibrate(fit, given, "dellanno_2")), axis=0)
    np.testing.assert_allclose(
        second, given.value.mean() + (mean - mean[AT].mean()) / slope, atol=0.08
    )
    matched = draws_of(bs.calibrate(fit, given, "mean_variance"))[:, AT]
    np.testing.assert_allclose(
        [matched.mean(1) / given.value.mean(), matched.std(1, ddof=1) / given.value.std()], 1
    )
    assert (bs.calibrate(fit, given.assign(sd=1.0), "dellanno_1").shadow().sd > result.sd).all()
    terms = bs.calibrate(fit, given, "dellanno_1").variability()
    assert terms.sd_path[0] == pytest.approx(first.predicted_mean.std(ddof=1), rel=0.01)


@pytest.mark.parametrize(
    ("method", "inputs", "published"),
    [
        # Smrckova and Bruna (2024), Table 4, whose second result is printed as "< 0.001".
        ("dellanno_1", (0.009, 0.046, 0.046, -0.165), 0.002),
        ("dellanno_1", (0.009, 0.040, 0.031, -0.029), 0.000),
        ("dellanno_2", (0.009, 0.046, 0.122, -0.166), 0.021),
        ("dellanno_2", (0.009, 0.040, 0.122, -0.166), 0.018),
        # Table 6.
        ("dellanno_1", (0.014, 0.046, 0.015, 0.529), 0.024),
        ("dellanno_1", (0.014, 0.040, 0.023, 0.162), 0.004),
        ("dellanno_2", (0.014, 0.046, 0.037, 0.818), 0.022),
        ("dellanno_2", (0.014, 0.040, 0.037, 0.818), 0.019),
    ],
)
def test_equations_20_and_21_reproduce_the_tables_within_rounding(method, inputs, published):
    corners = [
        path_sd(method, *np.add(inputs, off)) for off in itertools.product((-5e-4, 5e-4), repeat=4)
    ]
    assert min(corners) - 5e-4 <= published <= max(corners) + 5e-4


@pytest.mark.parametrize("method", ["giles_tedds", "dellanno_1", "dellanno_2", "mean_variance"])
def test_the_audit_is_quiet_on_sound_data(method):
    """Here the causes explain nearly all, and the index is proportional to the truth."""
    data = bs.simulate.mimic(1, 160, seed=1)
    level = data[X] @ pd.Series(data.attrs["truth"]["cause"])
    noise = np.random.default_rng(0).normal(0, 0.25, (160, 4))
    data[Y] = np.outer(level + noise[:, 3], [1, -0.7, 0.5]) + noise[:, :3]
    result = bs.calibrate(
        MODEL.fit(data, **PANEL), benchmarks(data, value=level[AT], sd=0.1), method
    ).checks()
    assert result.query("status != 'ok'").message.tolist() == []


def outlier(given):
    return given.iloc[:4].assign(value=given.value.iloc[:4] + np.array([0, 0, 0, 15]))


@pytest.mark.parametrize(
    ("name", "method", "spoil"),
    [
        ("inverted_trend", "dellanno_1", lambda b, s: b.assign(value=50 - b.value)),
        (
            "too_flat",
            "dellanno_1",
            lambda b, s: b.assign(
                value=20 + sm.OLS(np.arange(20.0) % 3, sm.add_constant(s)).fit().resid
            ),
        ),
        ("alignment", "mean_variance", lambda b, s: b.assign(value=20 + np.arange(20.0) % 3)),
        (
            "outside_0_100",
            "mean_variance",
            lambda b, s: b.assign(value=np.where(s > np.median(s), 60, 1)),
        ),
        ("influential_benchmark", "dellanno_1", lambda b, s: outlier(b)),
        ("subperiod", "dellanno_1", lambda b, s: b.assign(value=b.value + 8 * (np.arange(20) > 9))),
        ("base_year", "giles_tedds", lambda b, s: outlier(b)),
    ],
)
def test_each_implausible_result_is_named(fit, series, scores, name, method, spoil):
    result = bs.calibrate(fit, spoil(benchmarks(series), scores.mean(axis=0)[AT]), method)
    assert check(result, name).status != "ok"


def test_a_base_near_zero_and_an_arbitrary_reference_are_named(series, changes):
    centred = MODEL.fit(series.assign(**(series[X] - series[X].mean())), **QUICK)
    assert (
        check(
            bs.calibrate(centred, pd.Series({"2010Q1": 9.45}), "giles_tedds"), "base_near_zero"
        ).status
        == "fail"
    )
    added = bs.calibrate(changes, pd.Series({"2010Q1": 10.0}), "dellanno_schneider")
    assert check(added, "reference_indicator").status == "warn"


def test_methods_that_do_not_suit_say_why(fit, changes, series):
    given = benchmarks(series)
    for source, table, method, message in (
        (fit, given, "dellanno_schneider", "is in levels.*giles_tedds"),
        (changes, given, "giles_tedds", "is in first differences"),
        (changes, given, "bajada_schneider", "period next to it"),
        (fit, given.head(2), "dellanno_1", "needs 3, and there are 2"),
        (fit, pd.Series({1900: 5.0}), "giles_tedds", "No benchmark"),
        (fit, given.assign(value=120), "giles_tedds", "between 0 and 100"),
        (fit, given, "tanzi", "unknown"),
    ):
        with pytest.raises(bs.InputError, match=message):
            bs.calibrate(source, table, method)


def test_a_panel_is_calibrated_unit_by_unit_and_is_a_fit_like_the_others(tmp_path):
    data = bs.simulate.mimic(3, 40, seed=0)
    rows = np.arange(0, 80, 5)
    fit = bs.calibrate(
        MODEL.fit(data, **QUICK),
        benchmarks(data, rows, unit=data.country[rows], sd=0.3),
        "dellanno_1",
    )
    assert fit.dropped().to_numpy().tolist() == [["country has no benchmark", 40]]
    assert np.abs(fit.shadow()["mean"] - data.true_shadow[:80]).mean() < 0.7
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    for table in ("shadow", "checks", "parameters", "sensitivity", "uncertainty", "contributions"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
    np.testing.assert_allclose(loaded.predict(data.head(5))["mean"], fit.shadow()["mean"].head(5))
    assert "unexplained" not in set(fit.contributions("Simulated 1", "2010Q1").term)
    swept = bs.sweep(fit.model, data, {"method": ["dellanno_1", "mean_variance"]}, **QUICK).table()
    assert swept["mean"][0] == pytest.approx(fit.average()["mean"][0])


def test_all_methods_side_by_side(fit, series):
    result = bs.calibrations(fit, benchmarks(series))
    assert list(result.table().query("status == 'not applicable'").method) == [
        "dellanno_schneider",
        "bajada_schneider",
        "cumulated_growth",
    ]
    assert len(result.plot().axes) == result.paths().method.nunique() == 4


def test_two_spellings_of_growth_give_one_path(changes, series):
    logs = MODEL.replace(transforms=dict.fromkeys(X + Y, ("log", "diff"))).fit(series, **QUICK)
    first, second = (
        bs.calibrate(f, pd.Series({"2010Q1": 19.7}), "dellanno_schneider").shadow()
        for f in (changes, logs)
    )
    assert (np.abs(first["mean"] - second["mean"]) <= 0.4 * first.sd + 1e-9).all()
    with pytest.warns(bs.DataWarning, match="only part of 2005"):
        bs.calibrate(changes, pd.Series({2005: 19.7}), "dellanno_schneider")


def test_another_countrys_benchmarks_are_refused(series):
    fit = MODEL.fit(series, **QUICK | {"unit": None})
    with pytest.raises(bs.InputError, match="several countries"):
        bs.calibrate(fit, benchmarks(series, country=["POL", "CZE"] * 10), "dellanno_1")


def test_a_direction_that_nothing_settles_is_doubted_and_a_wrong_one_fails(changes, series):
    one, many = pd.Series({"2010Q1": 19.7}), benchmarks(series)
    upside_down = many.assign(value=50 - many.value)
    signed = changes.model.replace(indicators={"cash": "+"} | dict.fromkeys(Y[1:]))
    statuses = [
        check(bs.calibrate(source, given, "dellanno_schneider"), "inverted_trend").status
        for source in (changes, signed.fit(series, **QUICK))
        for given in (one, many, upside_down)
    ]
    assert statuses == ["warn", "ok", "fail", "ok", "ok", "fail"]


def test_in_dellanno_and_schneiders_study_what_slows_gdp_raises_the_path():
    """Breusch (2016, study 3): GDP's loading is -1, so that taxes enlarge the shadow economy."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0, 0.5, (80, 3))
    pressure = steps.sum(axis=1) + rng.normal(0, 0.3, 80)
    study = read_study(MODELS / "breusch_dellanno_schneider.toml")
    data = pd.DataFrame(30 + steps.cumsum(axis=0), columns=list(study.model.mimic.causes)).assign(
        date=pd.date_range("1960", periods=80, freq="6MS"),
        real_gdp=np.exp(np.cumsum(1 - pressure + rng.normal(0, 0.3, 80)) / 100),
        currency=np.exp(np.cumsum(2 + pressure + rng.normal(0, 0.3, 80)) / 100),
    )
    fit = study.model.fit(data, time="date", seed=SEED, draws=200, chains=2, progress=False)
    assert np.corrcoef(np.diff(fit.shadow()["mean"]), pressure[2:])[0, 1] > 0.8
    assert check(fit, "inverted_trend").status == "ok"


def test_giles_and_tedds_leave_unemployment_in_levels():
    model = read_study(MODELS / "breusch_giles_tedds.toml").model
    assert set(model.causes) - set(model.transforms) == {
        "unemployment",
        "real_disposable_income_per_worker",
    }
