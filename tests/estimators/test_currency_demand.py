import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    CDA,
    INDEX,
    PANEL,
    QUICK,
    REGRESSORS,
    SEED,
    check,
    contrasts,
    draws_of,
    evaluate,
    rows_of,
)
from scipy import linalg, stats

import bayes_shadow as bs

ERRORS = ["iid", "heteroskedastic", "ar1", "panel_ar1"]


def with_gaps(data):
    """Gaps of several lengths, a country with two rows, and a country with one."""
    period = data.groupby("country").cumcount()
    keep = np.random.default_rng(0).uniform(size=len(data)) > 0.25
    keep &= ~((data.country == "Simulated 01") & (period > 0))
    keep &= ~((data.country == "Simulated 02") & (period > 3))
    return data.assign(period=period)[keep | (period == 0)]


def error_covariances(data, values):
    units = data.country.nunique()
    variance = np.broadcast_to(values.get("unit_error_variance", values["error_variance"]), units)
    rho = np.broadcast_to(values.get("autocorrelation", 0.0), units)
    for k, (_, rows) in enumerate(data.groupby("country")):
        lags = np.abs(rows.period.to_numpy()[:, None] - rows.period.to_numpy())
        yield rows, variance[k] / (1 - rho[k] ** 2) * rho[k] ** lags


def dense_log_likelihood(data, values):
    """The density of contrasts, which no fixed effect enters, and the flat prior's constant."""
    total = 0.0
    for rows, covariance in error_covariances(data, values):
        if len(rows) > 1:
            basis = contrasts(len(rows))
            residual = rows.cash_m1 - rows[REGRESSORS] @ values["coefficient"]
            residual -= values["trend"][0] * rows.period / 4
            distribution = stats.multivariate_normal(cov=basis @ covariance @ basis.T)
            total += distribution.logpdf(basis @ residual) - 0.5 * np.log(len(rows))
    return total


@pytest.mark.parametrize("errors", ERRORS)
def test_likelihood_equals_a_dense_one(data, errors):
    data = with_gaps(data)
    model = CDA.replace(errors=errors).build(data, **INDEX)
    names = [
        "likelihood",
        "coefficient",
        "trend",
        "error_variance",
        "unit_error_variance",
        "autocorrelation",
    ]
    for seed in range(3):
        values = evaluate(model, [name for name in names if name in model.named_vars], seed)
        assert values["likelihood"] == pytest.approx(dense_log_likelihood(data, values), rel=1e-9)


@pytest.mark.parametrize("errors", ERRORS)
def test_coefficients_agree_with_fixed_effects_least_squares(errors):
    data = with_gaps(bs.simulate.panel(20, 40, seed=2, errors=errors))
    wide = dict.fromkeys(("coefficient", "trend"), bs.Prior("Normal", sigma=1000))
    fit = CDA.replace(errors=errors, signs="free", priors=wide).fit(data, **PANEL)
    years = (data.period - data.period.mean()) / 4
    x = np.column_stack([data[REGRESSORS], years, pd.get_dummies(data.country)]).astype(float)
    if errors == "iid":
        reference = sm.OLS(data.cash_m1, x).fit()
        mean, sd = reference.params.to_numpy(), reference.bse.to_numpy()
    else:
        # Given the error parameters the posterior is GLS; so average GLS over their draws.
        references = []
        for place in np.ndindex(4, 50):
            values = {k: v.values[place[0], 20 * place[1]] for k, v in fit.idata.posterior.items()}
            whiten = linalg.block_diag(
                *(
                    linalg.inv(np.linalg.cholesky(covariance))
                    for _, covariance in error_covariances(data, values)
                )
            )
            references.append(sm.OLS(whiten @ data.cash_m1.to_numpy(), whiten @ x).fit())
        means = np.array([reference.params for reference in references])
        within = np.mean(
            [np.diag(reference.normalized_cov_params) for reference in references], axis=0
        )
        mean, sd = means.mean(axis=0), np.sqrt(within + means.var(axis=0))
    ours = pd.concat([rows_of(fit, name) for name in ("coefficient", "trend", "fixed_effect")])
    assert np.abs((ours["mean"] - mean) / sd).max() < (0.1 if errors == "iid" else 0.25)
    assert ours["sd"].to_numpy()[:8] == pytest.approx(sd[:8], rel=0.08)

    first = {name: draws.values[0, 0] for name, draws in fit.idata.posterior.items()}
    pointwise = fit.idata.log_likelihood["cash_m1"].values[0, 0]
    assert pointwise.sum() == pytest.approx(dense_log_likelihood(data, first), rel=1e-9)


