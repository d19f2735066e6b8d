import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import (
    MODELS,
    SAVED,
    SEED,
    assert_one_posterior,
    check,
    draws_of,
    evaluate,
    outside_data,
    rows_of,
)
from scipy import integrate, optimize, special, stats

import bayes_shadow as bs
from bayes_shadow.cli import main
from bayes_shadow.estimators.switching import checks, likelihood, totals
from bayes_shadow.estimators.switching.one_regime import (
    johnson_density,
    log_concave_density,
    one_regime_density,
)
from bayes_shadow.estimators.switching.shape import Outliers
from bayes_shadow.inference import progress, sampling
from bayes_shadow.inference.compiler import Compiled
from bayes_shadow.inference.parameters import log_priors
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.survey_measures import Totals
from bayes_shadow.specification import arguments_of, steps_of
from bayes_shadow.study import read_study

X, JOBS = ["employed", "age", "married"], ["self_employed", "spouse_white_collar"]
MODEL = bs.SwitchingRegression("consumption", "income", X, JOBS)
NORMAL = MODEL.replace(errors="normal")
QUICK = {"seed": SEED, "draws": 150, "chains": 2, "tune": 150, "progress": False}
SEPARATED = {"evading": 0.35, "shift": 1.0, "sds": (0.25, 0.25), "exclusion_strength": 5}


@pytest.fixture(scope="module")
def survey():
    return bs.simulate.survey(1000, seed=0, correlations=(-0.4, 0.3), **SEPARATED)


@pytest.fixture(scope="module")
def fit(survey):
    return MODEL.fit(survey, seed=SEED, progress=False)


def regimes(data, values):
    """Each regime's residuals, and the switching index."""
    z = (data[X + JOBS] - data[X + JOBS].mean()).to_numpy()
    residual = (
        np.log(data.consumption / data.income).to_numpy()
        - values["intercept"]
        - z[:, :3] @ values["coefficient"]
    )
    excess = values["shift"] + z[:, :3] @ values["difference"]
    return residual - excess, residual, values["selection_intercept"] + z @ values["selection"]


def errors_in(values, k):
    """A regime's errors as one of SciPy's distributions."""
    sd = np.sqrt(values["error_variance"][k])
    if "skew" not in values:
        return stats.norm(0, sd)
    tails, skew = np.ravel(values["tail_weight"])[0], np.ravel(values["skew"])[0]
    standard = stats.johnsonsu(-skew / tails, 1 / tails)
    # Its median is zero, and its density there is the normal's.
    scale = standard.pdf(standard.median()) / stats.norm.pdf(0, 0, sd)
    return stats.johnsonsu(*standard.args, loc=-scale * standard.median(), scale=scale)


def with_outliers(data, values, terms, index):
    if "skew" not in values:
        return terms
    gap, share = np.log(data.consumption / data.income), values["outlier_share"]
    outlying = stats.t.pdf(gap, 4, np.median(gap), 3 * stats.iqr(gap))
    return (1 - share) * terms + share * outlying * special.ndtr([index, -index])


def integrated(data, values):
    """Equation 13's two terms, by integrating a Gaussian copula over the switching error."""
    *residuals, index = regimes(data, values)
    terms = np.empty((2, len(data)))
    for k in range(2):
        rho, errors = values.get("correlation", [0, 0])[k], errors_in(values, k)
        joint = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).pdf
        scores = stats.norm.ppf(errors.cdf(residuals[k]))
        for i, (score, edge) in enumerate(zip(scores, index, strict=True)):
            span = (-12, edge) if k == 0 else (edge, 12)
            terms[k, i] = integrate.quad(lambda s, t=score, f=joint: f([t, s]), *span)[0]
        terms[k] *= errors.pdf(residuals[k]) / stats.norm.pdf(scores)
    return with_outliers(data, values, terms, index)


