"""Each fault is noticed, and the remedy that its check names restores coverage.

The truth is the simulator's own. validation/misspecification_study.py measures the rates on many
more data sets.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import SEED, check, rows_of
from misspecification_data import CDA, HYBRID, INDEX, INDICATORS, simulate

import bayes_shadow as bs
from bayes_shadow.estimators.currency_demand import specification_tests
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.specification import with_setting

RUN = {**INDEX, "seed": SEED, "draws": 300, "chains": 1, "tune": 200, "progress": False}
DATA_SEEDS = range(500, 506)
CHECKS = {
    "shared trend": "trend",
    "curved trend": "trend",
    "trends by country": "unit_trends",
    "common shocks": "common_shocks",
    "slopes differ": "slopes",
    "break at a reform": "breaks",
    "noisy determinant": "noise",
    "lagged effect": "delay",
    "smooth errors": "autocorrelation",
    "curved effect": "curvature",
    "changing slope": "stability",
    "seasons": "seasonality",
}
# What the checks that name no argument must say.
IN_WORDS = {
    "curvature": ".clip(lower=",
    "stability": "separately",
    "seasonality": "to the controls",
}


def advised(fit, name, case):
    """The model and the data that the check's own message asks for."""
    result = next(result for result in posterior_of(fit).checks if result.check == name)
    if name in IN_WORDS:
        assert IN_WORDS[name] in result.message
        return case.remedied(fit.model)
    assert all(f"{key}={value!r}" in result.message for key, value in result.remedy.items())
    return with_setting(fit.model, result.remedy), case.data


def assert_remedy_covers(model, fault, name, shape=(30, 20), latent_share=0.0, added=0.0):
    covered = []
    for seed in DATA_SEEDS:
        case = simulate(fault, *shape, seed, latent_share)
        case.data["cash"] += added
        fit = model.fit(case.data, **RUN)
        if check(fit, name).status != "ok":
            remedied, data = advised(fit, name, case)
            covered.append(case.scores(remedied.fit(data, **RUN), prob=0.99))
    assert len(covered) >= len(DATA_SEEDS) - 1
    # A data set's intervals hit or miss together, so six of them test 90% intervals too coarsely.
    # Instead one of them may miss at 99%, and the others may not.
    assert np.sort(pd.DataFrame(covered), axis=0)[1:].mean(axis=0).min() > 0.9


@pytest.mark.parametrize("fault", CHECKS)
def test_the_named_remedy_restores_coverage(fault):
    model = CDA.replace(trend=False) if fault == "shared trend" else CDA
    assert_remedy_covers(model, fault, CHECKS[fault])


def test_one_country_is_told_of_a_quadratic_trend():
    """A short series shows only a strong curve; the misspecification study has a mild one."""
    hump = -8 * np.linspace(-1, 1, 25) ** 2
    assert_remedy_covers(CDA, "curved trend", "trend", shape=(1, 25), added=hump)


def test_freeing_the_indicators_restores_the_hybrids_coverage():
    assert_remedy_covers(HYBRID, "direct effect on all", "direct_effects", latent_share=0.3)


def test_the_default_absorbs_a_shared_trend():
    case = simulate("shared trend", 30, 20, DATA_SEEDS[0])
    default, paper = (
        rows_of(model.fit(case.data, **RUN), "coefficient").loc["tax"]
        for model in (CDA, CDA.replace(trend=False))
    )
    assert abs(default["mean"] - 0.3) < 3.5 * default.sd
    assert paper["mean"] - 0.3 > 3.5 * paper.sd


def test_a_rejection_that_needs_no_remedy_is_not_called_no_evidence(monkeypatch):
    monkeypatch.setattr(specification_tests, "apparent_noise", lambda *_: 0.0)
    data = simulate("noisy determinant", 30, 20, DATA_SEEDS[0]).data
    result = check(CDA.fit(data, **RUN), "noise")
    assert (result.status, result.value < 0.06) == ("ok", True)
    assert result.message.startswith("The test suggests measurement error")


def test_a_rejection_that_was_not_followed_up_says_so(monkeypatch):
    monkeypatch.setattr(specification_tests, "_MOST_FINDINGS", 1)
    fit = CDA.fit(simulate("lagged effect", 30, 20, DATA_SEEDS[0]).data, **RUN)
    assert check(fit, "delay").status == "warn"
    assert "not examined further" in check(fit, "noise").message


