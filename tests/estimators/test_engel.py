import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import survey_data
from helpers import SAVED, SEED, check, evaluate, outside_data, rows_of
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS
from survey_data import engel_population

import bayes_shadow as bs
from bayes_shadow.results.estimate import posterior_of

MODEL = bs.EngelCurve("food", "income", ["size"], "own_account", ["schooling"])
RUN = {"seed": SEED, "progress": False}


@pytest.fixture(scope="module")
def survey():
    """Simulated: food follows permanent income, and the self-employed report 1/1.5 of theirs."""
    rng, n = np.random.default_rng(0), 4000
    size, self_employed, schooling = (
        rng.integers(1, 6, n),
        rng.uniform(size=n) < 0.25,
        rng.normal(size=n),
    )
    permanent = 6 + 0.1 * size + 0.3 * schooling + rng.normal(0, 0.15, n)
    income = np.exp(permanent + rng.normal(0, 0.3, n)) / np.where(self_employed, 1.5, 1)
    food = np.exp(1 + 0.6 * permanent + 0.1 * size + rng.normal(0, 0.2, n))
    columns = {
        "food": food,
        "income": income,
        "size": size,
        "own_account": self_employed,
        "schooling": schooling,
    }
    return pd.DataFrame(columns).assign(simulated=True)


@pytest.fixture(scope="module")
def fit(survey):
    return MODEL.fit(survey, **RUN)


def dense(survey, v):
    group = survey.own_account.to_numpy().astype(int)
    z = survey[["size", "own_account", "schooling"]].astype(float)
    z, income = (z - z.mean()).to_numpy(), np.log(survey.income).to_numpy()
    first = income - v["income_intercept"] - z @ v["income_coefficient"]
    mean = v["intercept"] + z[:, 0] * v["coefficient"] + v["feedback"][group] * first
    mean += v["elasticity"] * (income - income.mean() + v["log_multiplier"] * z[:, 1])
    spending = stats.norm.logpdf(np.log(survey.food), mean, np.sqrt(v["error_variance"][group]))
    return spending + stats.norm.logpdf(first, 0, np.sqrt(v["income_error_variance"][group]))


def test_likelihood_equals_a_dense_one(survey, fit):
    model = MODEL.build(survey)
    values = evaluate(model, ["likelihood", *(variable.name for variable in model.free_RVs)])
    assert values["likelihood"] == pytest.approx(dense(survey, values).sum())
    first = {name: draws.values[0, 0] for name, draws in fit.idata.posterior.items()}
    np.testing.assert_allclose(fit.idata.log_likelihood.household[0, 0], dense(survey, first))


def test_agrees_with_two_stage_least_squares_and_the_truth(survey, fit):
    fixed = sm.add_constant(survey[["size", "own_account"]].astype(float))
    reference = IV2SLS(
        np.log(survey.food), fixed.assign(y=np.log(survey.income)), fixed.assign(z=survey.schooling)
    ).fit()
    elasticity, multiplier = rows_of(fit, "elasticity").iloc[0], fit.multiplier().iloc[0]
    assert elasticity["mean"] == pytest.approx(reference.params.y, abs=0.3 * reference.bse.y)
    assert elasticity.sd == pytest.approx(reference.bse.y, rel=0.1)
    assert abs(multiplier["mean"] - 1.5) < 3 * multiplier.sd
    assert set(fit.checks().status) == {"ok"}


@pytest.mark.parametrize("fault", ["unequal", "volatile", "near_zero"])
def test_totals_are_the_populations_however_unevenly_income_is_reported(fault):
    data, truth = survey_data.survey(engel_population, SEED, 30_000, **{fault: True})
    table = survey_data.ENGEL.fit(data, **RUN, draws=300, chains=2).shadow()
    assert (np.abs(table["mean"] - truth) < 4 * table.sd).all()
    assert table.sd[2] < 0.05 * truth[2]


def figures_in(fit):
    return [float(x) for x in re.findall(r"(-?[\d.]+)% of", " ".join(repr(fit).split()))]


def test_the_summary_leads_with_what_the_self_employed_hide(fit):
    typical, summed, of_all = figures_in(fit)[:3]
    assert repr(fit).splitlines()[1].startswith("The self-employed hid")
    assert typical == pytest.approx(100 - 100 / fit.multiplier()["mean"][0], abs=0.2)
    assert summed == pytest.approx(fit.shadow(by="own_account")["mean"].iloc[-1], abs=0.1)
    assert of_all == pytest.approx(fit.shadow()["mean"][2], abs=0.06)
    assert fit.table().loc["Estimate", "mean"].iloc[0] == pytest.approx(typical, abs=0.06)


