import numpy as np
import pandas as pd
import pytest
from helpers import (
    CAUSES,
    CDA,
    HYBRID,
    INDEX,
    PANEL,
    QUICK,
    SAVED,
    SEED,
    bis_panel,
    check,
    contrasts,
    draws_of,
    evaluate,
    rows_of,
)
from scipy import stats

import bayes_shadow as bs
from bayes_shadow.estimators.hybrid.priors import stand_in_parameters
from bayes_shadow.estimators.state_space.measurement import UnitDraws
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.specification import steps_of

INDICATORS = list(HYBRID.indicators)


def table_of_means(data):
    return data.groupby("country").true_shadow.agg(mean="mean", sd="std")


def dense_log_likelihood(data, values):
    total, errors = 0.0, values["unit_error_variance"].reshape(data.country.nunique(), -1)
    loading = values["loading"]
    for k, (_, rows) in enumerate(data.groupby("country")):
        residual = rows[INDICATORS].to_numpy() - np.outer(rows[CAUSES] @ values["cause"], loading)
        sigma = values["latent_variance"][k] * np.outer(loading, loading) + np.diag(errors[k])
        sigma += (1 - np.eye(2)) * values.get("error_correlation", 0) * np.sqrt(errors[k].prod())
        distribution = stats.multivariate_normal(cov=np.kron(np.eye(len(rows) - 1), sigma))
        total += distribution.logpdf((contrasts(len(rows)) @ residual).ravel())
    return total


@pytest.mark.parametrize("covariance", ["by_unit", "pooled"])
@pytest.mark.parametrize("countries", [1, 12])
def test_likelihood_equals_a_dense_one(data, covariance, countries):
    data = data.head(24 * countries).sample(frac=0.8, random_state=0).sort_index()
    hybrid = HYBRID.replace(cda=table_of_means(data), cause_covariance=covariance)
    names = ["likelihood", "cause", "loading", "latent_variance", "total_variance"]
    values = evaluate(hybrid.build(data, **INDEX), [*names, "unit_error_variance"])
    assert values["likelihood"] == pytest.approx(dense_log_likelihood(data, values), rel=1e-9)

    explained = (data[CAUSES] @ values["cause"]).groupby(data.country)
    variance = explained.var().to_numpy()
    if covariance == "pooled":
        variance = np.average(variance, weights=explained.size() - 1)
    np.testing.assert_allclose(values["total_variance"], variance + values["latent_variance"])


def test_pointwise_log_likelihood_sums_to_the_dense_one(data):
    fit = HYBRID.replace(cda=table_of_means(data)).fit(data, **QUICK)
    first = {name: draws.values[1, 3] for name, draws in fit.idata.posterior.items()}
    pointwise = fit.idata.log_likelihood["indicators"].values[1, 3]
    assert pointwise.sum() == pytest.approx(dense_log_likelihood(data, first), rel=1e-9)


def test_correlated_errors_have_the_dense_likelihood_and_replicates(data):
    hybrid = HYBRID.replace(cda=table_of_means(data), correlated=[INDICATORS])
    names = ["likelihood", "cause", "loading", "latent_variance", "error_correlation"]
    values = evaluate(hybrid.build(data, **INDEX), [*names, "unit_error_variance"])
    assert values["likelihood"] == pytest.approx(dense_log_likelihood(data, values), rel=1e-9)

    error, loading, rho = np.array([0.8, 0.3]), np.array([1.0, -0.6]), 0.7
    tiled = (np.tile(value, (100_000, 1)) for value in (np.zeros(2), loading, [0.5], error))
    y = np.array([[0.4, 1.0], [-0.4, -1.0]])
    unit = UnitDraws(y, *tiled, correlation=np.full((100_000, 2), rho), partner=[1, 0])
    sigma = 0.5 * np.outer(loading, loading) + np.sqrt(np.outer(error, error)) * [
        [1, rho],
        [rho, 1],
    ]
    replicates = unit.replicate(np.random.default_rng(0))[:, 0]
    np.testing.assert_allclose(2 * np.cov(replicates.T), sigma, atol=0.02)
    np.testing.assert_allclose(unit.expected()[0], 0.5 * y @ np.linalg.solve(sigma, loading))
    density = stats.multivariate_normal(cov=sigma).logpdf(contrasts(2) @ y)
    assert unit.one_step_log_density()[0, 0] == pytest.approx(density)
    with pytest.raises(bs.InputError, match="Give lags=0, or correlated"):
        hybrid.replace(lags=1)