def test_recovers_the_simulated_truth(cda_fit, data):
    truth, result = data.attrs["truth"], rows_of(cda_fit, "coefficient")
    assert (np.abs(result["mean"] - pd.Series(truth["coefficient"])) < 3.5 * result["sd"]).all()
    shadow = cda_fit.shadow()
    assert list(shadow) == ["unit", "time", "mean", "sd", "lower", "upper"]
    assert (np.abs(shadow["mean"] - data.true_shadow) < 3.5 * shadow["sd"]).all()
    assert set(cda_fit.checks().status) == {"ok"}


def test_shadow_follows_the_equation(cda_fit, data):
    b = pd.Series(draws_of(cda_fit, "coefficient")[7], REGRESSORS)
    first = (
        b.unemployment * (data.unemployment - data.unemployment.min())
        + b.tax_time * (data.tax_time - data.tax_time.min())
        + b.rule_of_law * (data.rule_of_law - data.rule_of_law.max())
    )
    cards = b.cards_per_capita * (data.cards_per_capita - data.cards_per_capita.max())
    split = first.mean() / (data.cash_m1 - cards).mean()
    expected = draws_of(cda_fit, "natural_level")[7] + first + split * cards
    np.testing.assert_allclose(draws_of(cda_fit)[7], expected)


def test_units_and_origins_of_regressors_do_not_matter(cda_fit, data):
    scales = [100, 1 / 60, 1e-3, 1e6, 1e-4, 0.01, 7, 1e9]
    data[REGRESSORS] = (data[REGRESSORS] + [5, -1000, 2.5, 10, 1e6, 100, 100, 0]) * scales
    moved, before = CDA.fit(data, **PANEL | {"seed": SEED + 1}).shadow(), cda_fit.shadow()
    assert (np.abs(moved["mean"] - before["mean"]) < 0.1 * before["sd"]).all()
    np.testing.assert_allclose(moved["sd"], before["sd"], rtol=0.07)


@pytest.mark.end_to_end
def test_the_seed_alone_sets_the_draws(cda_fit, data):
    shuffled = data.sample(frac=1, random_state=0)
    np.testing.assert_array_equal(draws_of(CDA.fit(shuffled, **PANEL)), draws_of(cda_fit))
    unseeded = CDA.fit(data, **QUICK | {"seed": None})
    np.testing.assert_array_equal(draws_of(CDA.fit(data, **unseeded.settings)), draws_of(unseeded))
    assert not np.array_equal(draws_of(CDA.fit(data, **QUICK)), draws_of(unseeded))


def test_natural_level_best_and_split_can_be_set(data):
    model = CDA.replace(natural_level=3, payment_split=0, best={"unemployment": 2.5})
    fit = model.fit(data, **QUICK)
    best = fit.best().set_index("term")["best"]
    assert (best.unemployment, best.rule_of_law) == (2.5, data.rule_of_law.max())
    ideal = data.head(1).assign(**best.drop("cards_per_capita"))
    assert fit.predict(ideal)[["lower", "upper"]].to_numpy() == pytest.approx(3)
    assert "natural_level" not in set(fit.parameters().parameter)

    uncertain = CDA.replace(payment_split=bs.Prior("Beta", alpha=8, beta=2)).fit(data, **PANEL)
    assert draws_of(uncertain, "payment_split").mean() == pytest.approx(0.8, abs=0.01)
    assert draws_of(uncertain, "natural_level").std() == pytest.approx(0.6, abs=0.03)


def test_reference_units_need_no_cash_ratio(data):
    reference = data.country == "Simulated 04"
    data.loc[reference, "cash_m1"] = np.nan
    fit = CDA.replace(best=["Simulated 04"]).fit(data, **QUICK)
    assert fit.best()["best"][0] == data.unemployment[reference].min()


