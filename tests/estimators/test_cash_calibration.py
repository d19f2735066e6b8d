import numpy as np
import pandas as pd
import pytest
from helpers import CDA, MODELS, PANEL, SAVED, SEED, check, draws_of, outside_data
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

import bayes_shadow as bs
from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.concepts import PARTS
from bayes_shadow.data.nearby_benchmarks import nearby
from bayes_shadow.data.panel import read_panel
from bayes_shadow.estimators.cash_calibration import design, sources
from bayes_shadow.estimators.cash_calibration import priors as default_priors
from bayes_shadow.estimators.currency_demand.estimator import CurrencyDemandSteps
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.prior_study import assumptions_of
from bayes_shadow.specification import priors_of, with_setting, without_unit
from bayes_shadow.study import read_study

RUN = {**PANEL, "draws": 500, "chains": 2}
NONE = {"pass_through": bs.Prior("Uniform", lower=0, upper=1e-9)}
WHOLE = {"pass_through": bs.Prior("Uniform", lower=1 - 1e-9, upper=1)}
FIGURE = [{"time": "2005Q1", "value": 20.0}]
WITH_FIGURES = [
    "POL",
    "ROU",
    "RUS",
    "CZE",
    "HUN",
    "GEO",
    "MDA",
    "MKD",
    "SWE",
    "DNK",
    "IND",
    "NGA",
    "PER",
    "GHA",
]


@pytest.fixture(scope="module")
def one_country():
    """Its unemployment falls steadily, so the first period is far from the average."""
    data = bs.simulate.panel(1, 40, seed=0)
    fall = np.linspace(30, 0, 40)
    data = data.assign(unemployment=data.unemployment + fall, cash_m1=data.cash_m1 + 0.12 * fall)
    fall_is_known = {"coefficient[unemployment]": bs.Prior("Normal", mu=0.12, sigma=0.03)}
    return CDA.replace(priors=fall_is_known).fit(data, **RUN)


@pytest.fixture(scope="module")
def with_figure(one_country):
    return bs.calibrate(one_country, FIGURE)


@pytest.fixture(scope="module")
def world():
    """Totals that rise with the cash ratio, with a gap of each country's own, and 24 offices."""
    rng, data = np.random.default_rng(SEED), bs.simulate.panel(48, 12, seed=1)
    code = pd.factorize(data.country)[0]
    data["cash_m1"] *= np.exp(rng.normal(0, 0.4, 48)).clip(0.4, 1.6)[code]
    ratio, cash = (data[n].groupby(code).transform("mean") for n in ("cash_m1", "true_shadow"))
    level = 100 * expit(-1.6 + np.log(ratio / 35) + 0.25 * rng.standard_t(6, 48)[code])
    data["total"] = level + 0.5 * (data.true_shadow - cash)
    known = data[(code < 24) & (data.quarter == "2006Q2")].rename(columns={"quarter": "time"})
    known["value"] = 100 * expit(logit(known.total / 100) + rng.normal(0, 0.15, 24))
    return bs.calibrate(CDA.fit(data, **RUN), known[["country", "time", "value"]])


@pytest.fixture(scope="module")
def named():
    """Simulated numbers under real countries' names, and without their label."""
    data = bs.simulate.panel(16, 24, seed=0).drop(columns="simulated")
    code = pd.factorize(data.country)[0]
    return CDA.fit(data.assign(country=np.array([*WITH_FIGURES, "KEN", "JPN"])[code]), **RUN)


def test_a_panel_recovers_totals_that_it_was_not_given(world):
    truth, table, cash = world.data.total, world.shadow(), world.cash.shadow()
    unseen = world.data.country > "Simulated 24"
    assert truth.between(table.lower, table.upper)[unseen].mean() > 0.7
    assert truth.between(cash.lower, cash.upper).mean() < 0.4
    assert truth[unseen].corr(table["mean"][unseen]) > 0.5
    width = (table.upper - table.lower) / table["mean"]
    assert width[~unseen].mean() < width[unseen].mean()
    assert "In 24 of the 48 countries the level rests on benchmarks" in " ".join(
        repr(world).split()
    )


def test_each_draw_carries_its_own_draw_from_cash(world):
    total, cash = (draws_of(fit).reshape(-1, 48, 12) for fit in (world, world.cash))
    changes = [(paths[..., -1] - paths[..., 0]) for paths in (total, cash)]
    total, cash = ((change - change.mean(axis=0)).ravel() for change in changes)
    # Unrelated draws would give zero. The factor is at least one where the total exceeds cash.
    assert np.polyfit(cash, total, 1)[0] > 0.7
    sources = world.uncertainty("Simulated 40").set_index("source").share
    assert {"estimate from cash", "country effect", "causes and parameters"} <= set(sources.index)