@pytest.mark.parametrize("errors", ["flexible", "normal"])
@pytest.mark.parametrize("endogenous", [True, False])
def test_likelihood_equals_numerical_integration(survey, endogenous, errors):
    data = survey.head(80)
    model = MODEL.replace(endogenous=endogenous, errors=errors).build(data)
    values = evaluate(model, ["likelihood", *(variable.name for variable in model.free_RVs)])
    assert ("correlation" in values) == endogenous
    assert ("skew" in values) == (errors == "flexible")
    assert values["likelihood"] == pytest.approx(np.log(integrated(data, values).sum(axis=0)).sum())


def mean_gaps_apart(values):
    """For the average household under normal errors, evaders' mean gap less the others'."""
    index, pulls = values["selection_intercept"].item(), values["correlation"].ravel()
    pulls = pulls * np.sqrt(values["error_variance"].ravel())
    below, above = stats.truncnorm.mean([-np.inf, index], [index, np.inf])
    return values["shift"].item() + pulls[0] * below - pulls[1] * above


@pytest.mark.parametrize("model", [MODEL, NORMAL], ids=["flexible", "normal"])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("rho", [(0.9, -0.9), (-0.9, 0.9), (0.0, 0.0)])
def test_a_household_30_sds_out_stays_finite_and_exact(survey, side, rho, model):
    data = survey.head(300).copy()
    data.loc[0, "consumption"] *= np.exp(side * 30 * np.log(data.consumption / data.income).std())
    design = steps_of(model).design(data, None, None)
    code = Compiled(steps_of(model).program(design))
    points = [
        code.point({"error_variance": np.full(2, v), "correlation": np.array(rho)})
        + np.random.default_rng(k).normal(0, 0.3, code.size)
        for k, v in enumerate((0.06, 0.3))
    ]
    steps = 1e-5 * np.eye(code.size)
    for point in points:
        value, gradient = code.log_density(point)
        slopes = [
            (code.log_density(point + h)[0] - code.log_density(point - h)[0]) / 2e-5 for h in steps
        ]
        assert np.isfinite(value)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-3)

    def dense(point):
        """SciPy's likelihood and priors, and the coordinates' Jacobian by differences."""
        values = {name: value[None] for name, value in code.values(point).items()}
        prior = sum(terms.sum() for terms in log_priors(design.parameters, values).values())
        for name in ("difference", "selection"):
            scales = [arguments_of(term.prior)["sigma"] for term in design.parameters[name].terms]
            prior += stats.t.logpdf(values[name], 3, 0, values["slope_spread"] * scales).sum()
        ahead, behind = (
            np.array([np.hstack([*code.values(point + k * h).values()]) for h in steps])
            for k in (1, -1)
        )
        density = np.hstack([*likelihood.log_density(design, values)]).sum()
        prior -= 0.5 * (min(mean_gaps_apart(values), 0) / (0.02 * design.gap.std())) ** 2
        return density + prior + np.linalg.slogdet((ahead - behind) / 2e-5)[1]

    for point in points:
        assert code.log_density(point)[0] == pytest.approx(dense(point), abs=1e-5)


@pytest.mark.slow
def test_a_users_prior_takes_its_term_out_of_the_pool(survey):
    priors = {"selection[age]": bs.Prior("Normal", mu=0.3, sigma=1e-4)}
    fit = MODEL.replace(priors=priors).fit(survey, **QUICK)
    assert rows_of(fit, "selection")["mean"]["age"] == pytest.approx(0.3, abs=0.002)
    told = fit.priors().query("parameter == 'selection'").set_index("term").prior
    assert list(told.str.endswith("x slope_spread")) == [True, False, True, True, True]


@pytest.mark.slow
def test_a_tight_prior_far_from_the_data_leads_no_start_astray(survey):
    model = MODEL.replace(priors={"selection[age]": bs.Prior("Normal", mu=0.3, sigma=1e-4)})
    compiled = Compiled(steps_of(model).program(steps_of(model).design(survey, None, None)))
    starts = compiled.program.starts(np.random.default_rng(SEED))
    # Two thousand prior sds away, the log density would be below minus a million.
    assert min(compiled.log_density(compiled.point(start))[0] for start in starts) > -1e5


