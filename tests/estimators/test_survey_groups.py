"""Hiding that varies by wave or group, several sources of income, and amounts of money."""

import warnings

import numpy as np
import pandas as pd
import pytest
import survey_data
from helpers import SEED, assert_one_posterior, check, evaluate
from scipy import stats
from survey_data import DESIGN, ENGEL, SWITCHING, engel_population, switching_population

import bayes_shadow as bs
from bayes_shadow.data.groupings import Grouping, waves_among

RUN = {"seed": SEED, "draws": 400, "chains": 2, "tune": 200, "progress": False}
BY_WAVE = ENGEL.replace(**DESIGN, varies_by="wave")
SOURCES = ENGEL.replace(self_employed=None, sources=["profits", "private_wages"])
FIRST, LAST = {"wave": 2012}, {"wave": 2020}


@pytest.fixture(scope="module")
def waves():
    """Hiding rises while the self-employed grow fewer, so composition alone would show a fall."""
    paths = {"more": (-1.5, 1.0), "trades": (0.3, -0.3)}
    return survey_data.waves(engel_population, SEED, paths)


@pytest.fixture(scope="module")
def fit(waves):
    return BY_WAVE.fit(waves[0], **RUN)


def of_total(table):
    return table.query("measure == 'share_of_total'")


def assert_near(table, truth):
    assert (np.abs(table["mean"] - truth) < 4 * table.sd).all()


def test_each_wave_and_the_change_are_recovered(fit, waves):
    truth = waves[1]
    assert_near(fit.shadow(by="wave"), truth.ravel())
    change = fit.contrast(LAST, FIRST)
    assert_near(change, truth[-1] - truth[0])
    assert (change.probability > 0.9).all()
    text = " ".join(repr(fit).split())
    assert ") in wave 2020. That is a typical self-employed household" in text
    assert "From wave 2012 to 2020 the hidden share of all households' income rose by" in text


def test_a_group_does_not_differ_from_itself(fit):
    np.testing.assert_allclose(fit.contrast(LAST, {"wave": "2020"})[["lower", "upper"]], 0)


def test_a_column_that_hiding_does_not_vary_by_is_called_composition(fit, waves):
    with pytest.warns(bs.CheckWarning, match=r"composition alone.*varies_by='wave'"):
        ENGEL.fit(waves[0], **RUN | {"draws": 50}).shadow(by="wave")
    with pytest.warns(bs.CheckWarning, match=r"varies_by=\['wave', 'size'\]"):
        fit.contrast(LAST | {"size": 1}, LAST | {"size": 2})
    with warnings.catch_warnings(action="error"):
        fit.shadow(by="self_employed")
        fit.contrast(LAST | {"size": [1, 2]}, FIRST | {"size": [1, 2]})


def test_each_waves_currency_and_label_do_not_matter(fit, waves):
    data = waves[0].assign(wave=waves[0].wave.map(lambda year: f"round {year - 2004}"))
    data.loc[data.wave == "round 10", ["food", "income"]] *= 1000
    other = BY_WAVE.fit(data, **RUN)
    assert abs(other.shadow()["mean"][2] - fit.shadow()["mean"][2]) < 0.5 * fit.shadow().sd[2]
    with pytest.raises(bs.InputError, match="Give the year of each"):
        other.as_benchmarks(55, "POL")
    ours, theirs = (fitted.shadow(by="wave") for fitted in (fit, other))
    assert list(theirs.wave.unique()) == [f"round {k}" for k in (8, 10, 12, 14, 16)]
    assert (np.abs(ours["mean"] - theirs["mean"]) < 0.5 * ours.sd).all()