def test_one_short_series_that_hardly_moves_does_not_pin_the_loading():
    data = bs.simulate.panel(20, 6, seed=0, latent_share=0.4)
    in_country = data.country == "Simulated 03"
    flat = data.assign(
        electricity=data.electricity.mask(in_country, 50 + 1e-4 * np.arange(len(data)))
    )
    fits = [HYBRID.fit(table, **PANEL) for table in (data[~in_country], flat)]
    without, result = (rows_of(fit, "loading").loc["electricity"] for fit in fits)
    assert abs(result["mean"] - without["mean"]) < without.sd
    assert result.ess > 400


def test_latent_draws_have_the_dense_conditional_distribution():
    rng, draws, basis = np.random.default_rng(0), 200_000, contrasts(4)
    y, fitted = basis.T @ rng.normal(size=(3, 2)), basis.T @ rng.normal(size=3)
    loading, latent, error = np.array([1.0, -0.6]), 0.5, np.array([0.8, 0.3])
    tiled = (np.tile(value, (draws, 1)) for value in (fitted, loading, [latent], error))
    result = UnitDraws(y, *tiled).latent("posterior", rng)
    gain = latent * loading @ np.linalg.inv(latent * np.outer(loading, loading) + np.diag(error))
    np.testing.assert_allclose(
        result.mean(0), fitted + (y - np.outer(fitted, loading)) @ gain, atol=0.005
    )
    np.testing.assert_allclose(
        np.cov(result.T), latent * (1 - gain @ loading) * basis.T @ basis, atol=0.005
    )


def test_the_variance_carries_its_prior_with_the_jacobian(data):
    """With no causes to speak of and no data, log sd(eta) must have exactly its normal prior."""
    from bayes_shadow.estimators.hybrid import likelihood
    from bayes_shadow.estimators.hybrid.mimic_stage import mimic_stage
    from bayes_shadow.inference.sampling import Settings, sample

    data = data.head(24)
    sd = data.true_shadow.std()
    # Causes that explain a fixed quarter of the variance, so that the Jacobian is far from one.
    size = 0.5 * sd / data.unemployment.std()
    priors = {"cause": bs.Prior("Normal", mu=size, sigma=1e-4 * size)}
    model = bs.Hybrid(table_of_means(data), ["unemployment"], HYBRID.indicators, priors=priors)
    settings = Settings(SEED, 8000, 4, 400, 0.9, False)
    design = steps_of(model).design(data, **INDEX)
    program = likelihood.program(mimic_stage(model, design, settings), observed=False)
    log_sd = 0.5 * np.log(sample(program, settings, "prior").values["total_variance"])
    assert log_sd.mean() == pytest.approx(program.arrays["prior_log_sd"][0], abs=0.007)
    assert log_sd.std() == pytest.approx((2 * 23) ** -0.5, rel=0.05)


def test_recovers_the_simulated_truth(hybrid_fit, data):
    loadings = rows_of(hybrid_fit, "loading")
    for name, truth in {**data.attrs["truth"]["loading"], "excess_cash": 1}.items():
        assert abs(loadings["mean"][name] - truth) < 3 * loadings["sd"][name]

    def error_of_movements(fit):
        error = fit.shadow()["mean"] - data.true_shadow
        return (error - error.groupby(data.country).transform("mean")).std()

    assert error_of_movements(hybrid_fit) < error_of_movements(hybrid_fit.cda)
    for name in ("latent_variance", "error_variance", "unit_error_variance"):
        assert draws_of(hybrid_fit, name).min() > 0
    for name in ("convergence", "modes", "cda_agreement", "variance_at_zero"):
        assert check(hybrid_fit, name).status == "ok"


def level_gaps(fit):
    second, first = (draws_of(f).reshape(-1, 12, 24).mean(axis=2) for f in (fit, fit.cda))
    return second - first


