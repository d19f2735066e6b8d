import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, check, draws_of
from scipy import optimize, signal

import bayes_shadow as bs

MODEL = bs.ScaleEquation("output", "money", "consumption", "interest_rate", "wage")
RUN = QUICK | {"draws": 500}


@pytest.fixture(scope="module")
def economy():
    return bs.simulate.equilibrium(seed=0)


@pytest.fixture(scope="module")
def fit(economy):
    return MODEL.fit(economy, **RUN)


def test_agrees_with_nonlinear_least_squares_and_the_truth(economy, fit):
    m, c, r, w = (
        economy[name].to_numpy() for name in ("money", "consumption", "interest_rate", "wage")
    )
    x = [m / 2, m * r**2 / (4 * w * (1 + r)), (c * (1 + r) * r + c * r**2 / 2) / (w * (1 + r))]
    x = np.array([*x, c * r**3 / (2 * w**2 * (1 + r)), np.arange(1, 101) ** (1 / 3)])
    alpha, covariance = optimize.curve_fit(
        lambda _, a, *b: a + np.log(np.array(b) @ x - c),
        None,
        np.log(economy.output),
        [1, 1, 0, 0, 0, 0],
    )
    draws, se = draws_of(fit, "alpha"), np.sqrt(np.diag(covariance))
    assert (np.abs(draws.mean(axis=0) - alpha) < 0.3 * se).all()
    np.testing.assert_allclose(draws.std(axis=0), se, rtol=0.15)
    assert (draws[:, 1:] @ x - c).min() > 0
    assert abs(fit.shadow()["mean"][0] - 40) < 3.5 * fit.shadow().sd[0]


def test_the_ratio_follows_the_unit_of_consumption_and_no_other(economy, fit):
    def ratio(**changes):
        return (
            MODEL.fit(economy.assign(**changes), **RUN).shadow()["mean"][0]
            / fit.shadow()["mean"][0]
        )

    assert ratio(money=1000 * economy.money, wage=economy.wage / 7) == pytest.approx(1, abs=0.01)
    with pytest.warns(bs.DataWarning, match="unit of consumption over the unit of output"):
        assert ratio(consumption=2 * economy.consumption) == pytest.approx(2, abs=0.02)


def test_it_fails_when_output_rises_with_consumption(economy, fit):
    usual = economy.assign(
        output=1.5 * economy.consumption * np.random.default_rng(0).lognormal(0, 0.01, 100)
    )
    assert check(MODEL.fit(usual, **QUICK), "consumption_sign").status == "fail"
    assert check(fit, "consumption_sign").status == "ok"


@pytest.mark.parametrize(("root", "interval"), [(0.8, "too narrow"), (-0.8, "too wide")])
def test_the_sign_of_the_autocorrelation_says_how_the_interval_errs(economy, root, interval):
    errors = signal.lfilter([1], [1, -root], np.random.default_rng(0).normal(0, 0.02, 100))
    fit = MODEL.fit(economy.assign(output=economy.output * np.exp(errors)), **QUICK)
    assert interval in check(fit, "autocorrelation").message


def test_it_is_a_benchmark_and_a_fit_like_the_others(fit, tmp_path):
    mimic = bs.Mimic(["tax_burden", "regulation"], ["cash", "electricity"]).fit(
        bs.simulate.mimic(seed=0), **RUN
    )
    average = bs.calibrate(mimic, fit.benchmarks(), "giles_tedds").average()
    np.testing.assert_allclose(average[["mean", "sd"]], fit.shadow()[["mean", "sd"]], rtol=0.1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bs.load(tmp_path / "fit.nc").sensitivity(), fit.sensitivity())
    assert "simulated" in fit._repr_html_()