def test_the_likelihood_with_sources_and_waves_equals_a_dense_one():
    data = survey_data.survey(survey_data.sources_population, 0, 600)[0]
    data["wave"] = np.where(data.index % 3 == 0, 1, 2)
    model = SOURCES.replace(covariates=["size"], varies_by="wave").build(data)
    v = evaluate(model, ["likelihood", *(variable.name for variable in model.free_RVs)])
    shares = data[["profits", "private_wages"]].div(data.income, axis=0).round(2).to_numpy()
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
    later = np.where(data.wave == 2, 1, -1) / np.sqrt(2)
    kind = np.where(shares.sum(axis=1) > 0, 1 + shares.argmax(axis=1), 0)
    crossed = (shares - shares.mean(axis=0)) * (later - later.mean())[:, None]
    z = np.column_stack([data["size"], later, shares, data.schooling, crossed])
    z, income = z - z.mean(axis=0), np.log(data.income)
    multipliers = np.exp(v["log_multiplier"] + later[:, None] * v["variation"])
    true = income + np.log(1 - shares.sum(axis=1) + (shares * multipliers).sum(axis=1))
    first = true - (true - income).mean() - v["income_intercept"] - z @ v["income_coefficient"]
    mean = v["intercept"] + z[:, :2] @ v["coefficient"] + v["feedback"][kind] * first
    mean += v["elasticity"] * (true - true.mean())
    dense = stats.norm.logpdf(np.log(data.food), mean, np.sqrt(v["error_variance"][kind]))
    dense += stats.norm.logpdf(first, 0, np.sqrt(v["income_error_variance"][kind]))
    assert v["likelihood"] == pytest.approx(dense.sum())


@pytest.mark.parametrize("by_source", [False, True])
def test_several_groups_or_sources_give_the_populations_total(by_source):
    data, truth = survey_data.survey(
        survey_data.sources_population, SEED, 12_000, by_source=by_source
    )
    groups = SOURCES.replace(sources=None, groups=["self_employed", "private"])
    fit = (SOURCES if by_source else groups).fit(data, **RUN)
    assert_near(fit.shadow(), truth)
    first, second = fit.multiplier().query("bound == 'central'").itertuples()
    assert first.lower > second.upper
    assert len(fit.plot().axes[0].get_legend().texts) == 3


def test_a_source_that_is_half_hidden_is_recovered_whatever_its_share_of_income():
    data = survey_data.survey(engel_population, SEED, 30_000)[0]
    shares = np.random.default_rng(SEED).uniform(-1.5, 1, len(data)).clip(0)
    data["profits"] = data.true_income * shares / 2
    data["income"] = data.true_income - data.profits
    fit = SOURCES.replace(sources=["profits"]).fit(data, **RUN)
    assert_near(fit.shadow(), survey_data.measures(data))
    assert_near(fit.multiplier().head(1), 2)


def test_money_and_tax_are_sums_over_the_households(fit, waves):
    data = waves[0]
    hidden = data.weight * (data.true_income - data.income)
    money = fit.money()
    assert_near(money, hidden.groupby(data.wave).sum().to_numpy())
    reported = (data.weight * data.income).groupby(data.wave).sum().to_numpy()
    ratio = fit.shadow(by="wave").query("measure == 'share_of_reported'")["mean"].to_numpy()
    np.testing.assert_allclose(money["mean"], reported * ratio / 100, rtol=0.02, atol=5e7)
    np.testing.assert_allclose(fit.tax_lost(20)["mean"], money["mean"] / 5)
    np.testing.assert_allclose(fit.tax_lost({0: 20})["upper"], money["upper"] / 5)
    with pytest.warns(bs.DataWarning, match="same period and currency"):
        assert (fit.tax_lost({1e12: 20})["mean"] == 0).all()
    twice = 2 * data.weight.groupby(data.wave).sum()
    np.testing.assert_allclose(fit.money(households=twice)["mean"], 2 * money["mean"])


def test_brackets_and_a_column_of_rates_apply_household_by_household():
    data = survey_data.survey(engel_population, SEED, 20_000)[0]
    data["rate"] = np.where(data["size"] > 3, 0, 30)
    fit, hidden = ENGEL.fit(data, **RUN), data.true_income - data.income

    def tax(income):
        return 0.1 * income.clip(15_000, 30_000) + 0.5 * income.clip(30_000)

    schedule, count = {30_000: 50, 15_000: 10}, len(data)
    lost = fit.tax_lost(schedule, households=count)
    assert_near(lost, (tax(data.true_income) - tax(data.income)).sum())
    assert lost.sd[0] < 0.1 * lost["mean"][0]
    assert_near(fit.tax_lost("rate", households=count), hidden @ data.rate / 100)
    with pytest.raises(bs.InputError, match=r"has no weights.*households="):
        fit.money()
    for bad in (120, {"low": 10}, {0: -5}, None):
        with pytest.raises(bs.InputError, match="rate="):
            fit.tax_lost(bad, households=count)