def test_levels_are_the_first_stages_plus_the_latent_errors_mean(hybrid_fit, patchy):
    paper = HYBRID.replace(anchor="total").fit(patchy, **QUICK)
    np.testing.assert_allclose(level_gaps(paper), 0, atol=1e-9)
    sd = np.sqrt(draws_of(hybrid_fit, "latent_variance")[:, -1] / 24)
    assert stats.kstest(level_gaps(hybrid_fit)[:, -1] / sd, "norm").statistic < 0.04


def test_arviz_sees_both_stages_in_the_likelihood_as_in_the_prior(hybrid_fit):
    import arviz_stats

    pointwise = hybrid_fit.idata.log_likelihood["indicators"]
    of_cash = [name for name in pointwise.observation.values if name.endswith(": cash_m1")]
    first = hybrid_fit.cda.idata
    np.testing.assert_allclose(
        pointwise.sel(observation=of_cash).sum("observation"),
        first.log_likelihood["cash_m1"].sum("observation"),
    )
    ours, alone = (
        arviz_stats.psense(tree, var_names="coefficient", group="likelihood")["coefficient"]
        for tree in (hybrid_fit.idata, first)
    )
    assert float(ours.mean()) == pytest.approx(float(alone.mean()), rel=0.5)


def test_rows_without_indicators_keep_their_cda_path(hybrid_fit, patchy):
    table, lacking = hybrid_fit.shadow(), patchy.electricity.isna()
    assert ((table.source == "cda") == lacking).all()
    np.testing.assert_allclose(table["mean"][lacking], hybrid_fit.cda.shadow()["mean"][lacking])
    assert "Simulated 03" in check(hybrid_fit, "cda_only").message


def test_kinds_of_path(hybrid_fit, patchy):
    rows = patchy[patchy.country == "Simulated 05"]
    fitted = hybrid_fit.shadow(kind="fitted").loc[rows.index]
    cause, level = rows_of(hybrid_fit, "cause")["mean"], rows_of(hybrid_fit, "level")["mean"]
    expected = level["Simulated 05"] + (rows[CAUSES] - rows[CAUSES].mean()) @ cause
    np.testing.assert_allclose(fitted["mean"], expected)
    latent = rows_of(hybrid_fit, "latent_variance")["mean"]["Simulated 05"]
    # Draw by draw, since the level's variance would drown a difference of the tables' variances.
    errors = (
        posterior_of(hybrid_fit).draws("predictive") - posterior_of(hybrid_fit).draws("fitted")
    )[:, rows.index]
    assert errors.var() == pytest.approx(latent, rel=0.1)


def test_predicts_later_periods_and_scenarios(hybrid_fit, patchy):
    later = patchy[patchy.quarter == "2010Q4"].assign(quarter="2015Q1")[
        ["country", "quarter", *CAUSES]
    ]
    predicted = hybrid_fit.predict(later)
    known = hybrid_fit.shadow(kind="predictive").query("time == '2010Q4'")
    assert list(predicted.time.unique()) == ["2015Q1"]
    assert list(predicted.source) == list(known.source)
    np.testing.assert_allclose(predicted[["mean", "sd"]], known[["mean", "sd"]], atol=0.03)
    effect = hybrid_fit.predict(later.assign(tax_time=later.tax_time - 100), baseline=later)
    cause = rows_of(hybrid_fit, "cause").loc["tax_time"]
    np.testing.assert_allclose(
        effect[["mean", "sd"]].iloc[0], [-100 * cause["mean"], 100 * cause["sd"]]
    )


def test_a_fit_can_stand_for_the_specification(hybrid_fit, cda_fit, patchy):
    from_fit = HYBRID.replace(cda=cda_fit).fit(patchy, **PANEL)
    np.testing.assert_allclose(draws_of(from_fit), draws_of(hybrid_fit))
    some = HYBRID.replace(cda=cda_fit).fit(patchy.tail(5 * 24), **QUICK).shadow()
    assert list(some.source.value_counts()) == [7 * 24, 5 * 24]
    with pytest.raises(bs.InputError, match="'tax_time' differs"):
        HYBRID.replace(cda=cda_fit).fit(patchy.assign(tax_time=patchy.tax_time * 2), **QUICK)