def test_totals_alone_cast_doubt_on_the_parts_and_not_on_the_total(world):
    assert "one concept" not in world.shadow().attrs["doubts"]
    assert "one concept" in world.tax_lost(20, gdp=100, unit="Simulated 01").attrs["doubts"]


def test_held_out_countries_beat_their_mean(world):
    scores = world.validate(folds=3, progress=False).table().set_index(["test", "model"])
    assert scores.error["countries held out", "calibrated"] < scores.error.iloc[1]
    assert scores.index[1] == ("countries held out", "the mean")


def test_its_own_figure_sets_a_countrys_level(with_figure, one_country):
    """In the figure's period only the office's errors are left, whatever cash does."""
    logits = logit(draws_of(with_figure)[:, 0] / 100)
    assert logits.mean() == pytest.approx(logit(0.2), abs=0.06)
    assert logits.std() == pytest.approx(np.sqrt(0.2**2 + 0.1**2), rel=0.2)
    first, last = {"time": "2005Q1"}, {"time": "2014Q4"}
    fall, of_cash = (fit.contrast(last, first)["mean"].item() for fit in (with_figure, one_country))
    assert fall < 0.8 * of_cash < 0


@pytest.mark.parametrize("priors", [NONE, WHOLE], ids=["points", "proportion"])
def test_a_scenario_is_that_of_cash_in_points_or_in_proportion(one_country, priors):
    total, now = bs.calibrate(one_country, FIGURE, priors=priors), one_country.data.tail(1)
    scenario = {"new_data": now.assign(unemployment=now.unemployment + 2), "baseline": now}
    effect, of_cash = (fit.predict(**scenario)["mean"].item() for fit in (total, one_country))
    factor = draws_of(total).mean(axis=1) / draws_of(one_country).mean(axis=1)
    expected = of_cash if priors is NONE else factor.mean() * of_cash
    assert effect == pytest.approx(expected, rel=1e-3 if priors is NONE else 0.1)
    parts = [total.predict(**scenario, concept=c)["mean"].item() for c in PARTS]
    assert sum(parts) == pytest.approx(effect)


def test_contributions_are_those_of_cash_without_a_pass_through(one_country):
    total = bs.calibrate(one_country, FIGURE, priors=NONE)
    ours, theirs = (
        fit.contributions(time=2014, since=2005).set_index("term")["mean"]
        for fit in (total, one_country)
    )
    np.testing.assert_allclose(ours[[*CDA.determinants]], theirs[[*CDA.determinants]], rtol=1e-3)


def test_assumptions_agree_with_refits(with_figure, one_country):
    table = with_figure.assumptions(time=2014).table().set_index(["assumption", "alternative"])
    for row, setting in {
        ("pass-through", "0 (the same points)"): NONE,
        ("pass-through", "1 (in proportion)"): WHOLE,
        ("velocity ratio", "1.5"): {"velocity_ratio": 1.5},
    }.items():
        refit = with_setting(with_figure.model, setting).fit(one_country.data, **RUN)
        assert table.estimate[row] == pytest.approx(refit.average(time=2014)["mean"][0], abs=0.9)
    assert np.ptp(table.estimate["pass-through"]) > 2


def test_a_sweep_over_its_priors_does_not_fit_cash_again(with_figure, monkeypatch):
    monkeypatch.setattr(CurrencyDemandSteps, "record", None)
    grid = {"level": [bs.Prior("LogNormal", mu=np.log(8), sigma=0.01)]}
    table = bs.sweep(with_figure.model, with_figure.data, grid, **RUN).table()
    assert table["mean"].iloc[-1] == pytest.approx(8, abs=0.3)


def test_without_a_figure_the_level_is_the_world_estimate(named, no_compiling, monkeypatch):
    monkeypatch.setattr(default_priors, "ENOUGH_COUNTRIES", 99)
    monkeypatch.setattr(
        design,
        "bundled_for",
        lambda panel: benchmark_table(FIGURE, concept="total", by_source=True).assign(unit="")[:0],
    )
    total, years = bs.calibrate(named), list(range(2005, 2011))
    for concept in ("total", "underground"):
        ours, theirs = (
            fit.average("KEN", years, concept=concept).iloc[0] for fit in (total, bs.world())
        )
        assert ours["mean"] == pytest.approx(theirs["mean"], rel=0.1)
        assert ours.sd == pytest.approx(theirs.sd, rel=0.3)
    assert "All of the level is ours" in repr(total.country("Kenya"))
    assert total.uncertainty("KEN").set_index("source").share.idxmax() == "world estimate"
    with pytest.raises(bs.InputError, match="Too few benchmarks"):
        total.validate(progress=False)


