"""The world estimate against official figures that it has not seen.

`held_out` prints the shipped scores, with each bundled country left out in turn, and `outside`
those on countries that only direct_evidence.csv has. `alternatives` scores other specifications,
and `simulated` gives the coverage of a known truth. ship_world.py makes the estimate.
"""

import sys

import concept_data
import numpy as np
import pandas as pd
import real_data
from harness import on_two_cores, print_means
from real_data import outside_data
from scipy import stats
from scipy.special import expit, logit

import bayes_shadow as bs
from bayes_shadow.data.concepts import CONCEPTS
from bayes_shadow.estimators.anchored import holdout
from bayes_shadow.estimators.anchored.paths import unit_paths
from bayes_shadow.published import recipe
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.scores import measures

SEED = 2026
INCOME = "gdp_pc_ppp_2021"
EVIDENCE = {
    "total": ["noe_total"],
    "informal_sector": [
        "noe_informal",
        "informal_sector_output",
        "informal_national_accounts_africa",
    ],
}


def causes():
    """Without the values that the file itself marks as suspect."""
    if (path := outside_data("world_causes.csv")) is None:
        return None
    data = pd.read_csv(path)
    for name in recipe.CAUSES:
        data[name] = data[name].mask(data.suspect.str.contains(name, na=False))
    return data


def refit(**settings):
    model, panel = recipe.world_model(), recipe.world_panel(causes())
    return model.fit(panel, "iso3", "year", progress=False, **{"seed": SEED} | settings)


def without_own_figures(fit):
    """Each country as the model predicts it when it is not given that country's figures.

    It returns the informal sector that the causes imply, and the scores. Each country is held out
    alone, so that they do not depend on how folds fall.
    """
    posterior = posterior_of(fit)
    names, values = posterior.panel.unit_names, posterior.values()

    def informal(design, draws, number):
        return 100 * expit(unit_paths(design, draws, number).fitted()[0].mean())

    shares = {name: informal(posterior.design, values, k) for k, name in enumerate(names)}

    def predicted(design, rest, held, draws, *arguments):
        if len(left_out := design.keeping(held).benchmarks) == 1:
            shares.update({names[number]: informal(rest, draws, number) for number in left_out})
        return holdout.predicted(design, rest, held, draws, *arguments)

    posterior.predicted = predicted
    scores = fit.validate(folds=1000, income=INCOME, progress=False)
    return pd.Series(shares, name="informal_sector").rename_axis("iso3"), scores


def alternatives():
    """In ten folds, and with another seed than the shipped scores."""
    if (data := causes()) is None:
        return
    panel, model = recipe.world_panel(data), recipe.world_model()
    # The two panels define the ratio differently, so each is taken less its own mean.
    ratios = [
        rows[["iso3", "year"]].assign(cash=np.log(rows.cash_m1) - np.log(rows.cash_m1).mean())
        for rows in (real_data.world_panel(), real_data.recent_panel())
    ]
    panel = panel.merge(pd.concat(ratios).dropna(), how="left")
    panel["mean_cash"] = panel.groupby("iso3").cash.transform("mean")
    heavy = model.replace(priors={"degrees_of_freedom": bs.Prior("Normal", mu=4, sigma=0.01)})
    tried = {
        "as shipped": model,
        "normal effects": model.replace(heavy_tails=False),
        "four degrees of freedom": heavy,
        "with cash as an indicator": heavy.replace(indicators=["cash"]),
        "with cash as a cause": heavy.replace(causes=dict(model.causes) | {"mean_cash": "+"}),
    }
    for name, other in tried.items():
        fit = other.fit(panel, "iso3", "year", seed=7, draws=300, chains=2, progress=False)
        table = fit.validate(income=INCOME, progress=False).table()
        table = table.query("model == 'anchored' and test == 'countries held out'")
        print(name, table.round(2).to_string(), sep="\n", flush=True)


def held_out():
    print(bs.world().scores().round(2).to_string())


def outside():
    paths = [outside_data(name) for name in ("direct_evidence.csv", "published_estimates.csv")]
    if None in paths or (data := causes()) is None:
        return
    evidence, others = (
        pd.read_csv(p).rename(columns={"iso3": "unit", "year": "time"}) for p in paths
    )
    world, bundled = bs.world(), bs.examples.national_accounts().query("concept != 'illegal'")
    income = np.log(data.set_index(["iso3", "year"])[INCOME]).rename_axis(["unit", "time"])
    for concept, names in EVIDENCE.items():
        unseen = evidence[evidence.measure.isin(names) & ~evidence.unit.isin(bundled.unit)]
        figures = unseen[["unit", "time", "value"]].dropna().astype({"time": int})
        known = bundled.query("concept == @concept")
        known = known.assign(value=known.value * np.where(known.denominator == "gva", 0.9, 1))
        methods = {
            "this estimate": world.shadow(concept=concept, kind="measured"),
            "a line in income": _line(known, income),
            "World Bank, MIMIC": others.assign(mean=others.wb_mimic),
            "World Bank, DGE": others.assign(mean=others.wb_dge),
        }
        columns = ["unit", "time", "mean", "lower", "upper"]
        matched = {
            name: figures.merge(table.reindex(columns=columns).dropna(subset="mean"))
            for name, table in methods.items()
        }
        shared = set.intersection(*(set(table.unit) for table in matched.values()))
        for label, units in (("all that each reaches", set(figures.unit)), ("shared", shared)):
            rows = {name: measures(t[t.unit.isin(units)]) for name, t in matched.items()}
            print(concept, label, pd.DataFrame(rows).T.astype(float).round(2).to_string(), sep="\n")
        print(matched["this estimate"].groupby("unit").mean().round(1).to_string())


def replicate(seed):
    data, benchmarks = concept_data.simulate(70, 12, 45, seed)
    model = bs.Anchored(benchmarks, concept_data.CAUSES)
    fit = model.fit(data, **concept_data.INDEX, seed=seed, draws=400, chains=1, progress=False)
    tables = {concept: fit.shadow(concept=concept) for concept in CONCEPTS}
    covered = {k: data[f"true_{k}"].between(t.lower, t.upper).mean() for k, t in tables.items()}
    return {"countries": 70, **covered}


def simulated(replications=40):
    print_means(on_two_cores(replicate, range(10_000, 10_000 + replications)), ["countries"])


def _line(benchmarks, income):
    """Least squares of the countries' mean logits on their log income, with its 90% interval."""
    rows = benchmarks.merge(income.rename("x").reset_index()).assign(
        y=lambda t: logit(t.value / 100)
    )
    means = rows.groupby("unit")[["x", "y"]].mean()
    slopes, covariance = np.polyfit(means.x, means.y, 1, cov=True)
    x = np.column_stack([income, np.ones(len(income))])
    variance = np.var(means.y - np.polyval(slopes, means.x), ddof=2) + ((x @ covariance) * x).sum(1)
    shares = 100 * expit(
        x @ slopes
        + np.sqrt(variance) * stats.t.ppf(np.arange(0.025, 1, 0.025), len(means) - 2)[:, None]
    )
    table = {"mean": shares.mean(axis=0), "lower": shares[1], "upper": shares[-2]}
    return pd.DataFrame(table, income.index).reset_index()


if __name__ == "__main__":
    for name in sys.argv[1:] or ["held_out", "outside", "alternatives", "simulated"]:
        studies = held_out, outside, alternatives, simulated
        {study.__name__: study for study in studies}[name]()