def test_a_published_table_gives_levels_with_an_admitted_assumption(data):
    table = table_of_means(data).head(10)
    fit = HYBRID.replace(cda=table).fit(data, **PANEL)
    levels = rows_of(fit, "level")
    np.testing.assert_allclose(levels["mean"], table["mean"], rtol=0.02)
    np.testing.assert_allclose(levels["sd"], 0.257 * table["mean"], rtol=0.06)
    assert check(fit, "published_table").status == "warn"
    assert fit.dropped().to_numpy().tolist() == [["country not in the table of means", 48]]


def test_mirror_modes_are_reported_and_weighted(data):
    """With no sign and no cash indicator the two modes are exact mirrors: half the mass each."""
    fit = bs.Hybrid(table_of_means(data), CAUSES, INDICATORS).fit(data, **QUICK | {"draws": 500})
    modes = check(fit, "modes")
    assert (modes.status, modes.value) == ("warn", pytest.approx(0.5, abs=0.02))
    assert "Declare the sign" in modes.message
    assert "loading[electricity]" in modes.message
    assert (draws_of(fit, "loading")[:, 0] > 0).mean() == pytest.approx(0.5, abs=0.02)


def test_the_papers_choices(patchy):
    paper = HYBRID.replace(
        anchor="total", cause_covariance="pooled", cash_indicator="cda_estimate"
    ).fit(patchy, **QUICK)
    total, latent = draws_of(paper, "total_variance"), draws_of(paper, "latent_variance")
    assert ((total - latent).max(axis=1) < total.min(axis=1)).all()  # the calmest unit caps gamma
    assert check(paper, "cda_agreement").value > 0.9
    floor = 0.01 * paper.cda.shadow().query("unit == 'Simulated 05'")["mean"].var()
    variance = paper.idata.posterior.unit_error_variance.sel(
        unit_error_variance_term="cda_estimate, Simulated 05"
    )
    assert variance.min() > floor


def test_a_copied_indicator_is_piled_at_zero(data):
    data = data.head(24).assign(electricity=lambda d: d.true_shadow + 1e-6 * d.inflation)
    fit = HYBRID.replace(cda=table_of_means(data)).fit(data, **QUICK)
    assert "error_variance[electricity]" in check(fit, "variance_at_zero").message


def test_a_path_that_copies_cash_gets_no_advice_to_drop_a_variable(data):
    """Cash has no noise of its own here, and both indicators have plenty."""
    data = data.assign(cash_m1=data.true_shadow + 30)
    told = check(HYBRID.fit(data, **QUICK), "variance_at_zero").message
    assert "follows the cash" in told
    assert "leave one of them out" not in told


def test_indicators_that_contradict_cash_are_flagged(data):
    wrong = HYBRID.replace(
        indicators={"electricity": "-", "labour_participation": "+"}, cash_indicator=None
    )
    assert check(wrong.fit(data, **QUICK), "cda_agreement").status == "fail"


def test_units_and_origins_do_not_matter(hybrid_fit, patchy):
    names = [*CAUSES, *INDICATORS]
    moved = patchy.assign(**((patchy[names] + 50) * [100, 1e-3, 7, 1e5, 1e-6, 0.01]))
    after = HYBRID.fit(moved.sample(frac=1, random_state=0), **PANEL | {"seed": SEED + 1})
    pd.testing.assert_frame_equal(
        after.shadow()[["unit", "time"]], hybrid_fit.shadow()[["unit", "time"]]
    )
    assert np.abs(after.shadow()["mean"] - hybrid_fit.shadow()["mean"]).max() < 0.1
    change = ({"time": "2010Q4"}, {"time": "2005Q1"})
    first, second = (fit.contrast(*change).iloc[0, :4] for fit in (after, hybrid_fit))
    # Two runs' 5% quantiles, from 1,000 effective draws each, differ by 0.095 sds on average.
    np.testing.assert_allclose(first, second, atol=4 * 0.095 * second["sd"])


def test_priors_and_prior_paths(hybrid_fit, patchy):
    table = HYBRID.priors(patchy, **INDEX)
    assert {"coefficient", "natural_level", "level", "explained_variance", "cause"} < set(
        table.parameter
    )
    prior = HYBRID.prior_predictive(patchy, **INDEX, seed=SEED, draws=800)
    posterior = hybrid_fit.shadow()
    assert prior["mean"].mean() == pytest.approx(posterior["mean"].mean(), abs=0.2)
    assert prior["sd"].mean() > posterior["sd"].mean()


