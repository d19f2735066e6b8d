from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import CDA, HYBRID, INDEX, QUICK, SEED

import bayes_shadow as bs
from bayes_shadow.cli import main
from bayes_shadow.estimators.currency_demand.estimator import CurrencyDemandSteps
from bayes_shadow.inference.compiler import compiled
from bayes_shadow.specification import priors_of, steps_of, with_setting

GRID = {
    "natural_level": [1.0, 3.0],
    "coefficient[tax_time]": [bs.Prior("HalfNormal", sigma=s) for s in (1e-4, 1)],
}


@pytest.fixture(scope="module")
def swept(simulated):
    return bs.sweep(CDA, simulated, GRID, **QUICK)


@pytest.fixture
def fitted(monkeypatch):
    """The models that were fitted."""
    models, run = [], CurrencyDemandSteps.record
    monkeypatch.setattr(
        CurrencyDemandSteps,
        "record",
        lambda self, *rest: models.append(self.model) or run(self, *rest),
    )
    return models


def test_a_row_is_the_fit_of_its_setting(swept, data):
    table = swept.table()
    assert list(table)[:2] == list(GRID)
    assert list(table.natural_level) == [1, 1, 3, 3]
    fit = CDA.replace(
        natural_level=3, priors={"coefficient[tax_time]": GRID["coefficient[tax_time]"][0]}
    ).fit(data, **QUICK)
    figures = ["mean", "lower", "upper"]
    np.testing.assert_allclose(table.loc[2, figures].astype(float), fit.average().loc[0, figures])
    np.testing.assert_allclose(swept.paths().query("setting == 2")[figures], fit.shadow()[figures])
    assert swept.influence().iloc[0][["key", "range"]].tolist() == [
        "natural_level",
        pytest.approx(2),
    ]


def test_one_countrys_rows_are_those_of_a_refit(swept, data):
    priors = {"coefficient[tax_time]": GRID["coefficient[tax_time]"][0]}
    fit, given = (
        CDA.replace(natural_level=3, priors=priors).fit(data, **QUICK),
        CDA.fit(data, **QUICK),
    )
    country, last = "Simulated 03", data.quarter.iloc[-1]
    figures = ["mean", "lower", "upper"]
    for chosen in ({"unit": country}, {"time": last}, {"unit": country, "time": last}):
        row, expected = swept.table(**chosen).loc[2], fit.average(**chosen).iloc[0]
        np.testing.assert_allclose(row[figures].astype(float), expected[figures].astype(float))
        assert row.change == pytest.approx(expected["mean"] - given.average(**chosen)["mean"][0])
    two = [country, "Simulated 04"]
    row = swept.table(two).loc[2]
    assert row["mean"] == pytest.approx(fit.average(two)["mean"][0])
    assert np.isnan(row.lower)
    assert swept.influence(country, last).set_index("key")["range"][
        "natural_level"
    ] == pytest.approx(2)
    assert country in swept.plot_tornado(country).axes[0].get_xlabel()
    assert "Simulated" in swept.plot_specification_curve(country, last).axes[0].get_ylabel()
    with pytest.raises(bs.InputError, match="Atlantis"):
        swept.table("Atlantis")


def test_the_printed_form_opens_with_the_answer(swept):
    opening, means = " ".join(repr(swept).split()), swept.table()["mean"]
    assert opening.startswith(
        f"Across 4 settings, the estimate ranges from {means.min():.2f} to {means.max():.2f}"
    )
    assert "to natural_level: changing that from 1.0 to 3.0 raises it by 2.00." in opening


def test_plots(swept):
    assert swept.plot_tornado().axes[0].patches[0].get_width() == pytest.approx(2)
    points = swept.plot_specification_curve().axes[0].collections[1].get_offsets()[:, 1]
    np.testing.assert_allclose(points, np.sort(swept.table()["mean"]))
    assert len(swept.plot_paths("Simulated 02").axes[0].lines) == 4


def test_settings_share_a_compilation(cda_fit, data, monkeypatch):
    monkeypatch.setattr(compiled, "_compile", None)
    grid = {"signs": ["free"], "controls": [["inflation"]], "leave_out": ["Simulated 01"]}
    assert "error" not in set(
        bs.sweep(CDA, data, grid, combine="one_at_a_time", **QUICK).table().status
    )


def test_a_hybrid_passes_keys_to_its_first_stage(data):
    grid = {
        "natural_level": [5.0],
        "prior_strength": [0.1],
        "loading[excess_cash]": [bs.Prior("Normal", mu=1, sigma=1)],
    }
    table = bs.sweep(HYBRID, data, grid, combine="one_at_a_time", **QUICK).table()
    np.testing.assert_allclose(table.change, [5 - 1.95, 0, 0], atol=0.1)