def test_recovers_the_simulated_truth(fit, survey):
    table = fit.shadow().set_index("measure")
    assert list(table) == ["mean", "sd", "lower", "upper"]
    assert (np.abs(table["mean"] - pd.Series(survey.attrs["truth"])) < 3.5 * table.sd).all()
    rho = rows_of(fit, "correlation")
    assert (np.abs(rho["mean"] - [-0.4, 0.3]) < 3 * rho.sd).all()
    assert ((fit.probabilities()["mean"] > 0.5) == survey.evades).mean() > 0.93
    assert list(fit.checks().query("status != 'ok'").check) == ["income_shocks"]


def test_measures_follow_equations_18_and_19(fit, survey):
    values = {name: draws.values[0, 0] for name, draws in fit.idata.posterior.items()}
    evading, reporting, index = regimes(survey, values)
    terms = []
    for k, (error, side) in enumerate(((evading, 1), (reporting, -1))):
        errors, rho = errors_in(values, k), values["correlation"][k]
        score = np.where(
            error < 0, stats.norm.ppf(errors.cdf(error)), stats.norm.isf(errors.sf(error))
        )
        chosen = special.ndtr(side * (index - rho * score.clip(-40, 40)) / np.sqrt(1 - rho**2))
        terms.append(errors.pdf(error) * chosen)
    first, second = with_outliers(survey, values, np.array(terms), index)
    probability, excess = first / (first + second), reporting - evading
    gap = next(totals.evasion(posterior_of(fit).design, posterior_of(fit).values([0]))).log_ratio
    np.testing.assert_allclose(gap[0], probability * excess, rtol=1e-5)
    np.testing.assert_allclose(
        fit.idata.log_likelihood.gap[0, 0], np.log(first + second), atol=1e-6
    )


@pytest.mark.parametrize("alike", ["true", "reported"])
def test_shares_of_income_hold_whichever_incomes_are_alike(alike):
    """With regimes that overlap, and the true parameters, so that only the totals are tested."""
    rng, size = np.random.default_rng(SEED), 100_000
    evades, base = rng.uniform(size=size) < 0.5, np.exp(rng.normal(10, 0.3, size))
    income = base * np.exp(-0.6 * evades * (alike == "true"))
    gap = 0.6 * evades + rng.normal(0, np.where(evades, 0.25, 0.5))
    data = pd.DataFrame({"income": income, "consumption": income * np.exp(gap)})
    model = bs.SwitchingRegression(
        "consumption", "income", ["x"], endogenous=False, errors="normal"
    )
    design = steps_of(model).design(data.assign(x=rng.normal(size=size)), None, None)
    true = {name: np.zeros((50, 1)) for name in design.parameters}
    true |= {"shift": np.full((50, 1), 0.6), "error_variance": np.tile([0.25**2, 0.5**2], (50, 1))}
    true["income_difference"] = totals.income_difference(design, true, rng)
    result = Totals(design.survey, totals.evasion(design, true)).measures().mean(axis=0)[0]
    hidden = np.expm1(0.6) * income[evades].sum()
    assert result[:2] == pytest.approx([30, 100 * hidden / income.sum()], abs=1)


def test_groups_add_up(fit, survey):
    table = fit.shadow(by="self_employed").query("measure == 'log_gap'").set_index("self_employed")
    shares = survey.self_employed.value_counts(normalize=True)
    assert table["mean"] @ shares == pytest.approx(fit.shadow()["mean"][0])
    assert table.upper[1] < table.lower[0]