def test_a_single_series_finds_its_country_in_a_column(tmp_path):
    data = bs.examples.united_states().query("1980 <= year <= 2019")
    model = bs.CurrencyDemand("cash_m1", {"tax_rate": "+"}, controls=["tbill_3m"])
    fit = model.fit(data, time=["year", "quarter"], seed=SEED, draws=500, progress=False)
    assert "no official total for this country" in " ".join(repr(fit).split())
    total, years = bs.calibrate(fit), list(range(1996, 2020))
    theirs = bs.world().average("USA", years)["mean"][0]
    assert total.average(time=years)["mean"][0] == pytest.approx(theirs, rel=0.1)
    assert repr(total.country("USA")).startswith("United States: ")
    total.report(tmp_path / "report.html")
    assert "none of it comes from your data" in (tmp_path / "report.html").read_text()


def test_bundled_figures_and_a_saved_fit_that_outlives_them(named, tmp_path, monkeypatch):
    total = bs.calibrate(named)
    means = total.shadow().groupby("unit")["mean"].mean()
    # Offices' own figures, and two countries that have none.
    assert means["DNK"] < 4 < 9 < means["POL"] < 17 < 35 < means["IND"]
    assert means["KEN"] > 2 * means["JPN"]
    total.save(tmp_path / "fit.nc", columns="used")
    monkeypatch.setattr(design, "bundled_for", None)
    for name in ("predicted_informal", "world_levels"):
        monkeypatch.setattr(sources, name, None)
    loaded = bs.load(tmp_path / "fit.nc")
    assert repr(loaded.country("Poland")) == repr(total.country("Poland"))
    pd.testing.assert_frame_equal(loaded.shadow(kind="predictive"), total.shadow(kind="predictive"))


def test_the_summary_of_a_fit_from_cash_names_offices_totals_and_the_call(named, cda_fit):
    figures = bs.examples.national_accounts().query("concept == 'total' and unit in @WITH_FIGURES")
    away = np.maximum(2005 - figures.time, figures.time - 2010).clip(0)
    figures = figures[away == away.groupby([figures.unit, figures.source]).transform("min")]
    shares = figures.value * np.where(figures.denominator == "gva", 0.9, 1)
    mean = shares.groupby(figures.unit).mean().mean()
    assert f"totals for 10 of these countries average {mean:.1f}%" in " ".join(repr(named).split())
    assert "bs.calibrate(fit)" in repr(named)
    assert "bs.calibrate(fit, benchmarks)" in " ".join(repr(cda_fit).split())


@pytest.mark.parametrize(
    "name",
    [
        "average",
        "hybrid_of_average",
        "hybrid_dynamic",
        "hybrid_of_fit",
        "hybrid_of_table",
        "hybrid_of_tanzi",
        "joint",
        "joint_of_tanzi",
        "tanzi",
        "velocity",
    ],
)
def test_every_fit_from_cash(name, tmp_path):
    fit = bs.load(SAVED / f"format3_{name}.nc")
    units = fit.shadow().unit.unique()
    total = bs.calibrate(fit, pd.DataFrame({"unit": units, "time": "average", "value": 30.0}))
    assert total.average()["mean"][0] == pytest.approx(30, rel=0.25)
    assert np.isfinite(total.predict(fit.data)["mean"]).all()
    assert np.isfinite(total.contributions(units[0], fit.shadow().time[0])["mean"]).all()
    assert "pass-through" in set(
        assumptions_of(posterior_of(total), None, None, refits=False).table().assumption
    )
    total.save(tmp_path / "fit.nc")
    assert repr(bs.load(tmp_path / "fit.nc")) == repr(total)


@pytest.mark.parametrize(
    ("benchmarks", "message"),
    [
        (None, "no official figure and no world estimate for Simulated 1"),
        ([{"time": 2006, "value": 0.2}], "look like fractions"),
        ([{"time": 2006, "value": 20, "concept": "grey"}], "unknown concept 'grey'"),
        ([{"time": 2006, "value": 2, "concept": "illegal"}], "All benchmarks measure illegal"),
        ([{"unit": "Peru", "time": 2006, "value": 20}], "no country in common"),
        ([{"time": 1990, "value": 20}], "more than 10 years outside the fit"),
    ],
)
def test_bad_benchmarks(one_country, benchmarks, message, no_compiling):
    with pytest.raises(bs.InputError, match=message):
        bs.calibrate(one_country, benchmarks)