def test_the_share_of_gdp_carries_the_doubt_about_reported_income(fit):
    ratio = fit.shadow().iloc[1]
    fixed = fit.share_of_gdp(reported_income=50).iloc[0]
    assert [fixed["mean"], fixed.sd] == pytest.approx([ratio["mean"] / 2, ratio.sd / 2])
    unsure = fit.share_of_gdp(bs.Prior("Normal", mu=50, sigma=10)).iloc[0]
    assert unsure.sd == pytest.approx(np.hypot(fixed.sd * 1.02, fixed["mean"] / 5), rel=0.12)
    with pytest.raises(bs.InputError, match="such as 55"):
        fit.share_of_gdp(0.55)
    with pytest.raises(bs.InputError, match="lacks a value for wave 2014"):
        fit.share_of_gdp({2012: 50, 2016: 50, 2018: 50, 2020: 50}, by="wave")


def test_groups_shares_of_gdp_add_up_to_the_whole(fit, waves):
    data, whole = waves[0], fit.share_of_gdp(55).iloc[0]
    parts = fit.share_of_gdp(55, by="self_employed")
    assert parts["mean"].sum() == pytest.approx(whole["mean"], rel=0.01)
    assert parts.sd.iloc[1] == pytest.approx(whole.sd, rel=0.2)
    hidden = (data.weight * (data.true_income - data.income))[data.self_employed == 1].sum()
    assert_near(parts.tail(1), 55 * hidden / (data.weight @ data.income))
    # Each wave has a GDP of its own.
    ratios = fit.shadow(by="wave").query("measure == 'share_of_reported'")["mean"]
    np.testing.assert_allclose(fit.share_of_gdp(55, by="wave")["mean"], 0.55 * ratios)


def test_a_mapping_by_wave_gives_each_its_own_rate(fit):
    money = fit.money().set_index("wave")["mean"]
    rates = pd.Series(10.0 + 5 * np.arange(len(money)), money.index)
    for given in (rates, rates.to_dict(), rates.rename(str).to_dict()):
        np.testing.assert_allclose(fit.tax_lost(given)["mean"], money * rates / 100)
    for given, message in (
        (rates.iloc[1:].to_dict(), "lacks a value for wave 2012"),
        ({2011: 10, 2015: 20}, "look like years"),
        (pd.concat([rates, 2 * rates]), "more than one value for 2012"),
    ):
        with pytest.raises(bs.InputError, match=message):
            fit.tax_lost(given)
    assert list(fit.as_benchmarks(55, "POL", "2020").time) == [2020]


def test_the_result_is_a_benchmark_of_its_own_concept(fit):
    rows, shares = fit.as_benchmarks(55, "POL", 2020), fit.share_of_gdp(55, by="wave")
    assert rows[["time", "value", "sd"]].to_numpy().tolist() == [list(shares.iloc[-1, :3])]
    panel = bs.examples.penn_world_table()
    model = bs.Anchored(pd.concat([bs.examples.national_accounts(), rows]), ["human_capital"])
    assert "household_survey" in set(model.priors(panel, "iso3", "year").term)