def test_leaving_out_a_country_finds_the_one_that_matters(data):
    data = data.head(5 * 24).copy()
    data.loc[data.country == "Simulated 04", "tax_time"] -= 2000
    table = bs.sweep(CDA, data, {"leave_out": "each"}, **QUICK).table()
    assert (len(table), table.leave_out[table.change.abs().idxmax()]) == (5, "Simulated 04")


def test_a_failed_setting_costs_no_other(data, monkeypatch):
    run = CurrencyDemandSteps.record
    monkeypatch.setattr(
        CurrencyDemandSteps,
        "record",
        lambda self, *rest: run(self, *rest) if self.model.controls else 1 / 0,
    )
    with pytest.warns(bs.CheckWarning, match="2 setting"):
        table = bs.sweep(CDA, data, {"controls": [["absent"], [], ["inflation"]]}, **QUICK).table()
    assert list(table["mean"].isna()) == list(table.status == "error") == [True, True, False]
    assert "no column 'absent'" in table.message[0]


def test_resumes_and_never_reuses_a_stale_result(data, swept, tmp_path, fitted, monkeypatch):
    run = CurrencyDemandSteps.record

    def interrupted(self, *rest):
        if len(fitted) == 3:
            raise KeyboardInterrupt
        return run(self, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(CurrencyDemandSteps, "record", interrupted)
        with pytest.raises(KeyboardInterrupt):
            bs.sweep(CDA, data, GRID, folder=tmp_path, **QUICK)
    next(tmp_path.iterdir()).write_text("{damaged")
    resumed = bs.sweep(CDA, data, GRID, folder=tmp_path, **QUICK)
    assert len(fitted) == 3 + 3
    pd.testing.assert_frame_equal(resumed.paths(), swept.paths())
    one = {key: values[:1] for key, values in GRID.items()}
    changed = data.assign(cash_m1=data.cash_m1 + 1e-9)
    for table, settings, refits in (
        (data, {}, 0),
        (changed, {}, 2),
        (data, {"seed": SEED + 1}, 2),
        (data, {"prob": 0.5}, 2),
    ):
        fitted.clear()
        bs.sweep(CDA, table, one, folder=tmp_path, **QUICK | settings)
        assert len(fitted) == refits


def test_threads_give_the_serial_result(swept, data):
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(
            bs.sweep(CDA, data, GRID, executor=threads, **QUICK).table(), swept.table()
        )


def test_a_dask_cluster_gives_the_serial_result(swept, data):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        spread = bs.sweep(CDA, data, GRID, executor=client.get_executor(), **QUICK)
    pd.testing.assert_frame_equal(spread.paths(), swept.paths())


@pytest.mark.parametrize("model", [CDA, HYBRID], ids=["cda", "hybrid"])
@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "grid is empty"),
        ({"errors": []}, "one or more values"),
        ({"errors": "iid"}, "one or more values"),
        ({"error": ["iid"]}, "Did you mean 'errors'"),
        ({"errors": ["iid", "ar9"]}, "'ar9' is unknown"),
        ({"coefficient[tax]": [bs.Prior("Normal", sigma=1)]}, "prior key .* is unknown"),
        ({"coefficient[tax_time]": [bs.Prior("Normal", mu=-9, sigma=0.1)]}, "puts no weight"),
        ({"leave_out": ["Narnia"]}, "not a country in the data"),
    ],
)
def test_a_bad_grid_is_refused_before_the_first_fit(model, data, grid, message, no_compiling):
    with pytest.raises(bs.InputError, match=message):
        bs.sweep(model, data, grid, **INDEX)


def test_command_line(tmp_path, data):
    study = 'unit = "country"\ntime = "quarter"\ncash_ratio = "cash_m1"\n'
    study += 'determinants = { tax_time = "+" }\n'
    grid = '[grid]\nnatural_level = [1, { family = "Gamma", mu = 4, sigma = 0.1 }]'
    (tmp_path / "study.toml").write_text(study + grid)
    data.to_csv(tmp_path / "data.csv", index=False)
    files = [str(tmp_path / "study.toml"), "--data", str(tmp_path / "data.csv")]
    assert main(["sweep", *files, "--out", str(tmp_path), "--draws", "100"]) == 0
    assert np.diff(pd.read_csv(tmp_path / "sweep.csv")["mean"]) == pytest.approx(3, abs=0.05)
    assert (tmp_path / "tornado.png").exists()