def test_arguments_of_the_other_kind_of_fit(one_country, world, no_compiling):
    with pytest.raises(bs.InputError, match="are for a Mimic"):
        bs.calibrate(one_country, FIGURE, "giles_tedds")
    with pytest.raises(bs.InputError, match="needs benchmarks and a method"):
        bs.calibrate(bs.load(SAVED / "format3_mimic.nc"))
    with pytest.raises(bs.InputError, match="not a CalibratedCashFit"):
        bs.calibrate(world)
    with pytest.raises(bs.InputError, match="need a column 'unit'"):
        bs.calibrate(world.cash, FIGURE)
    with pytest.raises(bs.InputError, match="no level for Elsewhere"):
        world.predict(world.data.head(1).assign(country="Elsewhere"))
    with pytest.warns(bs.DataWarning, match="no level for Elsewhere: 1"):
        table = world.predict(world.data.head(2).assign(country=["Elsewhere", "Simulated 01"]))
    assert table.unit.tolist() == ["Simulated 01"]


def test_every_benchmark_that_is_moved_or_left_out_is_named(one_country):
    rows = [("Simulated 1", 2001, 20), ("Simulated 1", 2003, 22), ("Simulated 2", 2006, 9)]
    with pytest.warns(bs.DataWarning) as warned:
        total = bs.calibrate(one_country, pd.DataFrame(rows, columns=["unit", "time", "value"]))
    told = " ".join(str(warning.message) for warning in warned)
    assert all(name in told for name in ("Simulated 1 2001", "Simulated 1 2003", "Simulated 2"))
    assert check(total, "data").affects == ""


@given(st.integers(1985, 2025), st.floats(2, 60))
def test_a_figure_from_another_year_has_the_error_of_a_random_walk(year, value):
    panel = read_panel(pd.DataFrame({"year": range(2000, 2010)}), None, "year")
    figure = [{"unit": "all", "time": year, "value": value}]
    placed = nearby(benchmark_table(figure, by_source=True, concept="total"), panel).placed
    away = abs(year - np.clip(year, 2000, 2009))
    assert bool(placed) == (away <= 10)
    if placed:
        assert 2000 + placed[0].places.argmax() == np.clip(year, 2000, 2009)
        step = 100 * expit(logit(value / 100) + 1e-6) - value
        assert placed[0].sd[0] == pytest.approx(0.1 * np.sqrt(away) * step / 1e-6, rel=1e-4)


def test_a_part_alone_is_said_to_leave_the_total_assumed(one_country):
    total = bs.calibrate(one_country, [{"time": 2009, "value": 5, "concept": "informal_sector"}])
    assert "only a part of the total. The rest is assumed" in " ".join(repr(total).split())
    assert "level" in check(total, "unmeasured_parts").affects


def test_one_country_takes_only_its_own_rows_of_a_wider_table(one_country):
    data = one_country.data.assign(country="Georgia").drop(columns="simulated")
    fit = one_country.model.fit(data, **RUN | {"unit": None})
    assert "total is 23.1% of value added in 2010" in " ".join(repr(fit).split())
    added = pd.DataFrame([{"unit": "GEO", "time": 2012, "value": 20}])
    total = bs.calibrate(fit, pd.concat([bs.examples.national_accounts(), added]))
    assert total.country("Georgia").benchmarks().value.tolist() == [23.1, 20, 13.6]


def test_a_country_that_a_sweep_leaves_out_takes_its_settings_with_it(one_country):
    cash = CDA.replace(breaks={"A": ["2006Q1"], "B": ["2007Q1"]})
    prior = {"level[A]": bs.Prior("Normal", mu=9, sigma=1)}
    model = without_unit(type(bs.calibrate(one_country, FIGURE).model)(cash, FIGURE, prior), "A")
    assert (list(model.cash.breaks), priors_of(model)) == (["B"], {})


def test_the_study_file():
    model = read_study(MODELS / "calibrated_hybrid.toml").model
    assert isinstance(model.cash.cda, bs.ModelAverage)
    assert with_setting(model, {"natural_level": 3}).cash.cda.cda.natural_level == 3
    prior = bs.Prior("Normal", mu=0, sigma=1)
    changed = with_setting(
        model, {"cause[unemployment]": prior, "cause[underground: cash ratio]": prior}
    )
    assert list(priors_of(changed)) == ["cause[underground: cash ratio]"]
    assert list(priors_of(changed.cash)) == ["cause[unemployment]"]
    assert list(priors_of(with_setting(model, {"cash: cause": prior}).cash)) == ["cause"]


def test_a_real_panel():
    data = bs.examples.cash_panel(outside_data("recent_panel.csv")).query("year <= 2023")
    model = bs.CurrencyDemand("cash_m1", {"unemployment": "+"}, controls=["inflation"])
    total = bs.calibrate(model.fit(data, **RUN | {"unit": "iso3", "time": "year"}))
    scores = total.validate(5, progress=False).table().set_index(["test", "concept", "model"])
    ours, mean = (scores.loc["countries held out", "total", m] for m in ("calibrated", "the mean"))
    assert ours.error < mean.error
    assert ours.coverage > 75
