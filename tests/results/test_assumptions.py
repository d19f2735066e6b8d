"""The assumptions behind a level: seen, varied, ranked, and mended as the checks advise."""

import re

import numpy as np
import pytest
from helpers import CDA, HYBRID, INDEX, PANEL, QUICK, SAVED, SEED, check, draws_of
from scipy.signal import lfilter
from scipy.special import softmax

import bayes_shadow as bs
from bayes_shadow.inference.importance import power_ratios
from bayes_shadow.inference.priors import density_of, raised_to
from bayes_shadow.results import checks
from bayes_shadow.results.assumptions import Alternative, Assumptions, Change, reweighted
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.prior_study import assumptions_of
from bayes_shadow.specification import steps_of

JOINT = bs.Joint(CDA, {"labour_participation": "-"})


def test_the_summary_says_who_sets_each_reference_value_and_names_an_outlier(cda_fit, data):
    lowest = data.loc[data.tax_time.idxmin()]
    row = cda_fit.best().set_index("term").loc["tax_time"]
    assert row.tolist() == [lowest.tax_time, lowest.country, lowest.quarter]
    assert f"({lowest.country}, {lowest.quarter})" in " ".join(repr(cda_fit).split())
    data.loc[data.country == "Simulated 05", "unemployment"] -= 30
    text = " ".join(repr(CDA.fit(data, **QUICK)).split())
    nearest = data.unemployment[data.country != "Simulated 05"].min()
    assert (
        "Simulated 05's unemployment is far from every other country's. Using the next one, "
        f"{nearest:.3g}" in text
    )


def test_a_reference_value_may_be_a_quantile(data, no_compiling):
    best = steps_of(CDA.replace(best="5%")).design(data, **INDEX).best
    assert (data.unemployment < best[0]).mean() == pytest.approx(0.05, abs=0.005)
    assert (data.rule_of_law > best[2]).mean() == pytest.approx(0.05, abs=0.005)
    with pytest.raises(bs.InputError, match="such as '5%'"):
        CDA.replace(best={"tax_time": "low"})


def test_a_reference_value_may_be_a_prior(data, tmp_path):
    doubted = CDA.replace(best={"tax_time": bs.Prior("Normal", mu=100, sigma=40)})
    doubted.fit(data, **QUICK).save(tmp_path / "fit.nc")
    fit, fixed = (
        bs.load(tmp_path / "fit.nc"),
        CDA.replace(best={"tax_time": 100}).fit(data, **QUICK),
    )
    drawn, slope = draws_of(fit, "reference_value"), draws_of(fit, "coefficient")[:, [1]]
    assert drawn.std() == pytest.approx(40, rel=0.2)
    np.testing.assert_allclose(draws_of(fit), draws_of(fixed) + slope * (100 - drawn))
    np.testing.assert_allclose(fit.predict(data).sd, fit.shadow().sd)
    assert fit.uncertainty().set_index("source").share["reference values"] > 1
    for form in ("fast", "generative"):
        assert "reference_value" in doubted.build(data, **INDEX, form=form).named_vars


@pytest.mark.parametrize("model", [CDA, HYBRID], ids=["cash", "hybrid"])
def test_the_velocity_ratio_multiplies_the_excess_everywhere(model, data, tmp_path):
    plain = model.replace(natural_level=2).fit(data, **QUICK)
    model.replace(natural_level=2, velocity_ratio=1.5).fit(data, **QUICK).save(tmp_path / "fit.nc")
    fit, raised = bs.load(tmp_path / "fit.nc"), data.assign(tax_time=data.tax_time + 50)
    np.testing.assert_allclose(draws_of(fit) - 2, 1.5 * (draws_of(plain) - 2))
    effects = [fitted.predict(raised, baseline=data)["mean"] for fitted in (fit, plain)]
    np.testing.assert_allclose(effects[0], 1.5 * effects[1])
    parts = [fitted.contributions().set_index("term")["mean"] for fitted in (fit, plain)]
    assert parts[0]["tax_time"] == pytest.approx(1.5 * parts[1]["tax_time"])
    assert parts[0]["natural level"] == pytest.approx(2)


def test_a_prior_on_the_velocity_ratio_widens_the_interval_as_a_product_does(cda_fit, data):
    unsure = CDA.replace(velocity_ratio=bs.Prior("LogNormal", mu=0, sigma=0.25))
    fit = unsure.fit(data, **PANEL)
    natural = draws_of(cda_fit, "natural_level")[:, 0]
    ratio = np.random.default_rng(0).lognormal(0, 0.25, len(natural))
    expected = natural + ratio * (draws_of(cda_fit).mean(axis=1) - natural)
    assert fit.average().sd[0] == pytest.approx(expected.std(), rel=0.08)
    assert fit.uncertainty().set_index("source").share["velocity ratio"] > 30


