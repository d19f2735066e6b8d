"""What every estimator must do. One gets these tests by being listed in catalogue.py."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from example_models import examples
from helpers import SEED, assert_one_posterior, main_table

import bayes_shadow as bs
from bayes_shadow.catalogue import ESTIMATORS
from bayes_shadow.inference.parameters import prior_key
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.specification import named_columns, with_setting

EXAMPLES = {
    f"{name}{f'-{number + 1}' * bool(number)}": example
    for name in ESTIMATORS
    for number, example in enumerate(examples(name))
}
RUN = {"seed": SEED, "draws": 150, "chains": 2, "tune": 150, "progress": False}
FIGURES = ["mean", "sd", "lower", "upper"]
# Python's own mode, which needs no compiler.
PLAIN = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module", params=EXAMPLES)
def example(request):
    return EXAMPLES[request.param]


@pytest.fixture(scope="module")
def fit(example):
    return example.model.fit(*example[1:], **RUN)


@pytest.fixture(scope="module")
def generative(example):
    return example.model.build(*example[1:], form="generative")


def test_tables(fit, example):
    wide, narrow = main_table(fit), main_table(fit, 0.5)
    assert np.isfinite(wide[FIGURES]).all(axis=None)
    assert (wide.lower <= narrow.lower).all()
    assert (narrow.upper <= wide.upper).all()
    assert list(fit.parameters()) == ["parameter", "term", *FIGURES, "r_hat", "ess"]
    assert set(fit.checks().status) <= {"ok", "warn", "fail"}
    assert fit.sensitivity().verdict.notna().all()
    assert fit.runs().used.any()
    paper = fit.table()
    assert np.isfinite(paper[FIGURES]).all(axis=None)
    coefficients = paper.drop(["Estimate", "Shadow economy, % of GDP"], level=0, errors="ignore")
    printed = repr(fit)
    shown = [term for _, term in coefficients.index if f"\n  {term}  " in printed]
    more = re.search(r"has\s(\d+)\smore\scoefficient", printed)
    if posterior_of(fit).has_answer:
        assert shown
        assert len(shown) + int(more[1] if more else 0) >= len(coefficients)
    assert len(printed.splitlines()) <= 40
    assert max(map(len, printed.splitlines())) <= 100
    pd.testing.assert_frame_equal(fit.data, example.data)
    for text in (repr(fit), fit._repr_html_(), fit.plot().get_suptitle()):
        assert "simulated data" in text


def test_the_seed_settles_the_draws(example):
    first, again, other = (
        main_table(example.model.fit(*example[1:], **RUN | {"draws": 10, "seed": seed}))
        for seed in (SEED, SEED, SEED + 1)
    )
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert not first.equals(other)


def test_save_and_load(fit, tmp_path, no_compiling):
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.settings, repr(loaded)) == (fit.model, fit.settings, repr(fit))
    for table in (main_table, *(getattr(type(fit), name) for name in ("parameters", "priors"))):
        pd.testing.assert_frame_equal(table(loaded), table(fit))
    xr.testing.assert_equal(loaded.idata, fit.idata)


def test_saving_only_the_columns_in_use(example, tmp_path):
    model, data, unit, time = example
    data = data.assign(surname="Confidential", region="North")
    fit, path = model.fit(data, unit, time, **RUN | {"draws": 20}), tmp_path / "fit.nc"
    for columns, kept in (("used", set()), (["region"], {"region"})):
        fit.save(path, columns=columns)
        assert b"Confidential" not in path.read_bytes()
        loaded = bs.load(path)
        assert set(loaded.data) & {"surname", "region", "true_shadow"} == kept
        assert repr(loaded) == repr(fit)
    fit.save(path)
    assert b"Confidential" in path.read_bytes()


def test_a_prior_reaches_the_posterior(fit, example):
    """A prior of the same family needs no compiling, so the narrowed one is a normal."""
    table = fit.priors().merge(fit.parameters(), on=["parameter", "term"])
    normal = table[table.prior.str.match(r"Normal\([^)]*\)$") & (table.parameter != "loading")]
    if normal.empty:
        pytest.skip("no default prior is normal")
    row = normal.iloc[0]
    key, target = prior_key(row.parameter, row.term), row["mean"] + row.sd
    model = with_setting(example.model, {key: bs.Prior("Normal", mu=target, sigma=row.sd / 100)})
    refit = model.fit(*example[1:], **RUN | {"draws": 30})
    result = refit.priors().merge(refit.parameters(), on=["parameter", "term"]).loc[row.name]
    assert result.source == "user"
    assert result["mean"] == pytest.approx(target, abs=row.sd / 10)


def test_prior_draws_follow_the_table_of_priors(fit):
    prior, rows = fit.idata.prior, fit.priors().set_index("parameter")
    names = [name for name in prior.data_vars if name in rows.index and name != "loading"]
    assert names
    for name in names:
        draws = prior[name].values.reshape(prior.sizes["draw"], -1)
        below = (draws < rows.loc[[name], "median"].to_numpy()).mean(axis=0)
        np.testing.assert_allclose(below, 0.5, atol=0.15, err_msg=name)


def test_arviz_works_without_assembly(fit):
    import arviz as az
    import matplotlib.pyplot as plt

    if az.__version__.startswith("0."):
        pytest.skip("these functions are ArviZ 1's")
    tree, name = fit.idata, next(iter(fit.idata.prior.data_vars))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (terms,) = tree.log_likelihood.data_vars.values()
        # Leaving a value out makes it harder to predict.
        assert -np.inf < az.loo(tree).elpd < np.log(np.exp(terms).mean(("chain", "draw"))).sum()
        stacked = ["all_series"] if "all_series" in tree.observed_data else None
        for series, pit in az.loo_pit(tree, var_names=stacked).items():
            inside = np.abs(pit[pit.notnull()] - 0.5) < 0.25
            assert abs(inside.mean() - 0.5) < 0.05 + 2 / np.sqrt(inside.size), series
        az.plot_ppc_dist(tree, num_samples=5)
        az.plot_trace(tree, var_names=[name])
        az.plot_prior_posterior(tree, var_names=[name])
    plt.close("all")


def test_bad_input(example, no_compiling):
    model, data, unit, time = example
    used = set(data) & set(map(str, pd.core.common.flatten(named_columns(model))))
    name = min(used)
    for spoilt, message in (
        (data.drop(columns=name), f"no column '{name}'"),
        (data.assign(**{name: [np.inf, *data[name][1:]]}), "infinite in row 0"),
        (data.assign(**{name: ["n/a?", *data[name][1:]]}), "not numeric"),
        (data.head(0), "no rows"),
        (data.to_dict(), "must be a pandas DataFrame"),
    ):
        with pytest.raises(bs.InputError, match=message):
            model.fit(spoilt, unit, time)
    with pytest.raises(bs.InputError, match="draws=0"):
        model.fit(data, unit, time, draws=0)
    with pytest.raises(bs.InputError, match="form='paper'"):
        model.build(data, unit, time, form="paper")
    with pytest.raises(bs.InputError, match="unknown"):
        with_setting(model, {"no_such": bs.Prior("Normal", sigma=1)}).fit(data, unit, time)
    with pytest.raises(AttributeError, match="immutable"):
        model.anything = 1


def test_the_generative_form_is_plain_pymc(generative, example):
    import pymc as pm

    if getattr(example.model, "errors", None) == "flexible":
        # PyMC has no distribution for those errors. The paper's own model needs none.
        generative = example.model.replace(errors="normal").build(*example[1:], form="generative")
    assert generative.observed_RVs
    is_switching = isinstance(example.model, bs.SwitchingRegression)
    # That one restricts the switching regression's prior, and holds no likelihood.
    expected = ["overspending"] if "correlation" in generative.named_vars and is_switching else []
    assert [potential.name for potential in generative.potentials] == expected
    for variable in generative.basic_RVs:
        assert "Custom" not in type(variable.owner.op).__name__
        assert variable.ndim == len(generative.named_vars_to_dims.get(variable.name, ()))
    assert "->" in pm.model_to_graphviz(generative).source


def test_pymcs_tools_work_on_the_generative_form(generative, example, tmp_path):
    import pymc as pm

    (estimate,) = {"shadow", "index"} & {item.name for item in generative.deterministics}
    observed = [variable.name for variable in generative.observed_RVs]
    drawn = pm.sample_prior_predictive(12, generative, random_seed=SEED, **PLAIN)
    assert all(np.isfinite(drawn.prior_predictive[name]).all() for name in observed)
    assert drawn.prior[estimate].std("draw").max() > 0

    # Draws from the prior stand in for a posterior here; `make test-forms` samples it.
    drawn["posterior"] = drawn.prior
    quiet = {"model": generative, "progressbar": False, **PLAIN}
    assert set(observed) <= set(pm.sample_posterior_predictive(drawn, **quiet).posterior_predictive)
    terms = pm.compute_log_likelihood(drawn, **quiet).log_likelihood
    assert all(np.isfinite(terms[name]).all() for name in observed)
    result = example.model.from_draws(drawn, *example[1:])
    result.save(tmp_path / "draws.nc", columns="used")
    loaded, table = bs.load(tmp_path / "draws.nc"), main_table(result)
    assert repr(loaded) == repr(result)
    pd.testing.assert_frame_equal(main_table(loaded), table)
    first = drawn.prior[estimate].mean(("chain", "draw")).values.ravel()
    np.testing.assert_allclose(table["mean"][: len(first)], first)

    values = {item.name: drawn.prior[item.name].values[0, 0] for item in generative.free_RVs}
    values |= {name: drawn.prior_predictive[name].values[0, 0] for name in observed}
    np.testing.assert_allclose(
        pm.draw(pm.do(generative, values)[estimate], mode="FAST_COMPILE"),
        drawn.prior[estimate][0, 0],
    )
    name = generative.free_RVs[0].name
    assert name in {item.name for item in pm.observe(generative, {name: values[name]}).observed_RVs}


@pytest.mark.forms
def test_both_forms_give_one_posterior(example):
    assert_one_posterior(*example)
