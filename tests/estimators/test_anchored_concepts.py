"""The anchored model with an informal sector and an underground part."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from concept_data import CAUSES, INDEX, simulate
from helpers import MODELS, SEED, check, evaluate
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

import bayes_shadow as bs
from bayes_shadow.data.panel import read_panel
from bayes_shadow.estimators.anchored.missing_causes import filled
from bayes_shadow.estimators.anchored.paths import unit_paths
from bayes_shadow.inference.compiler import Compiled
from bayes_shadow.specification import steps_of
from bayes_shadow.study import read_study

RUN = {**INDEX, "seed": SEED, "draws": 300, "chains": 2, "tune": 300, "progress": False}
CONCEPTS = ["total", "informal_sector", "underground"]


@pytest.fixture(scope="module")
def world():
    return simulate(70, 12, 45, 0)


@pytest.fixture(scope="module")
def fit(world):
    return bs.Anchored(world[1], CAUSES).fit(world[0], **RUN)


@pytest.fixture(scope="module")
def mixed():
    """Five countries, of which the first has every kind of figure, from two sources."""
    data, given = simulate(5, 6, 5, 1)
    rows = [
        (1996, 30, "total", "gdp", "a"),
        (1999, 33, "total", "gva", "a"),
        (1999, 28, "informal_economy", "gdp", "b"),
        (1997, 20, "informal_sector", "gdp", "a"),
        (2000, 9, "underground", "gdp", "a"),
        (2000, 12, "informal_sector_nonfarm", "gdp", "b"),
        (2001, 13, "informal_sector_nonfarm", "gdp", "b"),
    ]
    figures = pd.DataFrame(rows, columns=["time", "value", "concept", "denominator", "source"])
    rest = given[given.unit != "Simulated 000"].assign(source="a")
    return data, bs.Anchored(pd.concat([figures.assign(unit="Simulated 000"), rest]), CAUSES)


def logit_measured(concept, eta):
    informal = expit(eta[0])
    underground = expit(eta[1]) * (1 - informal)
    if concept.startswith("informal_sector"):
        return logit(informal)
    return logit(underground if concept == "underground" else informal + underground)


def dense_distributions(data, model, v):
    """By country: the logit figures with their mean, and the covariance of drifts and figures.

    The figures' slopes in the drifts are taken numerically.
    """
    x = data[list(CAUSES)] - data[list(CAUSES)].mean()
    gaps = dict(
        zip(
            ["underground", "informal_economy", "informal_sector_nonfarm"],
            v["scope_gap"],
            strict=False,
        )
    )
    own_sd = {"underground": 0.1, "informal_economy": 0.2, "informal_sector_nonfarm": 0.3}
    for k, (unit, rows) in enumerate(model.benchmarks.groupby("unit")):
        country_x = x[data.country == unit].to_numpy()
        level = v["intercept"] + v["cause"].reshape(2, -1) @ country_x.mean(axis=0)
        level = level + v["country_effect"][2 * k : 2 * k + 2]
        eta = (
            level[:, None] + v["movement"].reshape(2, -1) @ (country_x - country_x.mean(axis=0)).T
        ).ravel()

        def figures(eta, rows=rows):
            at = eta.reshape(2, -1)[:, rows.time.astype(int) - 1996].T
            return np.array(
                [
                    logit_measured(c, e) + gaps.get(c, 0)
                    for c, e in zip(rows.concept, at, strict=True)
                ]
            )

        slopes = np.array([figures(eta + h) - figures(eta - h) for h in 1e-5 * np.eye(12)]).T / 2e-5
        lags = np.abs(np.arange(6)[:, None] - np.arange(6))
        both = np.vstack([np.eye(12), slopes])
        centred = (np.eye(6) - 1 / 6) @ v["persistence"] ** lags @ (np.eye(6) - 1 / 6)
        covariance = both @ np.kron(np.diag(v["drift_variance"]), centred) @ both.T
        source, concept = (rows[name].to_numpy(str) for name in ("source", "concept"))
        lasting = v["source_variance"] + (concept[:, None] == concept) * np.array(
            [own_sd.get(c, 0) ** 2 for c in concept]
        )
        covariance[12:, 12:] += (source[:, None] == source) * lasting + v[
            "error_variance"
        ] * np.eye(len(rows))
        observed = logit(rows.value * np.where(rows.denominator == "gva", 0.9, 1) / 100)
        yield eta, observed.to_numpy(), figures(eta), covariance


def point_of(data, model):
    built = model.build(data, **INDEX)
    return evaluate(
        built, ["likelihood", "country_effect", *steps_of(model).design(data, **INDEX).parameters]
    )


def test_likelihood_equals_a_dense_one(mixed):
    values = point_of(*mixed)
    dense = sum(
        stats.multivariate_normal(mean, covariance[12:, 12:]).logpdf(observed)
        for _, observed, mean, covariance in dense_distributions(*mixed, values)
    )
    assert values["likelihood"] == pytest.approx(dense)


def test_the_gradient_equals_differences(mixed):
    data, model = mixed
    code = Compiled(steps_of(model).program(steps_of(model).design(data, **INDEX)))
    point = np.random.default_rng(0).normal(0, 0.5, code.size)
    steps = 1e-5 * np.eye(code.size)
    slopes = [
        (code.log_density(point + h)[0] - code.log_density(point - h)[0]) / 2e-5 for h in steps
    ]
    np.testing.assert_allclose(code.log_density(point)[1], slopes, rtol=1e-4, atol=1e-5)


def test_paths_follow_the_dense_conditional_normal(mixed):
    data, model = mixed
    values = point_of(data, model)
    eta, observed, mean, covariance = next(dense_distributions(data, model, values))
    gain = covariance[:12, 12:] @ np.linalg.inv(covariance[12:, 12:])
    draws = {k: np.tile(v, (20_000, 1)) for k, v in values.items() if k != "likelihood"}
    result = unit_paths(steps_of(model).design(data, **INDEX), draws, 0).logits(
        np.random.default_rng(SEED)
    )
    spread = covariance[:12, :12] - gain @ covariance[12:, :12]
    error = np.sqrt(spread.diagonal().max() / 20_000)
    np.testing.assert_allclose(
        result.mean(axis=2).ravel(), eta + gain @ (observed - mean), atol=5 * error
    )
    np.testing.assert_allclose(np.cov(result.reshape(12, -1)), spread, atol=0.05 * spread.max())


@pytest.mark.end_to_end
def test_each_concept_is_recovered_and_the_parts_add_up(fit, world):
    # All countries share the slopes' error, so one world's coverage has an sd of 11 points.
    others = [simulate(70, 12, 45, seed) for seed in (1, 2, 3)]
    fits = [(world[0], fit)]
    fits += [(data, bs.Anchored(given, CAUSES).fit(data, **RUN)) for data, given in others]
    for concept in CONCEPTS:
        table = pd.concat([estimate.shadow(concept=concept) for _, estimate in fits])
        truth = np.concatenate([data[f"true_{concept}"] for data, _ in fits])
        assert ((table.lower < truth) & (truth < table.upper)).mean() > 0.75
        estimate = fit.shadow(concept=concept)["mean"]
        assert stats.spearmanr(estimate, world[0][f"true_{concept}"]).statistic > 0.7
    with pytest.warns(bs.DataWarning, match="estimated from income, corruption"):
        draws = fit.draws(600)
    np.testing.assert_allclose(draws.informal_sector + draws.underground, draws.total)
    assert (draws[CONCEPTS] > 0).all(axis=None)
    np.testing.assert_allclose(draws.groupby(["unit", "time"]).total.mean(), fit.shadow()["mean"])


def test_value_added_is_converted(world, no_compiling):
    data, given = world
    converted = given.assign(value=given.value * np.where(given.denominator == "gva", 0.9, 1))
    first, second = (
        steps_of(bs.Anchored(figures, CAUSES)).design(data, **INDEX).benchmarks
        for figures in (given, converted.drop(columns="denominator"))
    )
    assert all(np.allclose(first[k].value, second[k].value) for k in first)


def test_rows_without_a_cause_are_kept_flagged_and_less_sure(world):
    data, given = world
    noisy = data.assign(income=data.income + np.random.default_rng(0).normal(0, 0.3, len(data)))
    late, never = (
        (noisy.country == "Simulated 060") & (noisy.year > 2001),
        noisy.country == "Simulated 061",
    )
    causes = CAUSES | {"size": None}
    noisy["size"] = np.random.default_rng(1).normal(size=len(data))
    holed = noisy.assign(income=noisy.income.mask(late | never))
    whole, result = (
        bs.Anchored(given, causes).fit(table, **RUN).shadow() for table in (noisy, holed)
    )
    assert list(result.flag.str.contains("carried_forward")) == list(late)
    assert list(result.flag.str.contains("cause_imputed")) == list(never)
    widening = np.log(result.upper / result.lower) / np.log(whole.upper / whole.lower)
    assert widening[late].iloc[-1] > 1.15
    assert widening[never].mean() > 1.1


@given(st.sets(st.integers(0, 19), min_size=2))
def test_a_filled_cause_is_a_random_walk_given_its_known_values(known):
    years, seen = np.arange(20.0), sorted(known)
    values = np.random.default_rng(0).normal(size=20).cumsum()
    panel = read_panel(pd.DataFrame({"year": 2000 + years}), None, "year")
    result = filled(panel, np.where(np.isin(years, seen), values, np.nan)[:, None])
    walk = 1e6 + np.minimum.outer(years, years)
    gain = walk[:, seen] @ np.linalg.inv(walk[np.ix_(seen, seen)])
    step = np.mean(np.diff(values[seen]) ** 2 / np.diff(seen))
    np.testing.assert_allclose(result.values[:, 0], gain @ values[seen], atol=1e-3)
    np.testing.assert_allclose(
        result.sd[:, 0] ** 2 / step, np.diag(walk - gain @ walk[seen]), atol=2e-3
    )


def test_one_country_and_one_concept_say_what_they_can(world):
    rows = world[0].query("country == 'Simulated 000'")
    given = rows.iloc[::2].assign(value=rows.true_total, concept="total")[
        ["year", "value", "concept"]
    ]
    fit = bs.Anchored(given, CAUSES).fit(rows, **RUN)
    assert "level" in check(fit, "unmeasured_parts").affects
    assert check(fit, "unmeasured_parts").status == "warn"
    assert np.abs(np.log(fit.shadow()["mean"] / rows.true_total)).max() < 0.3
    assert "simulated data" in repr(fit.country("Simulated 000"))


def test_it_does_what_other_fits_do_for_each_concept(fit, world, tmp_path):
    data, unit = world[0], "Simulated 003"
    fit.save(tmp_path / "fit.nc")
    loaded, rows = bs.load(tmp_path / "fit.nc"), data[data.country == unit]
    for concept in CONCEPTS:
        table = fit.shadow(concept=concept, unit=unit)
        pd.testing.assert_frame_equal(loaded.shadow(concept=concept, unit=unit), table)
        again = fit.predict(rows, concept=concept)
        assert (np.abs(again["mean"] - table["mean"]) < 0.25 * table.sd).all()
        assert fit.uncertainty(unit, concept=concept).share.sum() == pytest.approx(100)
        parts = fit.contributions(unit, concept=concept).set_index("term")["mean"]
        assert parts["total"] == pytest.approx(table["mean"].mean())
        measured = fit.shadow(concept=concept, unit=unit, kind="measured")
        assert (measured.sd / measured["mean"]).mean() > (table.sd / table["mean"]).mean()
    scored = fit.against(world[1], concept="informal_sector").predictions()
    assert len(scored) == (world[1].concept == "informal_sector").sum()


def test_a_causes_part_in_a_change_is_what_holding_it_still_would_undo(fit, world):
    rows = world[0].query("country == 'Simulated 060'")
    first, last = rows.year.min(), rows.year.max()
    for concept in CONCEPTS:
        parts = fit.contributions("Simulated 060", last, since=first, concept=concept)
        parts = parts.set_index("term")
        assert parts["mean"][:-1].sum() == pytest.approx(parts["mean"]["total"])
        assert (parts.loc[["at average causes", "own official figures"]].abs() < 1e-9).all(
            axis=None
        )
        for cause in CAUSES:
            still = rows.assign(**{cause: rows[cause].iloc[0]})
            with pytest.warns(bs.CheckWarning, match="not causal"):
                undone = fit.predict(rows, baseline=still, concept=concept).iloc[-1]
            slack = 0.3 * undone.sd + 0.15 * abs(undone["mean"])
            assert parts["mean"][cause] == pytest.approx(undone["mean"], abs=slack)


def test_own_figures_account_for_what_the_causes_miss(fit, world):
    """Without its figures, a country would be where `kind="fitted"` puts it."""
    units = world[1].unit.unique()[:15]
    own = [fit.contributions(unit).set_index("term")["mean"] for unit in units]
    gaps = [
        fit.average(unit)["mean"][0] - fit.average(unit, kind="fitted")["mean"][0] for unit in units
    ]
    own, scale = pd.DataFrame(own), np.std(gaps)
    assert np.abs(own["own official figures"] - gaps).mean() < 0.25 * scale
    assert own["unexplained"].abs().max() < 0.1 * scale


def test_heavy_tails_are_students_t_in_the_sampler_and_in_the_paths(mixed, world):
    data, model = mixed
    standard = np.random.default_rng(0).normal(0, 2, 10)
    built = model.replace(heavy_tails=True).build(data, **INDEX)
    at_four = {built["degrees_of_freedom"]: [4.0]}
    density = pm.logp(built["country"], standard).eval(at_four, mode="FAST_COMPILE")
    unit_variance = stats.t(4, scale=1 / stats.t(4).std())
    np.testing.assert_allclose(density, unit_variance.logpdf(standard), rtol=1e-6)

    design = steps_of(bs.Anchored(world[1], CAUSES, heavy_tails=True)).design(world[0], **INDEX)
    rng = np.random.default_rng(SEED)
    draws = {name: p.sample(rng, (20_000,)) for name, p in design.parameters.items()}
    draws["degrees_of_freedom"][:] = 4
    effects = unit_paths(design, draws, 60).parts(rng)["country effect"][:, 0]
    standardised = effects / np.sqrt(draws["country_variance"].T)
    assert stats.kstest(standardised.ravel(), unit_variance.cdf).statistic < 0.015
    with pytest.raises(bs.InputError, match="needs benchmarks with a column 'concept'"):
        bs.Anchored(
            world[1].query("concept == 'total'").drop(columns="concept"), CAUSES, heavy_tails=True
        )


def test_a_small_underground_economy_is_not_taken_for_a_fraction(world):
    small = {"unit": "Simulated 060", "time": 2000, "value": 0.6, "source": "small"}
    for concept, is_doubted in (("underground", False), ("total", True)):
        given = pd.concat([world[1], pd.DataFrame([small | {"concept": concept}])])
        cautions = steps_of(bs.Anchored(given, CAUSES)).design(world[0], **INDEX).cautions
        assert any("look like fractions" in text for text in cautions) == is_doubted


def test_held_out_scores_are_by_concept_and_include_changes(fit):
    table = fit.validate(folds=2, income="corruption", progress=False).table()
    error = table.set_index(["test", "concept", "model"]).error.sort_index()
    held = error["countries held out"]
    assert held["informal_sector", "anchored"] < held["informal_sector", "the mean"]
    changes = error["changes in countries held out", "any"]
    assert changes["anchored"] == pytest.approx(changes["no change"], rel=0.3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            {"concept": "informal sectr"},
            "concept 'informal sectr' in row 3.*mean 'informal_sector'",
        ),
        ({"concept": None}, "unknown concept '' in row 3"),
        ({"denominator": "gpd"}, "denominator 'gpd' in row 3.*mean 'gdp'"),
        ({"denominator": "nonfarm_gva"}, "'nonfarm_gva' in row 3"),
        ({"unit": "Polnad"}, "'Polnad', not found in the data, in their row 3.*mean 'Poland'"),
        ({"value": 15.0}, "part above its total in row 3.*15% of GDP in Poland 2013.*14.5%"),
    ],
)
def test_bad_benchmarks_name_the_row_and_the_nearest_choice(row, message, no_compiling):
    rows = [
        {"unit": code, "time": 2013, "value": 14.5, "concept": "total"}
        for code in ("POL", "ITA", "PER")
    ]
    rows.append({"unit": "Poland", "time": 2013, "value": 5.0, "concept": "Underground"} | row)
    with pytest.raises(bs.InputError, match=message):
        bs.Anchored(pd.DataFrame(rows), ["price_level"]).fit(
            bs.examples.penn_world_table(), "iso3", "year"
        )


def test_the_example_study_uses_concepts_and_reports_what_it_leaves_out():
    if not (MODELS.parent / "bayes_shadow").exists():
        pytest.skip("It reads its benchmarks from the checkout.")
    with pytest.warns(bs.DataWarning, match="31 benchmark.s. measure only illegal"):
        priors = read_study(MODELS / "world.toml").model.priors(
            bs.examples.penn_world_table(), "iso3", "year"
        )
    assert "informal_sector: price_level" in set(priors.term)