@pytest.mark.parametrize("model", [CDA, HYBRID, JOINT], ids=["cash", "hybrid", "joint"])
def test_the_generative_forms_have_the_velocity_ratio(model, data):
    import pymc as pm

    model = model.replace(natural_level=2, velocity_ratio=bs.Prior("LogNormal", mu=0, sigma=0.25))
    built = model.build(data.head(96), **INDEX, form="generative")
    values = dict(
        zip(
            built.free_RVs,
            pm.draw(built.free_RVs, random_seed=SEED, mode="FAST_COMPILE"),
            strict=True,
        )
    )
    once, twice = (
        pm.draw(
            pm.do(built, values | {built["velocity_ratio"]: ratio})["shadow"], mode="FAST_COMPILE"
        )
        for ratio in (1.0, 2.0)
    )
    np.testing.assert_allclose(twice - 2, 2 * (once - 2), atol=1e-6)


def test_each_change_in_the_table_is_that_of_a_refit(data):
    weak = data.head(72).assign(noise=np.random.default_rng(0).normal(0, 1, 72))
    model = CDA.replace(determinants={**CDA.determinants, "noise": "+"})
    fit, where = model.fit(weak, **PANEL), ("Simulated 02", 2008)
    table = fit.assumptions(*where).table()
    sizes = table.change.abs().groupby(table.assumption, sort=False).max()
    assert sizes.is_monotonic_decreasing
    for name, alternative, changes in (
        ("signs", "free signs", {"signs": "free"}),
        ("natural level", "3", {"natural_level": 3}),
        ("velocity ratio", "1.5", {"velocity_ratio": 1.5}),
        ("reference value of unemployment", "10th percentile", {"best": {"unemployment": "10%"}}),
        ("reference value of noise", "10th percentile", {"best": {"noise": "10%"}}),
        ("payment split", "0.5", {"payment_split": 0.5}),
    ):
        row = table[(table.assumption == name) & table.alternative.str.contains(alternative)]
        refit = model.replace(**changes).fit(weak, **PANEL).average(*where).iloc[0]
        assert row.estimate.item() == pytest.approx(refit["mean"], abs=0.2 * refit.sd), name


def test_what_is_called_exact_is_what_the_same_seed_gives(data):
    model = CDA.replace(natural_level=2, priors={"coefficient": bs.Prior("Normal", sigma=3)})
    table = model.fit(data, **QUICK).assumptions("Simulated 02", 2008).table()
    exact = table.query("method == 'exact'").set_index(["assumption", "alternative"]).estimate
    tenth = f"{data.tax_time.quantile(0.1):.3g} (10th percentile)"
    for key, changes in {
        ("payment split", "0.5"): {"payment_split": 0.5},
        ("payment split", "0"): {"payment_split": 0},
        ("velocity ratio", "0.67"): {"velocity_ratio": 0.67},
        ("reference value of tax_time", tenth): {"best": {"tax_time": "10%"}},
    }.items():
        refit = model.replace(**changes).fit(data, **QUICK).average("Simulated 02", 2008)
        assert exact[key] == pytest.approx(refit["mean"][0], abs=1e-9), key


def test_a_reference_value_that_sets_a_default_prior_is_not_called_exact(cda_fit, hybrid_fit):
    methods = (
        assumptions_of(posterior_of(cda_fit), None, None, refits=False)
        .table()
        .set_index("assumption")
        .method
    )
    assert methods["reference value of tax_time"] == "reweighted"
    # The size of a hybrid's movements follows the split only through a refit.
    for time, method in ((None, "exact"), ("2008Q1", "rough")):
        table = assumptions_of(posterior_of(hybrid_fit), "Simulated 05", time, refits=False).table()
        assert set(table.query("assumption == 'payment split'").method) == {method}


def test_the_percentile_is_named_by_the_sign_wherever_the_users_value_lies(data):
    middle = {name: float(data[name].median()) for name in ("tax_time", "rule_of_law")}
    table = CDA.replace(best=middle).fit(data, **QUICK).assumptions().table()
    named = table.set_index("assumption").alternative
    for name, share in (("tax_time", 10), ("rule_of_law", 90)):
        expected = f"{data[name].quantile(share / 100):.3g} ({share}th percentile)"
        assert named[f"reference value of {name}"] == expected


def test_a_reweighted_change_has_the_monte_carlo_error_that_repeats_show():
    rng = np.random.default_rng(0)
    chains = lfilter([0.6], [1, -0.8], rng.normal(size=(200, 4000)))
    changes = [reweighted(draws, 0.5 * draws) for draws in chains]
    sizes, errors, _ = zip(*changes, strict=True)
    assert np.mean(sizes) == pytest.approx(0.5, abs=0.02)
    assert np.mean(errors) == pytest.approx(np.std(sizes), rel=0.2)


@pytest.mark.parametrize("power", [0.5, 2])
def test_more_weight_on_a_prior_leaves_its_terms_inclusion_as_it_was(power):
    rng = np.random.default_rng(0)
    is_in, slope = rng.random(200_000) < 0.75, rng.normal(size=200_000)
    weights = softmax(power_ratios(is_in * (1 - slope**2) / 2, power))
    assert weights @ is_in == pytest.approx(0.75, abs=0.007)