def test_right_data_draw_few_warnings():
    fits = (CDA.fit(simulate("none", 30, 20, seed).data, **RUN) for seed in range(500, 520))
    warned = [len(f.checks().query("status != 'ok' and check != 'convergence'")) for f in fits]
    assert np.count_nonzero(warned) <= 4


@pytest.mark.parametrize("latent_share", [0.1, 0.5])
def test_the_hybrids_scenario_effect_is_the_true_one(latent_share):
    ratios = []
    for seed in DATA_SEEDS:
        case = simulate("none", 30, 20, seed, latent_share)
        effect, truth = case.scenario(HYBRID.fit(case.data, **RUN))
        ratios.append(effect["mean"].sum() / truth.sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_the_papers_anchor_shrinks_the_slopes_and_is_told_so():
    case = simulate("none", 60, 20, DATA_SEEDS[0], latent_share=0.5)
    fit = HYBRID.replace(anchor="total").fit(case.data, **RUN)
    assert rows_of(fit, "cause")["mean"]["tax"] == pytest.approx(0.3 * 0.5**0.5, rel=0.15)
    assert "The slope of tax is" in check(fit, "cda_agreement").message
    assert "anchor='explained'" in check(fit, "cda_agreement").message


def test_a_cause_that_leaves_out_a_determinant_keeps_its_own_slope():
    case = simulate("none", 60, 20, DATA_SEEDS[0], latent_share=0.1)
    slope = rows_of(HYBRID.replace(causes=["unemployment"]).fit(case.data, **RUN), "cause").iloc[0]
    assert abs(slope["mean"] - 0.2) < 3.5 * slope.sd < 0.15


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(HYBRID, id="hybrid"),
        pytest.param(HYBRID.replace(lags=1), id="dynamic", marks=pytest.mark.slow),
        pytest.param(bs.Joint(CDA, INDICATORS), id="joint", marks=pytest.mark.slow),
    ],
)
def test_every_option_carries_into_the_later_models(model, tmp_path):
    case = simulate("slopes differ", 10, 20, DATA_SEEDS[0], latent_share=0.3)
    noise = np.random.default_rng(0).normal(0, 0.5, len(case.data))
    shift = 4.0 * ((case.data.country == "Simulated 03") & (case.data.year >= 2011))
    case.data = case.data.assign(tax=case.data.tax + noise, cash=case.data.cash + shift, se=0.5)
    options = {
        "slopes": "by_unit",
        "trend": "by_unit",
        "breaks": {"Simulated 03": 2011},
        "measurement_error": {"tax": "se"},
        "effect_lags": {"unemployment": 1},
        "errors": "ar2",
    }
    fit = with_setting(model, options | {"direct": {"electricity": ["unemployment"]}}).fit(
        case.data, **RUN
    )
    effect, truth = case.scenario(fit)
    assert (np.abs(effect["mean"] - truth) < 4 * effect.sd).all()
    assert np.corrcoef(effect["mean"], truth)[0, 1] > 0.5
    result = rows_of(fit, "break").loc["Simulated 03 2011"]
    assert abs(result["mean"] - 4) < 4 * result.sd
    assert case.scores(fit)["level"] > 0.5

    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    for table in ("shadow", "checks", "uncertainty", "contributions", "sensitivity", "runs"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
    pd.testing.assert_frame_equal(loaded.shadow(kind="fitted"), fit.shadow(kind="fitted"))
    assert np.isfinite(loaded.posterior_predictive(5).electricity).all()


def test_a_cause_that_acts_on_growth_is_not_taken_for_the_shadow_economy():
    causes = ["tax_burden", "unemployment", "regulation"]
    model = bs.DynamicStructural(causes, ["cash", "participation", "electricity"], "growth", lags=2)
    data = bs.simulate.mimic(1, 200, seed=DATA_SEEDS[0], persistence=0.7)
    data["growth"] -= 0.8 * data.tax_burden.shift(fill_value=35.0)
    run = RUN | {"time": "quarter"}
    fit = model.fit(data, **run)
    effects, direct = rows_of(fit, "growth_effect"), rows_of(fit, "growth_direct")
    assert (np.abs(effects["mean"]) < 3.5 * effects.sd).all()
    assert abs(direct["mean"]["tax_burden, lag 1"] + 0.8) < 3.5 * direct.sd["tax_burden, lag 1"]
    paper = model.replace(direct_growth=False).fit(data, **run)
    with pytest.warns(bs.CheckWarning, match="direct_growth=True"):
        assert paper.granger().causes_growth[0]