def test_a_scenario_that_the_causes_cannot_see_is_flagged(hybrid_fit, patchy):
    with pytest.warns(bs.DataWarning, match="changes inflation, but"):
        hybrid_fit.predict(patchy.assign(inflation=0.0), baseline=patchy)


def test_a_unit_whose_cda_path_is_flat_stays_out_of_the_mimic(data):
    data.loc[data.country == "Simulated 01", list(CDA.determinants)] = 12.3, 300.0, 0.1
    fit = HYBRID.replace(cda=CDA.replace(payment_split=0)).fit(data, **QUICK)
    assert set(fit.shadow().query("source == 'cda'").unit) == {"Simulated 01"}


def test_a_declared_sign_holds_in_the_second_stage_and_a_check_names_the_strain(data):
    cards = data.cards_per_capita
    data["electricity"] += 0.3 * cards
    data["labour_participation"] -= 4.8 * cards
    last = data.tail(1)
    fits = [model.fit(data, **PANEL) for model in (HYBRID, HYBRID.replace(signs="free"))]
    held, free = (
        fit.predict(last.assign(cards_per_capita=cards + 2), baseline=last) for fit in fits
    )
    assert held.upper[0] <= 0 < free.lower[0]
    assert (draws_of(fits[0], "cause") * [1, 1, -1, -1] > 0).all()
    strain = check(fits[0], "cause_signs")
    assert (strain.status, strain.affects) == ("warn", "change, scenario")
    assert "cards_per_capita would be" in strain.message
    figure = float(held.attrs["doubts"].partition("would be about ")[2].split()[0])
    assert figure == pytest.approx(free["mean"][0], abs=0.4 * free.sd[0])
    assert "cause_signs" not in set(fits[1].checks().check)


def test_signs_that_the_indicators_share_raise_no_warning(hybrid_fit):
    assert check(hybrid_fit, "cause_signs").status == "ok"


def test_a_cause_takes_the_sign_of_any_first_stage_unless_the_user_says_otherwise(data):
    def ranges(model, table=data, time="quarter"):
        design = steps_of(model).design(table, "country", time)
        terms = stand_in_parameters(model, design)["cause"].terms
        return [term.density.support for term in terms]

    positive, negative, free = (0, np.inf), (-np.inf, 0), (-np.inf, np.inf)
    more = HYBRID.replace(causes=["tax_time", "rule_of_law", "inflation"])
    assert ranges(more) == [positive, negative, free]
    assert ranges(more.replace(signs="free")) == [free] * 3
    assert ranges(more.replace(causes={"tax_time": "-"})) == [negative]
    opposed = {"cause[tax_time]": bs.Prior("Normal", mu=-1, sigma=0.01)}
    assert ranges(more.replace(priors=opposed))[0] == free
    tanzi = bs.Hybrid(bs.Tanzi("currency", {"tax": "+"}, "gdp"), ["tax"], ["interest_rate"])
    assert ranges(tanzi, bs.simulate.currency_economy(2, 20, seed=0), "year") == [positive]


def test_a_saved_fit_whose_causes_broke_their_signs_says_so():
    fit = bs.load(SAVED / "format3_hybrid_of_tanzi.nc")
    assert (draws_of(fit, "cause") < 0).mean(axis=0).max() > 0.05
    assert "Fit the model again" in check(fit, "cause_signs").message


def test_on_the_bis_panel_more_cards_do_not_raise_the_shadow_economy():
    data = bis_panel()
    data = data.assign(power=100 * data.electricity_kwh_pc / data.gdp_pc_ppp_current)
    signs = {"tax_revenue_gdp": "+", "unemployment": "+", "rule_of_law": "-"}
    cards = "debit_cards_per_capita"
    cda = bs.CurrencyDemand(
        "cash_m1", signs, {cards: "-"}, ["income", "inflation"], period_effects=True, errors="ar2"
    )
    model = bs.Hybrid(cda, [*signs, cards], {"power": "+", "labour_participation": "-"})
    fit = model.fit(data, "iso3", "year", seed=SEED, progress=False)
    mexico = data.query("iso3 == 'MEX' and year == 2021")
    assert fit.predict(mexico.assign(**{cards: mexico[cards] + 2}), baseline=mexico).upper[0] < 0
    assert cards in check(fit, "cause_signs").message