def test_marginal_effects_are_changes_in_the_probability(fit, survey):
    z = (survey[X + JOBS] - survey[X + JOBS].mean()).to_numpy()
    slopes = draws_of(fit, "selection")
    index = draws_of(fit, "selection_intercept") + slopes @ z.T
    effects = fit.marginal_effects().set_index("term")["mean"]
    older = (special.ndtr(index + 1e-5 * slopes[:, [1]]) - special.ndtr(index)).mean() / 1e-5
    employee = index - slopes[:, [3]] * survey.self_employed.to_numpy()
    switch = (special.ndtr(employee + slopes[:, [3]]) - special.ndtr(employee)).mean()
    assert (effects["age"], effects["self_employed"]) == pytest.approx((older, switch), rel=1e-4)


def test_the_scale_of_weights_cannot_fake_precision(survey):
    model, weight = MODEL.replace(weights="w"), np.random.default_rng(0).uniform(0.2, 3, 1000)
    small, huge = (model.fit(survey.assign(w=weight * k), **QUICK) for k in (1, 2**20))
    np.testing.assert_array_equal(draws_of(small), draws_of(huge))
    assert posterior_of(small).survey.weights.sum() == pytest.approx(
        weight.sum() ** 2 / (weight**2).sum()
    )


def test_weights_represent_the_population(survey):
    weight = np.where(survey.evades, 3.0, 1.0)
    table = MODEL.replace(weights="w").fit(survey.assign(w=weight), **QUICK).shadow()
    truth = 100 * np.average(np.log(survey.true_income / survey.income), weights=weight)
    assert abs(table["mean"][0] - truth) < 3 * table.sd[0]


def test_categories_units_and_periods_do_not_matter(fit, survey):
    data = survey.assign(married=np.where(survey.married, "yes", "no"), age=12 * survey.age + 5)
    with pytest.warns(bs.DataWarning, match="different periods"):
        other = MODEL.fit(data.assign(income=12 * data.income), **QUICK)
    assert "married=yes" in set(other.marginal_effects().term)
    assert (np.abs(other.shadow()["mean"] - fit.shadow()["mean"]) < 0.4 * fit.shadow().sd).all()


@pytest.mark.parametrize("errors", ["normal", "skewed", "heavy_tailed"])
def test_one_population_is_not_taken_for_two(errors):
    result = MODEL.fit(
        bs.simulate.survey(800, seed=0, evading=0, errors=errors), **QUICK | {"draws": 30}
    )
    assert check(result, "two_regimes").status != "ok"


def test_one_regime_is_said_so_and_sampled_briefly():
    data = bs.simulate.survey(1500, seed=0, evading=0)
    fit = MODEL.fit(data, **QUICK | {"draws": 200})
    assert check(fit, "two_regimes").status == "fail"
    assert "show one regime" in check(fit, "two_regimes").message
    assert len(fit.runs()) == 1
    assert fit.idata.sample_stats.n_steps.max() < 32
    title, *answer = repr(fit).splitlines()
    assert "no evidence of evasion" in title
    assert len(answer) <= 3
    assert "Use bs.EngelCurve" in " ".join(answer)
    assert "%" not in " ".join(answer)