def test_saving_plots_and_the_report(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", columns="used")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.contrast(LAST, FIRST), fit.contrast(LAST, FIRST))
    path = loaded.plot(by="wave").axes[0].lines[0]
    np.testing.assert_allclose(path.get_ydata(), of_total(fit.shadow(by="wave"))["mean"])
    loaded.report(tmp_path / "report.html")
    assert "The figures by wave" in (tmp_path / "report.html").read_text()


def test_bad_groups_are_named(waves, no_compiling):
    data = waves[0]
    with pytest.raises(bs.InputError, match=r"fewer than 20 households\. .* few: wave=2022 has 7"):
        BY_WAVE.fit(data.assign(wave=data.wave.mask(data.index < 7, 2022)))
    with pytest.raises(
        bs.InputError, match=r"in the group 'self_employed'\. .* few: wave=2014 has 0"
    ):
        BY_WAVE.fit(data.query("wave != 2014 or self_employed == 0"))
    with pytest.raises(bs.InputError, match="'9999', which looks like a code"):
        BY_WAVE.fit(data.assign(wave=data.wave.mask(data.index % 10 == 0, 9999)))
    for profits, told in ((data.self_employed, "as an amount"), (data.income.shift(), "with 0")):
        with pytest.raises(bs.InputError, match=told):
            SOURCES.fit(data.assign(profits=profits, private_wages=0))
    with pytest.raises(bs.InputError, match="has one value"):
        BY_WAVE.fit(data.query("wave == 2014"))
    with pytest.raises(bs.InputError, match="exactly one way"):
        ENGEL.replace(groups=["public"])
    groups = ENGEL.replace(self_employed=None, groups=["self_employed", "other"])
    with pytest.raises(bs.InputError, match="households in several"):
        groups.fit(data.assign(other=1 - data.public))
    with pytest.raises(bs.InputError, match="0 usable households not in the group"):
        groups.fit(data.assign(other=1 - data.self_employed))
    with pytest.raises(bs.InputError, match="add up to more than 'income'"):
        SOURCES.fit(data.assign(profits=12 * data.income * data.self_employed, private_wages=0))


@pytest.mark.parametrize(
    ("name", "values", "order"),
    [
        ("wave_id", [1, 2], "known"),
        ("fieldwork", ["2010/11", "2012/13"], "known"),
        ("yyyymm", [201006, 201012], "known"),
        ("wave", ["Nov 2010", "Mar 2015", "Jan 2020"], "known"),
        ("wave", ["15/11/2010", "03/03/2015"], "known"),
        ("wave", pd.Categorical(["Wave 9", "Wave 10"]), "known"),
        ("wave", pd.Categorical([2010, 2020], [2020, 2010]), "known"),
        ("wave", pd.Categorical(["start", "end"], ["start", "end"], ordered=True), "known"),
        ("taken", pd.to_datetime(["2010-03-01", "2010-11-01"]), "known"),
        ("wave", ["spring", "autumn"], "unknown"),
        ("wave", ["Nov 2010", "Dec 2010"], "unknown"),
        ("year", [98, 3], "unknown"),
        ("region", [1, 2], None),
        ("birth_year", [1960, 1980], None),
    ],
)
def test_waves_are_put_in_the_order_of_time_or_in_none(name, values, order):
    waves = waves_among([Grouping.read(pd.DataFrame({name: values}), name)])
    assert (waves and ("known" if waves.is_in_order_of_time else "unknown")) == order
    if order == "known":
        assert list(waves.codes) == list(range(len(values)))


def test_a_year_written_in_two_ways_is_one_wave():
    table = pd.DataFrame({"wave": [2010, "2010", 2020.0, "2020"]})
    assert list(Grouping.read(table, "wave").codes) == [0, 0, 1, 1]


def test_cells_of_two_columns_are_compared_with_a_warning(waves):
    fit = BY_WAVE.replace(varies_by=["wave", "half"]).fit(
        waves[0].assign(half=waves[0].index % 2), **RUN
    )
    assert_near(fit.shadow(by="wave"), waves[1].ravel())
    with pytest.warns(bs.CheckWarning, match="fit each half's households by themselves"):
        fit.contrast(LAST | {"half": 0}, FIRST | {"half": 0})


def test_waves_on_different_scales_are_named(waves):
    data = waves[0]
    with pytest.warns(bs.DataWarning, match="sum of the weights is .* as in wave=2020"):
        BY_WAVE.priors(data.assign(weight=data.weight.mask(data.wave == 2020, 1)))
    with pytest.warns(bs.DataWarning, match="spending to income is .* as large in wave=2020"):
        BY_WAVE.priors(data.assign(income=data.income.mask(data.wave == 2020, data.income / 12)))


def test_the_switching_regression_follows_the_waves():
    paths = {"more": (-1.0, 1.0), "trades": (0.3, -0.3), "bad_years": (1.5, 0.25)}
    data, truth = survey_data.waves(switching_population, SEED, paths)
    model = SWITCHING.replace(**DESIGN, cannot_evade="public", endogenous=False, varies_by="wave")
    fit = model.fit(data, **RUN | {"draws": 250})
    assert_near(of_total(fit.shadow(by="wave")), truth[:, 2])
    assert of_total(fit.contrast(LAST, FIRST)).lower.item() > 0
    hidden = data.weight * (data.true_income - data.income)
    assert_near(fit.money(), hidden.groupby(data.wave).sum().to_numpy())
    assert check(fit, "shocks_by_wave").affects == "change"
    assert check(fit, "shocks_by_wave").status == "warn"
    assert list(fit.marginal_effects().term) == [*SWITCHING.covariates, *SWITCHING.selection]


@pytest.mark.forms
def test_both_forms_agree_with_sources_and_waves():
    data = survey_data.survey(survey_data.sources_population, 0, 2000)[0]
    assert_one_posterior(SOURCES.replace(varies_by="wave"), data.assign(wave=data.index % 3))
