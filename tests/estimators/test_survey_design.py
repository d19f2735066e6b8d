"""Weights, clusters and strata, and households that cannot evade."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import SEED, check, rows_of
from survey_data import DESIGN, ENGEL, SWITCHING, engel_population, survey, switching_population

import bayes_shadow as bs
from bayes_shadow.data.sampling_plan import SamplingPlan

RUN = {"seed": SEED, "draws": 500, "chains": 2, "tune": 200, "progress": False}
NETTED = SWITCHING.replace(cannot_evade="public")


@pytest.fixture(scope="module")
def villages():
    return survey(engel_population, 0, 6000, weighted=True, villages=2)[0]


@pytest.mark.parametrize("clusters", [None, "village"])
def test_errors_agree_with_the_sandwich_of_weighted_least_squares(villages, clusters):
    data = villages
    fit = ENGEL.replace(weights="weight", clusters=clusters).fit(data, **RUN | {"draws": 2000})
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.village}}
    names = ["size", "age", "self_employed", "schooling"]
    variance = rows_of(fit, "income_error_variance")["mean"].to_numpy()[data.self_employed]
    reference = sm.WLS(
        np.log(data.income), sm.add_constant(data[names]), data.weight / variance
    ).fit(**(options if clusters else {"cov_type": "HC0"}))
    ours = rows_of(fit, "income_coefficient")
    assert ours.sd.to_numpy() == pytest.approx(reference.bse[names].to_numpy(), rel=0.2)
    if clusters:
        assert ours.sd["self_employed"] > 2 * np.sqrt(reference.normalized_cov_params.iloc[3, 3])


def test_the_plan_gives_the_textbook_variance_of_a_stratified_total():
    table = pd.DataFrame({"stratum": list("aaaabbbcccc"), "psu": [1, 1, 2, 3, 1, 2, 3, 1, 2, 2, 2]})
    y = np.random.default_rng(SEED).normal(size=11)
    sums = table.assign(y=y).groupby(["stratum", "psu"]).y.sum().groupby("stratum")
    plan = SamplingPlan.read(table, "psu", "stratum")
    assert (plan.root(y[:, None]) ** 2).sum() == pytest.approx((sums.size() * sums.var()).sum())
    assert plan.freedom == 5


def test_copies_of_a_household_add_nothing_once_they_are_one_cluster():
    data = survey(switching_population, 0, 1000)[0].assign(home=np.arange(1000))
    once = SWITCHING.replace(endogenous=False).fit(data, **RUN).shadow()
    copied = SWITCHING.replace(endogenous=False, clusters="home").fit(pd.concat([data] * 4), **RUN)
    assert copied.shadow().sd.to_numpy() == pytest.approx(once.sd.to_numpy(), rel=0.25)


def test_strata_take_their_share_out_of_the_error():
    data = survey(switching_population, 0, 2000)[0]
    data["kind"] = data.true_income > 1.01 * data.income
    model = SWITCHING.replace(endogenous=False)
    plain, layered = (m.fit(data, **RUN).shadow() for m in (model, model.replace(strata="kind")))
    assert layered.sd[0] < 0.8 * plain.sd[0]


def test_bad_designs(villages, no_compiling):
    with pytest.raises(bs.InputError, match="sampling error cannot be estimated"):
        ENGEL.replace(clusters="region", strata="region").fit(villages)
    with pytest.raises(bs.InputError, match="no column 'psu'"):
        ENGEL.replace(clusters="psu").fit(villages)
    with pytest.warns(bs.DataWarning, match="only 9 more clusters"):
        ENGEL.replace(clusters="region").priors(villages)
    with pytest.warns(bs.DataWarning, match=f"of the total weight on row {villages.index[0]}, so"):
        ENGEL.replace(**DESIGN).priors(villages.assign(weight=[1e4, *villages.weight[1:]]))
    lonely = villages.assign(region=villages.region.mask(villages.village == 0, 99))
    with pytest.warns(bs.DataWarning, match="1 stratum or strata have a single cluster"):
        ENGEL.replace(**DESIGN).priors(lonely)
    with pytest.warns(bs.DataWarning, match="missing village: 1"):
        ENGEL.replace(**DESIGN).priors(villages.assign(village=[None, *villages.village[1:]]))


def test_a_group_in_too_few_clusters_is_named_and_priors_are_judged_as_without_clusters(villages):
    weighted, clustered = (
        ENGEL.replace(weights="weight", clusters=name).fit(villages, **RUN)
        for name in (None, "village")
    )
    with pytest.warns(bs.CheckWarning, match="too few households or clusters in village 0, 1, "):
        clustered.shadow(by="village")
    assert "too few" not in clustered.shadow(by="region").attrs["note"]
    ours, theirs = (
        fit.sensitivity().query("quantity != 'shadow'") for fit in (clustered, weighted)
    )
    pd.testing.assert_frame_equal(ours, theirs)


def test_bad_years_are_called_what_they_may_be():
    data, _ = survey(switching_population, SEED, evading=False, bad_years=True)
    fit = SWITCHING.fit(data, **RUN | {"draws": 100})
    assert "also counts temporary falls in income" in " ".join(repr(fit).split())
    assert check(fit, "income_shocks").status == "warn"
    assert "does not prove" in check(fit, "two_regimes").message
    with pytest.raises(bs.InputError, match="cannot_evade"):
        fit.placebo()


@pytest.mark.parametrize("evading", [False, True])
def test_the_estimate_is_net_of_those_who_cannot_evade(evading, tmp_path):
    data, truth = survey(switching_population, SEED, evading=evading, bad_years=True)
    fit = NETTED.replace(**DESIGN).fit(data, **RUN)
    net, table = fit.shadow(), fit.placebo().set_index(["households", "measure"])
    assert (np.abs(net["mean"] - truth) < 4 * net.sd).all()
    assert table.lower["cannot evade", "log_gap"] > 3
    assert table["mean"]["all", "log_gap"] == pytest.approx(
        table["mean"]["cannot evade", "log_gap"] + net["mean"][0]
    )
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.placebo(), fit.placebo())
    by_job = loaded.shadow(by="public")
    pd.testing.assert_frame_equal(by_job, fit.shadow(by="public"))
    np.testing.assert_allclose(by_job.query("public == 1")[["lower", "upper"]], 0, atol=1e-9)


def test_a_placebo_that_evades_is_noticed():
    data, _ = survey(switching_population, SEED)
    fit = SWITCHING.replace(cannot_evade="self_employed").fit(data, **RUN | {"draws": 200})
    assert "Name another group" in check(fit, "income_shocks").message
    assert "hidden income cannot be negative" in check(fit, "below_zero").message
    assert check(fit, "below_zero").status == "fail"
    assert "no evidence of evasion" in repr(fit).splitlines()[0]
    assert "Unreported income" not in repr(fit)


def test_the_placebo_must_be_a_group_outside_the_covariates(no_compiling):
    with pytest.raises(bs.InputError, match="Move it from covariates to selection"):
        SWITCHING.replace(cannot_evade="age")
    with pytest.raises(bs.InputError, match="must be 1 for the households that cannot evade"):
        SWITCHING.replace(cannot_evade="region").fit(survey(switching_population, 0, 600)[0])