def test_a_run_shows_the_time_left(survey, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_BETWEEN_LINES", -1)
    monkeypatch.setattr(sampling, "_LOOK_EVERY", 0.01)
    MODEL.fit(survey, seed=SEED, draws=2000, chains=2)
    assert re.search(r"sampling, \d+% done, about \d+ s left", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("distribution", "terms"),
    [
        (one_regime_density, 8),
        (log_concave_density, 20),
        (partial(johnson_density, Outliers(0.1, 3.0).density), 7),
    ],
)
def test_the_single_regime_is_a_density_with_the_right_gradient(distribution, terms):
    rng = np.random.default_rng(0)
    theta, gap, z = rng.normal(0, 0.3, terms), rng.normal(size=30), rng.normal(size=(30, 2))
    weights = rng.uniform(size=30)
    mass = integrate.quad(
        lambda g: np.exp(distribution(theta, np.array([g]), z[:1])[0][0]), -np.inf, np.inf
    )
    assert mass[0] == pytest.approx(1, abs=1e-3)
    slopes = optimize.approx_fprime(theta, lambda t: weights @ distribution(t, gap, z)[0])
    np.testing.assert_allclose(distribution(theta, gap, z)[1](weights), slopes, atol=1e-4)


def test_a_flat_rival_cannot_gain_from_mass_beyond_its_grid():
    theta, z = np.r_[0, 0, np.full(16, -20.0)], np.ones((1, 1))
    mass = integrate.quad(
        lambda g: np.exp(log_concave_density(theta, np.array([g]), z)[0][0]), -200, 200
    )
    assert mass[0] == pytest.approx(1, abs=1e-3)


def test_skewed_regimes_are_recovered_and_wild_households_do_not_move_them():
    data = bs.simulate.survey(1500, seed=0, correlations=(0, 0), errors="skewed", **SEPARATED)
    factors = np.exp(np.random.default_rng(0).choice([-6, 6], len(data)) * (data.index < 8))
    clean, wild = (
        MODEL.fit(d, **QUICK) for d in (data, data.assign(consumption=data.consumption * factors))
    )
    first, second = clean.shadow().iloc[0], wild.shadow().iloc[0]
    assert abs(first["mean"] - data.attrs["truth"]["log_gap"]) < 3.5 * first.sd
    assert abs(second["mean"] - first["mean"]) < first.sd
    assert rows_of(clean, "skew").lower.item() > 0
    assert check(wild, "outliers").value == 8


def test_evaders_overspend_even_where_a_backward_regime_fits_better():
    """Here those with the positive shift have the smaller gaps, through the correlations."""
    backward = {"shift": 0.3, "sds": (0.3, 0.9), "correlations": (0.9, 0.9)}
    data = bs.simulate.survey(1500, seed=0, evading=0.8, **backward)
    gap = np.log(data.consumption / data.income)
    assert gap[data.evades].mean() < gap[~data.evades].mean() - 0.5
    fit = NORMAL.fit(data, **QUICK)
    assert stats.spearmanr(fit.probabilities()["mean"], gap).statistic > 0
    told = checks.overspending(posterior_of(fit).design, data.evades.to_numpy(float))
    assert told.status == "fail"


@pytest.mark.parametrize("errors", ["flexible", "normal"])
def test_american_evaders_overspend(errors):
    data = pd.read_csv(outside_data("us_ce_interview.csv"))
    data = data.assign(
        spending=6 * data.total_exp_2m, income=data.income_pretax_12m - data.taxes_est
    )
    columns = "spending", "income", ["age", "hh_size", "n_under18", "education"], ["self_employed"]
    model = bs.SwitchingRegression(*columns, "weight", cannot_evade="public_sector", errors=errors)
    fit = model.fit(data, **QUICK)
    probability = fit.probabilities().set_index("household")["mean"]
    gap = np.log(data.spending / data.income)[probability.index]
    assert stats.spearmanr(probability, gap).statistic > 0
    assert fit.marginal_effects().set_index("term")["mean"]["self_employed"] > 0


def test_what_evaders_hide_by_choice_is_their_mean_extra_error():
    rng, sds, rhos, index = np.random.default_rng(SEED), [0.3, 0.6], [-0.4, 0.7], -0.5
    choice, *own = rng.normal(size=(3, 400_000))
    evading, reporting = (
        sd * (rho * choice + np.sqrt(1 - rho**2) * e)
        for sd, rho, e in zip(sds, rhos, own, strict=True)
    )
    data = bs.simulate.survey(200, seed=0)
    design = steps_of(NORMAL.replace(cannot_evade="public_sector")).design(data, None, None)
    true = {name: np.zeros((1, len(p.terms))) for name, p in design.parameters.items()}
    true |= {"shift": [[0.5]], "selection_intercept": [[index]], "correlation": [rhos]}
    true = {name: np.array(v) for name, v in (true | {"error_variance": [np.square(sds)]}).items()}
    excess = next(likelihood.log_odds(design, true | totals.corrections(design, true, 0)))[2]
    np.testing.assert_allclose(
        excess, 0.5 + (evading - reporting)[choice <= index].mean(), atol=0.01
    )


def test_the_three_equations_are_those_of_the_simulation(fit, survey, tmp_path):
    table = fit.equations({"age": "Age"})
    gap, x = np.log(survey.consumption / survey.income), np.c_[np.ones(len(survey)), survey[X]]
    # The slopes among each regime's true members, which selection biases only a little.
    for name, rows in (("Evading", survey.evades), ("Reporting", ~survey.evades)):
        ours = table[name].loc["Coefficients"].dropna()
        assert list(ours.index) == ["constant", "employed", "Age", "married"]
        assert (abs(ours["mean"] - np.linalg.lstsq(x[rows], gap[rows])[0]) < 4 * ours.sd).all()
        assert table[name].loc[("Error", "standard deviation"), "mean"] == pytest.approx(0.25, 0.25)
    slopes = table["Switching"].loc["Coefficients", "mean"]
    share = special.ndtr(slopes.iloc[0] + survey[X + JOBS].to_numpy() @ slopes.iloc[1:]).mean()
    assert share == pytest.approx(survey.evades.mean(), abs=0.04)
    bs.write_table(table, tmp_path / "b1.tex")
    assert "Switching" in (tmp_path / "b1.tex").read_text()
    np.testing.assert_allclose(fit.table().loc["Estimate", "mean"], fit.shadow()["mean"])


@pytest.mark.forms
def test_normal_errors_give_the_posterior_of_their_generative_form(survey):
    assert_one_posterior(NORMAL, survey.head(400))


@pytest.mark.parametrize("model", [MODEL, NORMAL], ids=["flexible", "normal"])
def test_simulated_gaps_follow_the_likelihood(survey, model):
    """Both simulators against the numerical integral of one household's density."""
    import pymc as pm

    data, rng = survey.head(80), np.random.default_rng(SEED)
    design = steps_of(model).design(data, None, None)
    true = {name: np.zeros(len(p.terms)) for name, p in design.parameters.items()}
    given = {"shift": [0.8], "error_variance": [0.1, 0.3], "correlation": [-0.5, 0.7]}
    given |= {"tail_weight": [0.6], "skew": [0.8], "outlier_share": [0.1]}
    true |= {name: np.array(values) for name, values in given.items() if name in true}
    many = {name: np.tile(values, (100, 1)) for name, values in true.items()}
    generative = model.build(data, form="generative")
    fixed = {
        name: values.reshape(generative[name].eval(mode="FAST_COMPILE").shape)
        for name, values in true.items()
        if name != "slope_spread"
    }
    drawn = pm.draw(pm.do(generative, fixed)["gap"], 100, random_seed=SEED, mode="FAST_COMPILE")
    # With no slopes, all households have one distribution.
    density = np.exp(
        np.hstack([*likelihood.log_density(design, {k: v[:1] for k, v in many.items()})])
    )[0]
    order = np.argsort(design.gap)
    gap = design.gap[order]
    expected = integrate.trapezoid(density[order], gap)
    for gaps in (drawn, likelihood.replicate(design, many, rng)):
        assert ((gap[0] < gaps) & (gaps < gap[-1])).mean() == pytest.approx(expected, abs=0.025)


def test_a_released_fit_keeps_its_normal_errors():
    assert bs.load(SAVED / "format3_switching.nc").model.errors == "normal"
    with pytest.raises(bs.InputError, match="flexible"):
        MODEL.replace(errors="student")


def test_a_wide_regime_and_a_heap_are_named(survey):
    wide = bs.simulate.survey(800, seed=0, shift=0.05, sds=(0.8, 0.2), correlations=(0, 0))
    assert check(NORMAL.fit(wide, **QUICK), "spread_not_mean").status == "warn"
    heaped = wide.assign(consumption=wide.consumption.mask(wide.index < 200, wide.income))
    assert check(MODEL.fit(heaped, **QUICK), "heaping").status != "ok"


@pytest.mark.parametrize("factor", [10, 1e-4])
@pytest.mark.parametrize("model", [MODEL, NORMAL], ids=["flexible", "normal"])
def test_one_mistyped_income_is_named_and_hides_no_regime(survey, factor, model):
    data = survey.assign(income=survey.income.mask(survey.index == 5, factor * survey.income))
    fit = model.fit(data, **QUICK | {"draws": 30})
    assert "row 5 lies far outside" in check(fit, "outliers").message
    assert "show one regime" not in check(fit, "two_regimes").message


def test_unusable_households_are_counted(survey, no_compiling):
    data = survey.copy()
    data.loc[:4, "income"] = [0, 0, -5, np.nan, 100]
    data.loc[4, "consumption"] = 0
    with pytest.warns(
        bs.DataWarning,
        match="zero consumption: 1; missing income: 1; zero income: 2; negative income: 1",
    ):
        MODEL.priors(data)
    with pytest.warns(bs.DataWarning, match="functional form"):
        MODEL.replace(selection=[]).priors(survey)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"w": lambda d: d.age - 30}, "negative in rows"),
        ({"age": 40}, "'age' is constant"),
        ({"age": lambda d: d.employed + 2 * d.married}, "collinear"),
        ({"consumption": lambda d: d.income / 2}, "fixed share"),
        ({"income": lambda d: d.income.where(d.index < 20)}, "Too few households"),
    ],
)
def test_bad_surveys(survey, changes, message, no_compiling):
    with pytest.raises(bs.InputError, match=message):
        MODEL.replace(weights="w").fit(survey.assign(w=1.0).assign(**changes))


