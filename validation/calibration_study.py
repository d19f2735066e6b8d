"""Calibrated estimates from cash, against official figures that the calibration has not seen.

`panels` holds each country out in turn, and also scores countries that have no bundled figure.
`one_country` fits a country alone, gives it its first official figure, and predicts the later ones.
`simulated` gives the coverage of a truth of which cash shows only a part.
"""

import sys

import numpy as np
import pandas as pd
import real_data
import world_study
from harness import on_two_cores, print_means
from scipy.special import expit, logit

import bayes_shadow as bs
from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.nearby_benchmarks import bundled_for, nearby
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.scores import CHANGES, measures, predictions

RUN = {"seed": 2026, "draws": 500, "chains": 2, "progress": False}
HELD_OUT = "countries held out"
ZERO = bs.Prior("Normal", mu=0, sigma=1e-3)
PARTS = ("informal_sector", "underground")
# The same calibration with some of its slopes held at zero.
VARIANTS = {
    "without cash": {
        f"cause[{part}: cash {name}]": ZERO for part in PARTS for name in ("estimate", "ratio")
    },
    "cash alone": {f"cause[{part}: predicted informal sector]": ZERO for part in PARTS}
    | {
        "cause[informal_sector: cash estimate]": bs.Prior("Normal", mu=0.5, sigma=0.7),
        "cause[informal_sector: cash ratio]": bs.Prior("Normal", mu=0.5, sigma=0.5),
    },
}
# One choice of determinants for each panel, since each variant takes minutes.
WITH_VARIANTS = ("World", "Recent, taxes")
PASS_THROUGH = {
    "0": {"pass_through": bs.Prior("Uniform", lower=0, upper=1e-3)},
    "default": {},
    "1": {"pass_through": bs.Prior("Uniform", lower=0.999, upper=1)},
}


def cases():
    every = real_data.hybrids() | real_data.recent_hybrids()
    return {name: case for name, case in every.items() if name != "BIS"}


def scored(fit, table, kind):
    """Against the totals in `table`, by the rule on nearby years that a calibration uses."""
    panel, draws, rng = (
        posterior_of(fit).panel,
        posterior_of(fit).draws(kind),
        np.random.default_rng(0),
    )
    placed = nearby(table[table.concept == "total"], panel).placed
    tables = [
        predictions(panel.units[k], b, draws[:, panel.slices[k]] @ b.places.T, 0.9, rng)
        for k, b in placed.items()
    ]
    return pd.concat(tables) if tables else pd.DataFrame()


def unbundled():
    """Offices' totals for countries that have no bundled figure in use."""
    evidence = pd.read_csv(real_data.outside_data("direct_evidence.csv"))
    rows = evidence.query("measure == 'noe_total'").dropna(subset="year")
    rows = rows[~rows.iso3.isin(bs.examples.national_accounts().query("concept != 'illegal'").unit)]
    table = rows.groupby(["iso3", "year"], as_index=False).value.mean()
    return benchmark_table(table, by_source=True, concept="total")


def held_out(total):
    return total.validate(folds=1000, progress=False).predictions()


def one_case(name):
    hybrid, data, index = cases()[name]
    average = bs.ModelAverage(hybrid.cda).fit(data, **index, **RUN)
    fits = {"plain": hybrid.cda.fit(data, **index, **RUN), "average": average}
    fits["hybrid"] = hybrid.replace(cda=average).fit(data, **index, **RUN)
    tables = []
    for kind, fit in fits.items():
        total = bs.calibrate(fit)
        before = scored(fit, bundled_for(posterior_of(fit).panel), "posterior")
        outside = scored(total, unbundled(), "measured")
        found = [
            held_out(total),
            before.assign(test=HELD_OUT, concept="total", model="not calibrated"),
            outside.assign(test="never bundled", concept="total", model="calibrated"),
        ]
        for variant, priors in (
            VARIANTS.items() if kind == "average" and name in WITH_VARIANTS else ()
        ):
            table = held_out(bs.calibrate(fit, priors=priors)).query("model == 'calibrated'")
            found.append(table.assign(model=variant))
        tables.append(pd.concat(found).assign(case=name, fit=kind))
    return pd.concat(tables)


def with_world(table, world):
    """With the world model's predictions of the same figures."""
    ours = table.query("model == 'calibrated'")[["case", "fit", "test", "concept", "unit", "time"]]
    is_change = world.get("test", pd.Series()).eq(CHANGES)
    held = world[~is_change].drop(columns="test").merge(ours.query("test == @HELD_OUT"))
    shipped = bs.world().shadow(kind="measured").astype({"time": str})
    outside = table.query("test == 'never bundled'").drop(columns=["mean", "sd", "lower", "upper"])
    return pd.concat([table, pd.concat([held, outside.merge(shipped)]).assign(model="world model")])


def scores(table, by):
    rows = {key: measures(group) for key, group in table.groupby(by, sort=False)}
    return pd.DataFrame(rows).T.rename_axis(by).astype(float)


def panels():
    if not cases() or world_study.causes() is None:
        return
    table = pd.concat(on_two_cores(one_case, list(cases())), ignore_index=True)
    world = world_study.without_own_figures(world_study.refit())[1].predictions()
    report(with_world(table, world.query("model == 'anchored' and test != 'later years'")))


