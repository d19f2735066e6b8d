"""The plain PyMC models in models/, sampled by PyMC, against the fits of the package.

Their priors are simpler than the package's, so the two agree only where the data are informative.
"""

import runpy

import numpy as np
import pymc as pm
import pytest
from example_models import examples
from helpers import CAUSES, CDA, MODELS, PANEL, SEED, rows_of

import bayes_shadow as bs


def readable(name, *arguments):
    return runpy.run_path(str(MODELS / f"{name}.py"))[name](*arguments)


def sampled(model):
    run = {"chains": 2, "cores": 1, "target_accept": 0.9, "compute_convergence_checks": False}
    return pm.sample(
        600, tune=400, model=model, random_seed=SEED, progressbar=False, **run
    ).posterior


def assert_alike(draws, table, *, within=0.5):
    """The means lie within so many sds of each other, and the sds are much the same."""
    draws = np.asarray(draws).reshape(-1, len(table))
    assert (np.abs(draws.mean(axis=0) - table["mean"]) / table.sd).max() < within
    np.testing.assert_allclose(draws.std(axis=0), table.sd, rtol=0.3)


def signs(columns):
    return {name: int(f"{sign}1") for name, sign in columns.items()}


@pytest.fixture(scope="module")
def panel():
    """The paper's indicators have one error variance in all countries."""
    data, rng = bs.simulate.panel(6, 40, seed=0, latent_share=0.3), np.random.default_rng(0)
    return data.assign(
        electricity=0.05 * data.true_shadow + rng.normal(0, 0.02, len(data)),
        labour_participation=-0.8 * data.true_shadow + rng.normal(0, 0.4, len(data)),
    )


@pytest.fixture(scope="module")
def cash_fit(panel):
    return CDA.fit(panel, **PANEL)


def test_currency_demand(panel):
    arguments = "cash_m1", signs(CDA.determinants), signs(CDA.payments), list(CDA.controls)
    draws = sampled(readable("currency_demand", panel, *arguments))
    fit = CDA.replace(trend=False).fit(panel, **PANEL)
    assert_alike(draws["shadow"], fit.shadow())
    assert_alike(draws["autocorrelation"], rows_of(fit, "autocorrelation"))


def test_mimic():
    data = bs.simulate.mimic(seed=0)
    columns = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
    draws, fit = sampled(readable("mimic", data, *columns)), bs.Mimic(*columns).fit(data, **PANEL)
    assert_alike(draws["index"], fit.index())
    assert_alike(draws["gamma"], rows_of(fit, "cause"))
    assert_alike(draws["loading"], rows_of(fit, "loading"))


def test_hybrid(panel, cash_fit):
    indicators = {"electricity": "+", "labour_participation": "-"}
    fit = bs.Hybrid(cash_fit, CAUSES, indicators, anchor="total", cash_indicator=None).fit(
        panel, **PANEL
    )
    first_stage = cash_fit.idata.posterior["shadow"].values.reshape(-1, len(panel))
    draws = sampled(readable("hybrid", panel, first_stage, CAUSES, signs(indicators)))
    assert_alike(draws["shadow"], fit.shadow())
    # The doubt about the level would hide a wrong movement.
    paths, theirs = draws["shadow"].values.reshape(-1, 6, 40), fit.shadow()["mean"].to_numpy()
    moves, fitted = np.diff(paths), np.diff(theirs.reshape(6, 40))
    sds = fit.idata.posterior["shadow"].values.reshape(-1, 6, 40).std(axis=2).mean()
    assert paths.std(axis=2).mean() == pytest.approx(sds, rel=0.08)
    assert np.sqrt(np.mean(((moves.mean(axis=0) - fitted) / moves.std(axis=0)) ** 2)) < 0.5


@pytest.mark.slow
def test_switching_regression():
    clear = {"shift": 1.0, "sds": (0.25, 0.3), "exclusion_strength": 5}
    data = bs.simulate.survey(1000, seed=0, evading=0.35, correlations=(-0.4, 0.3), **clear)
    columns = (
        "consumption",
        "income",
        ["employed", "age", "married"],
        ["self_employed", "spouse_white_collar"],
    )
    draws = sampled(readable("switching_regression", data, *columns))
    fit = bs.SwitchingRegression(*columns, errors="normal").fit(data, seed=SEED, progress=False)
    assert_alike(draws["log_gap"], fit.shadow().head(1), within=0.7)
    assert_alike(draws["correlation"], rows_of(fit, "correlation"), within=0.7)
    ours = draws["probability"].mean(("chain", "draw"))
    np.testing.assert_allclose(ours, fit.probabilities()["mean"], atol=0.1)


@pytest.mark.slow
def test_engel_curve():
    model, data, *_ = examples("EngelCurve")[0]
    draws = sampled(
        readable("engel_curve", data, "food", "income", ["size"], "self_employed", ["schooling"])
    )
    fit = model.fit(data, seed=SEED, progress=False)
    assert_alike(draws["multiplier"], fit.multiplier().head(1))
    assert_alike(draws["elasticity"], rows_of(fit, "elasticity"))
    true_income = data.income * float(draws["multiplier"][0, 0]) ** data.self_employed
    hidden = 100 - 100 * data.income.sum() / true_income.sum()
    assert float(draws["shadow"][0, 0]) == pytest.approx(hidden)


@pytest.mark.slow
def test_anchored():
    data = bs.simulate.panel(16, 5, seed=0)
    data["year"] = 2000 + data.groupby("country").cumcount()
    reported = data.true_shadow * np.random.default_rng(1).lognormal(0, 0.1, len(data))
    data["value"] = reported.where(data.index < 60)
    causes, benchmarks = ["tax_time", "unemployment"], data[["country", "year", "value"]].dropna()
    fit = bs.Anchored(benchmarks, causes, extrapolation=0).fit(
        data, "country", "year", seed=SEED, progress=False
    )
    by_year = data.sort_values("year")
    draws = sampled(readable("anchored", by_year, causes, "value"))
    assert_alike(draws["shadow"], fit.shadow().loc[by_year.index])


@pytest.mark.slow
@pytest.mark.parametrize("name", [path.stem for path in sorted(MODELS.glob("*.py"))])
def test_each_runs_as_a_script(name, capsys, monkeypatch):
    monkeypatch.syspath_prepend(MODELS)
    runpy.run_path(str(MODELS / f"{name}.py"), run_name="__main__")
    assert "(simulated data)" in capsys.readouterr().out