def test_categorical_controls_and_period_effects(data):
    regime = np.random.default_rng(0).choice(["calm", "crisis"], len(data))
    data = data.assign(regime=regime, cash_m1=data.cash_m1 + 4 * (regime == "crisis"))
    data.loc[data.quarter == "2007Q1", "cash_m1"] += 3
    model = CDA.replace(controls=[*CDA.controls, "regime"], period_effects=True)
    result = rows_of(model.fit(data, **QUICK), "coefficient")
    for term, truth in (("regime=crisis", 4), ("period=2007Q1", 3)):
        assert abs(result["mean"][term] - truth) < 3.5 * result["sd"][term] < truth / 2


def test_sign_assumption_exposes_an_estimate_that_signs_made(data):
    data["cash_m1"] -= 0.5 * (data.unemployment - data.unemployment.mean())
    model = bs.CurrencyDemand("cash_m1", {"unemployment": "+"}, controls=REGRESSORS[1:])
    constrained, free = model.fit(data, **PANEL), model.replace(signs="free").fit(data, **PANEL)
    assert draws_of(constrained, "coefficient")[:, 0].min() > 0
    shift = constrained.average()["mean"][0] - free.average()["mean"][0]
    for fit in (constrained, free):
        assert check(fit, "sign_assumption").status == "warn"
        assert check(fit, "sign_assumption").value == pytest.approx(shift, rel=0.1)
    assert check(free, "below_zero").status == "fail"
    assert free.shadow()["mean"].min() < 0


def test_checks_on_the_errors(data):
    assert check(CDA.replace(errors="iid").fit(data, **QUICK), "autocorrelation").status == "fail"
    walk = np.random.default_rng(0).normal(0, 0.8, (12, 24)).cumsum(axis=1).cumsum(axis=1) / 8
    wandering = data.assign(cash_m1=(data.cash_m1 + 10 + walk.ravel()).clip(1, 99))
    assert check(CDA.fit(wandering, **QUICK), "unit_root").status == "warn"
    shock = np.tile(np.random.default_rng(0).normal(size=24), 12)
    shocked = data.assign(cash_m1=data.cash_m1 + shock)
    assert check(CDA.fit(shocked, **QUICK), "common_shocks").status == "warn"
    assert (
        check(CDA.replace(period_effects=True).fit(shocked, **QUICK), "common_shocks").status
        == "ok"
    )
    too_high = CDA.replace(natural_level=40).fit(data, **QUICK)
    assert check(too_high, "above_cash_ratio").status == "fail"


def test_prior_predictive_follows_the_priors(data):
    fixed = {"coefficient": bs.Prior("Normal", mu=0, sigma=1e-9)}
    table = CDA.replace(priors=fixed).prior_predictive(data, **INDEX, seed=SEED, draws=4000)
    natural = stats.gamma((1.95 / 0.6) ** 2, scale=0.6**2 / 1.95)
    np.testing.assert_allclose(
        table[["lower", "upper"]].iloc[0], natural.ppf([0.05, 0.95]), rtol=0.04
    )
    wide = CDA.prior_predictive(data, **INDEX, seed=0)
    assert (wide.upper > data.true_shadow).all()
    assert (wide.lower > 0).all()


def test_a_fraction_is_not_blamed_on_the_natural_level(data):
    fit = CDA.fit(data.assign(cash_m1=data.cash_m1 / 100), **QUICK)
    message = check(fit, "above_cash_ratio").message
    assert "multiply it by 100" in message
    assert "natural_level" not in message


def test_a_country_that_loses_every_row_is_named(data):
    is_gone = (data.country == "Simulated 03") | (data.quarter == "2006Q1")
    named = r"No row is left for Simulated 03\.$"
    with pytest.warns(bs.DataWarning, match=named):
        fit = CDA.fit(data.assign(tax_time=data.tax_time.mask(is_gone)), **QUICK)
    assert check(fit, "dropped_rows").message.endswith("No row is left for Simulated 03.")
    with pytest.raises(bs.InputError, match=r"no period '2006Q1'.* see fit.dropped"):
        fit.shadow(time="2006Q1")