@pytest.mark.parametrize(
    "prior",
    [
        bs.Prior("HalfNormal", sigma=2),
        bs.Prior("LogNormal", mu=-1, sigma=0.6),
        bs.Prior("Gamma", mu=2, sigma=0.6, upper=5),
    ],
    ids=str,
)
def test_a_prior_with_twice_its_weight_has_the_square_of_its_density(prior):
    x = np.linspace(0.1, 4, 9)
    assert (
        np.ptp(density_of(raised_to(prior, 2)).logpdf(x) - 2 * density_of(prior).logpdf(x)) < 1e-9
    )


def test_sensitivity_does_not_reassure_about_what_it_cannot_see(data, tmp_path):
    fit = CDA.replace(natural_level=2).fit(data, **QUICK)
    table = fit.sensitivity()
    assert table.verdict[0] != "driven by data"
    assert "signs" in table.note[0]
    assert set(table.query("component == 'likelihood'").verdict) == {"not a prior"}
    fit.report(tmp_path / "report.html")
    assert "it depends most on the" in (tmp_path / "report.html").read_text()


def test_a_fit_of_format_3_still_gives_its_other_signs_without_a_refit(no_compiling):
    fit = bs.load(SAVED / "format3_currency_demand.nc")
    row = (
        assumptions_of(posterior_of(fit), None, None, refits=False)
        .table()
        .set_index("assumption")
        .loc["signs"]
    )
    assert f"about {row.estimate:.1f}" in check(fit, "sign_assumption").message


def test_the_tornado_shows_no_move_at_the_models_own_value(data):
    grid = {"natural_level": [2.0, 5.0], "velocity_ratio": [1.0, 2.0]}
    result = (
        bs.sweep(CDA.replace(natural_level=2), data, grid, **QUICK).influence().set_index("key")
    )
    assert result.low.tolist() == [0, 0]
    assert result.high["natural_level"] == pytest.approx(3)


def as_printed(fit, name):
    arguments = re.search(r"Use (\w+=.*)\.$", check(fit, name).message)[1]
    return eval(f"model.replace({arguments})", {"model": fit.model})


@pytest.mark.parametrize(
    ("changes", "name", "cause"),
    [
        (
            {"best": {"tax_time": 2000}},
            "below_zero",
            "more favourable than the reference value of tax_time",
        ),
        ({"best": {"unemployment": -300}}, "above_cash_ratio", "added by unemployment"),
        ({"natural_level": 60}, "above_cash_ratio", "natural level alone"),
    ],
)
def test_a_remedy_for_the_range_names_its_cause_and_runs_as_printed(data, changes, name, cause):
    fit = CDA.replace(**changes).fit(data, **QUICK)
    assert cause in check(fit, name).message
    assert "sign" not in check(fit, name).message
    assert check(as_printed(fit, name).fit(data, **QUICK), name).status != "fail"


def test_following_the_remedies_for_the_range_comes_to_an_end(data):
    # So little cash in one country that no natural level or reference value fits under it.
    cash, is_low = data.cash_m1, data.country.isin(data.country.unique()[:3])
    lowest = cash.groupby(data.country).transform("min")
    data = data.assign(cash_m1=cash.where(~is_low, cash - lowest + 0.2))
    fit, tried = CDA.fit(data, **QUICK), []
    while " Use " in check(fit, "above_cash_ratio").message:
        model = as_printed(fit, "above_cash_ratio")
        assert model not in tried
        tried.append(model)
        fit = model.fit(data, **QUICK)
    assert tried


def test_a_period_given_as_a_country_is_named_as_such(cda_fit):
    with pytest.raises(bs.InputError, match="2007 is a period"):
        cda_fit.assumptions(2007)


def test_a_model_takes_the_remedies_of_the_model_within_it(cda_fit):
    for model in (HYBRID, HYBRID.replace(cda=cda_fit), JOINT):
        remedied = model.replace(errors="ar2", lags=2)
        assert (remedied.cda, remedied.lags) == (CDA.replace(errors="ar2"), 2)
    with pytest.raises(bs.InputError, match="no argument 'erors'"):
        HYBRID.replace(erors="ar2")


def test_modes_asks_only_for_signs_that_are_not_declared(patchy):
    from dataclasses import replace

    record = posterior_of(HYBRID.replace(signs="free").fit(patchy, **QUICK)).record
    crowded = replace(record, notes={"modes": record.notes["modes"] | {"untried_mass": 0.1}})
    message = checks.modes(crowded, record.draws, ["loading", "cause"]).message
    assert "cause[tax_time]" in message
    assert "electricity" not in message


def test_a_rough_change_gives_no_headline():
    changes = [
        (
            Alternative("prior of drift", "full weight", "half its weight", {}),
            Change(0.8, 0.2, "rough"),
        ),
        (Alternative("natural level", "1.95", "1", {}), Change(-0.3)),
    ]
    text = " ".join(repr(Assumptions(changes, 10.0, "Arcadia", "% of GDP")).split())
    assert "depends most on the natural level. With 1 in place of 1.95, it would be 9.7." in text
    assert "The prior of drift may matter more" in text