def spread_out(count, hidden, permanent_sd, transitory_sd):
    """Simulated: the self-employed have these sds, and employees 0.2 and 0.25."""
    rng = np.random.default_rng(SEED)
    own, size, schooling = rng.uniform(size=count) < 0.3, *rng.normal(size=(2, count))
    permanent = 6 + 0.4 * schooling + rng.normal(0, np.where(own, permanent_sd, 0.2))
    sd = np.where(own, transitory_sd, 0.25)
    income = np.exp(permanent + rng.normal(-(sd**2) / 2, sd)) * (1 - hidden * own)
    food = np.exp(0.6 * permanent + 0.1 * size + rng.normal(0, 0.2, count))
    columns = {"food": food, "income": income, "size": size, "schooling": schooling}
    return pd.DataFrame(columns).assign(own_account=own, simulated=True)


def test_the_total_holds_when_permanent_income_varies_more_among_the_self_employed():
    fit = MODEL.fit(spread_out(30_000, 0.2, 0.6, 0.25), **RUN, draws=300, chains=2)
    theirs = fit.shadow(by="own_account").iloc[-1]
    # With equal spread assumed, it would be 6%.
    assert abs(theirs["mean"] - 20) < 4 * theirs.sd < 4


def test_unsteady_incomes_alone_are_not_passed_as_evasion():
    fit = MODEL.fit(spread_out(20_000, -0.02, 0.2, 0.6), **RUN, draws=300, chains=2)
    assert fit.multiplier().lower[0] > 1
    assert check(fit, "below_zero").status != "ok"
    assert re.search("unsteady incomes|no evidence", " ".join(repr(fit).split()))


def test_the_verdict_does_not_depend_on_the_seed():
    data = spread_out(600, 0.07, 0.2, 0.25)
    fits = [MODEL.fit(data, seed=SEED + k, draws=50, chains=1, progress=False) for k in range(4)]
    long = posterior_of(MODEL.fit(data, **RUN))
    chances = long.record.extras["chances_of_hiding"]
    drawn = (long.estimates()[:, 2] > 0).mean(), (long.values()["log_multiplier"] > 0).mean()
    np.testing.assert_allclose(chances, drawn, atol=0.05)
    for fit in fits:
        np.testing.assert_allclose(
            posterior_of(fit).record.extras["chances_of_hiding"], chances, atol=1e-3
        )
        assert posterior_of(fit).title() == long.title()
        assert check(fit, "below_zero").value == pytest.approx(1 - chances[0], abs=1e-3)


def test_the_mexican_self_employed_hide_what_two_stage_least_squares_says():
    outside_data("mexico_enigh_2010.csv")
    from real_survey_data import real_survey
    from real_survey_study import two_stage_least_squares

    mexico = real_survey("Mexico")
    typical, summed = figures_in(mexico.engel().fit(mexico.data, **RUN, draws=300))[:2]
    assert typical == pytest.approx(two_stage_least_squares(mexico.engel(), mexico.data), abs=2)
    assert summed == pytest.approx(typical, abs=6)


def test_a_released_fit_keeps_its_figures_and_says_that_they_are_outdated():
    fit = bs.load(SAVED / "format1_engel_curve.nc")
    assert check(fit, "outdated_total").status != "ok"
    assert "Fit the model again" in check(fit, "outdated_total").message


def test_without_instruments_it_is_least_squares_with_a_warning(survey):
    with pytest.warns(bs.DataWarning, match="No instruments are given"):
        fit = MODEL.replace(instruments=[]).fit(survey, **RUN)
    x = sm.add_constant(
        survey[["size", "own_account"]].astype(float).assign(y=np.log(survey.income))
    )
    reference = sm.OLS(np.log(survey.food), x).fit()
    assert rows_of(fit, "elasticity")["mean"].iloc[0] == pytest.approx(
        reference.params.y, abs=0.3 * reference.bse.y
    )


def test_weak_instruments_are_flagged(survey):
    noise = survey.assign(schooling=np.random.default_rng(1).normal(size=len(survey)))
    assert check(MODEL.fit(noise, **RUN, draws=200), "weak_instruments").status == "warn"


def test_the_group_must_be_zero_or_one(survey, no_compiling):
    with pytest.raises(bs.InputError, match="must be 1 for the self-employed"):
        MODEL.fit(survey.assign(own_account=survey.own_account + 1))


def test_save_load_and_plot(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.shadow(by="own_account"), fit.shadow(by="own_account"))
    assert (loaded.shadow(by="own_account")["mean"][:3] == 0).all()
    assert len(loaded.plot().axes[0].get_legend().texts) == 2