def test_save_load_and_plot(fit, tmp_path, no_compiling):
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    for table in (
        lambda f: f.shadow(by="female"),
        lambda f: f.checks(),
        lambda f: f.probabilities(),
    ):
        pd.testing.assert_frame_equal(table(loaded), table(fit))
    assert len(loaded.plot().axes) == 2
    assert "simulated data" in loaded._repr_html_()
    replicates, observed = loaded.posterior_predictive().gap, loaded.idata.observed_data.gap
    for level in (0.1, 0.5, 0.9):
        assert float(replicates.quantile(level)) == pytest.approx(
            float(observed.quantile(level)), abs=0.06
        )


def test_prior_predictive_is_wide(survey):
    table = MODEL.prior_predictive(survey, seed=SEED, draws=500).set_index("measure")
    assert table.lower["log_gap"] < 10 < 60 < table.upper["log_gap"]


def test_the_papers_studies(tmp_path):
    data = bs.simulate.survey(600, seed=0, correlations=(0, 0), **SEPARATED)
    for name, excluded in (("all", 8), ("sector", 5), ("no", 0)):
        counts = (
            read_study(MODELS / f"lichard_{name}_exclusions.toml")
            .model.priors(data)
            .parameter.value_counts()
        )
        assert counts["selection"] - counts["coefficient"] == excluded
    data.to_csv(tmp_path / "survey.csv", index=False)
    files = [str(MODELS / "lichard_all_exclusions.toml"), "--data", str(tmp_path / "survey.csv")]
    assert main(["fit", *files, "--out", str(tmp_path), "--draws", "100", "--chains", "2"]) == 0
    assert pd.read_csv(tmp_path / "shadow.csv")["mean"][0] == pytest.approx(
        data.attrs["truth"]["log_gap"], abs=7
    )


def test_the_simulator_follows_the_slovak_sample():
    data = bs.simulate.survey(50_000, seed=0)
    means = data[["children", "employed", "age", "married", "self_employed", "evades"]].mean()
    np.testing.assert_allclose(
        means, [1.048, 1.749, 44.096, 2048 / 2885, 483 / 2885, 0.54], rtol=0.03
    )
    assert data.attrs["truth"]["log_gap"] == pytest.approx(30.44, abs=1)