def test_comparison_finds_the_regressor_that_matters_and_averages():
    # With a dozen countries, the regressor's lead is within the scores' Monte Carlo error.
    data = bs.simulate.panel(30, 24, seed=0)
    data["noise"] = np.random.default_rng(0).normal(size=len(data))
    data.loc[3, "noise"] = np.nan
    models = CDA.replace(controls=[*CDA.controls, "noise"]).subsets(["rule_of_law", "noise"])
    with pytest.warns(bs.DataWarning, match="1 rows that only some"):
        comparison = bs.compare(models, data, **QUICK | {"draws": 1000})
    weight = comparison.table().set_index("model").weight
    assert repr(comparison).startswith(f"The model {weight.index[0]!r} predicts best")
    assert weight[["all", "without noise"]].sum() > 0.9
    assert min(weight["all"], weight["without noise"]) > 0.05
    assert len(comparison.plot(list(data.country.unique()[:12])).axes) == 12

    two = {name: models[name] for name in ("all", "without rule_of_law")}
    mixed = bs.compare(two, data, weights="equal", **QUICK).shadow()
    first, second = (model.fit(data, **QUICK).shadow() for model in two.values())
    np.testing.assert_allclose(mixed["mean"], (first["mean"] + second["mean"]) / 2, atol=0.25)
    expected = (first.sd**2 + second.sd**2) / 2 + (first["mean"] - second["mean"]) ** 2 / 4
    np.testing.assert_allclose(mixed.sd**2, expected, rtol=0.3)


def test_models_of_different_variables_do_not_compare(data):
    with pytest.raises(bs.InputError, match="different variables"):
        bs.compare(
            [CDA, CDA.replace(cash_ratio="other")], data.assign(other=data.cash_m1 / 2), **QUICK
        )


DIRECT = {"electricity": ["unemployment"]}
MORE_DIRECT = {"electricity": ["unemployment", "tax_time"]}
ONE_EFFECT = "direct[electricity ~ unemployment]"
ITS_TREND = "direct[electricity ~ linear trend]"
TANZI = bs.Tanzi("currency", {"tax": "+"}, "gdp", best={"tax": 0}, trend="quadratic")
JOINT = bs.Joint(CDA.replace(trend=True), HYBRID.indicators, direct=DIRECT)
WITH_TREND = HYBRID.replace(cda=CDA.replace(trend=True), direct=DIRECT)
MIMIC = bs.Mimic(
    ["unemployment", "tax_time"], ["cash_m1", "electricity", "inflation"], direct=DIRECT
)
SWITCHING = bs.SwitchingRegression("consumption", "income", ["age"], ["self_employed", "female"])


@pytest.mark.parametrize(
    ("model", "key", "setting", "stays"),
    [
        (TANZI, "trend[linear]", {"trend": True}, True),
        (TANZI, "trend[quadratic]", {"trend": "quadratic"}, True),
        (TANZI, "trend[quadratic]", {"trend": True}, False),
        (TANZI, "trend", {"trend": False}, False),
        (MIMIC, ONE_EFFECT, {"direct": MORE_DIRECT}, True),
        (MIMIC, "direct", {"direct": None}, False),
        (JOINT, ONE_EFFECT, {"direct": MORE_DIRECT}, True),
        (JOINT, ONE_EFFECT, {"direct": None}, False),
        (JOINT, "direct", {"direct": None}, True),
        (WITH_TREND, ONE_EFFECT, {"direct": MORE_DIRECT}, True),
        (WITH_TREND, ITS_TREND, {"direct": None}, True),
        (WITH_TREND, "direct", {"direct": None, "trend": False}, False),
        (SWITCHING, "selection[self_employed]", {"selection": ["self_employed"]}, True),
        (SWITCHING, "selection[female]", {"selection": ["self_employed"]}, False),
        (SWITCHING, "selection", {"selection": []}, True),
    ],
)
def test_a_prior_named_as_a_swept_argument_stays_while_its_term_does(
    simulated, model, key, setting, stays
):
    prior = bs.Prior("Normal", mu=0, sigma=0.123)
    swept = with_setting(model.replace(priors={key: prior}), setting)
    assert dict(priors_of(swept)) == ({key: prior} if stays else {})
    # A design refuses a prior for a term that it lacks.
    if model is SWITCHING:
        swept.priors(bs.simulate.survey(400, seed=0))
    elif model is TANZI:
        swept.priors(bs.simulate.currency_economy(1, 40, seed=0), time="year")
    else:
        steps_of(swept).design(simulated, **INDEX)