def report(table):
    table = table[table.concept.ne("underground") & table.test.ne("later years")]
    each = scores(table, ["test", "concept", "case", "fit", "model"])
    print(each.query("model == 'calibrated'").sort_index().round(2).to_string())
    each["panel"] = [case.partition(",")[0] for case in each.index.get_level_values("case")]
    print(
        each.query("case in @WITH_VARIANTS and fit == 'average'").sort_index().round(2).to_string()
    )
    print("The mean over three choices of determinants")
    print(each.groupby(["test", "concept", "panel", "model", "fit"]).mean().round(2).to_string())


def alone(name, country):
    _, data, index = cases()[name]
    data = data[data.iso3 == country]
    official = bs.examples.national_accounts().query("unit == @country and concept != 'illegal'")
    official = official[official.time.isin(data.dropna(subset="cash_m1").year)]
    series = max((rows for _, rows in official.groupby(["concept", "denominator"])), key=len)
    series = series.sort_values("time").assign(concept="total", denominator="gdp", sd=0.0)
    cda = bs.CurrencyDemand("cash_m1", {"unemployment": "+"}, controls=["inflation"])
    tables, rng = [], np.random.default_rng(0)
    for kind, model in {"plain": cda, "average": bs.ModelAverage(cda)}.items():
        try:
            fit = model.fit(data, **index, **RUN)
        except bs.InputError as error:
            print(name, country, error)
            return None
        first, *later = (
            np.flatnonzero(posterior_of(fit).panel.at(time))[0] for time in series.time
        )
        figures = nearby(
            benchmark_table(series[1:], by_source=True), posterior_of(fit).panel
        ).placed[0]
        for passing, priors in PASS_THROUGH.items():
            logits = logit(
                posterior_of(bs.calibrate(fit, series[:1], priors=priors)).draws("measured") / 100
            )
            start = logit(series.value.iloc[0] / 100)
            draws = 100 * expit(start + logits[:, later] - logits[:, [first]])
            table = predictions(f"{name} {country}", figures, draws, 0.9, rng)
            tables.append(table.assign(fit=kind, pass_through=passing))
    unchanged = table.assign(mean=series.value.iloc[0], lower=np.nan, upper=np.nan)
    return pd.concat([*tables, unchanged.assign(fit="no change", pass_through="")])


def one_country():
    official, jobs = bs.examples.national_accounts().query("concept != 'illegal'"), []
    for name in {"World", "Recent"} & cases().keys():
        rows = cases()[name][1].dropna(subset=["cash_m1", "unemployment", "inflation"])
        inside = official.merge(rows, left_on=["unit", "time"], right_on=["iso3", "year"])
        counts = inside.groupby(["unit", "concept", "denominator"]).size()
        jobs += [(name, country) for country in counts[counts > 1].index.unique("unit")]
    if jobs:
        table = pd.concat(on_two_cores(alone, *zip(*jobs, strict=True)), ignore_index=True)
        print(scores(table, ["fit", "pass_through"]).round(2).to_string())


def replicate(seed, countries=50, benchmarked=20):
    """The part that cash shows is skewed, heavy-tailed, and smaller where the total is larger."""
    rng, data = np.random.default_rng(seed), bs.simulate.panel(countries, 24, seed=seed)
    code, names = pd.factorize(data.country)
    cash = data.true_shadow.groupby(code).transform("mean").to_numpy()
    shown = expit(
        -0.5 - 0.7 * np.log(cash / cash.mean()) + 0.5 * rng.standard_t(4, countries)[code]
    )
    rest = np.minimum(cash * (1 / shown - 1), 55)
    follows = rng.choice([0, 1], countries)[code] * (data.true_shadow / cash - 1)
    walk = pd.Series(rng.normal(0, 0.03, len(data))).groupby(code).cumsum()
    truth = (data.true_shadow + rest * (1 + follows) * np.exp(walk)).clip(0.5, 90)
    error = 0.15 * rng.standard_t(4, countries)[code] + rng.normal(0, 0.03, len(data))
    known = data.assign(value=100 * expit(logit(truth / 100) + error))[code < benchmarked]
    known = (
        known.groupby("country").sample(2, random_state=seed).rename(columns={"quarter": "time"})
    )
    cda = bs.CurrencyDemand(
        "cash_m1",
        {"unemployment": "+", "tax_time": "+", "rule_of_law": "-"},
        {"cards_per_capita": "-"},
        ["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"],
    )
    run = {"unit": "country", "time": "quarter", **RUN, "seed": seed}

    def covered(fit):
        table = fit.shadow().merge(data.assign(truth=truth, unit=data.country, time=data.quarter))
        return table.truth.between(table.lower, table.upper).groupby(table.unit).mean()

    fit = cda.fit(data, **run)
    after = covered(bs.calibrate(fit, known))
    single = bs.calibrate(cda.fit(data[code == 0], **run), known[known.country == names[0]])
    return {
        "countries": countries,
        "not calibrated": covered(fit).mean(),
        "with benchmarks": after[names[:benchmarked]].mean(),
        "without": after[names[benchmarked:]].mean(),
        "one country alone": covered(single).mean(),
    }


def simulated(replications=40):
    print_means(on_two_cores(replicate, range(20_000, 20_000 + replications)), ["countries"])


if __name__ == "__main__":
    for name in sys.argv[1:] or ["panels", "one_country", "simulated"]:
        {"panels": panels, "one_country": one_country, "simulated": simulated}[name]()
