"""The anchored model on simulated data, against statistical offices, and beside the other methods.

Give the name of one part (simulated, offices, scoreboard) to run it alone.
"""

import sys

import numpy as np
import pandas as pd
from anchored_data import BIASED, CAUSES, INDEX, simulate
from harness import on_two_cores, print_means
from real_data import WORLD, outside_data, world_panel

import bayes_shadow as bs
from bayes_shadow.results.scores import measures

RUN = {"unit": "iso3", "time": "year", "seed": 1, "progress": False}
WORLD_CAUSES = ["gdp_pc_ppp_2021", "control_of_corruption", "self_employment"]
INDICATORS = ["cash_m1", "informal_employment", "vat_gap"]


def replicate(seed):
    run, rows = {**INDEX, "seed": seed, "draws": 300, "chains": 1, "tune": 200}, []
    for units, benchmarked in ((60, 35), (1, 1)):
        data, benchmarks = simulate(units, 20, benchmarked, seed)
        has = data.country.isin(benchmarks.unit)
        biased = [name for name in BIASED if data[name].count() > 1]
        for label, indicators in (("none", None), ("biased", biased), ("truthful", ["audit"])):
            table = (
                bs.Anchored(benchmarks, CAUSES, indicators)
                .fit(data, **run, progress=False)
                .shadow()
            )
            hit, width = (
                data.true_shadow.between(table.lower, table.upper),
                table.upper - table.lower,
            )
            row = {"with benchmarks": hit[has].mean(), "without": hit[~has].mean()}
            row |= {
                "width with": width[has].mean() / 100,
                "width without": width[~has].mean() / 100,
            }
            rows.append({"countries": units, "indicators": label, **row})
    return rows


def simulated(replications=60):
    replicated = on_two_cores(replicate, range(10_000, 10_000 + replications))
    print_means([row for rows in replicated for row in rows], ["countries", "indicators"])


def world():
    """The causes with the indicators beside them, and the offices' figures."""
    paths = [outside_data(name) for name in ("world_causes.csv", "direct_evidence.csv")]
    if None in paths or (cash := world_panel()) is None:
        return None
    data, evidence = map(pd.read_csv, paths)
    for name in WORLD_CAUSES:
        data[name] = data[name].mask(
            data.suspect.fillna("").str.split().map(lambda s, n=name: n in s)
        )
    evidence = evidence.dropna(subset="year").astype({"year": int})
    wide = evidence.pivot_table("value", ["iso3", "year"], "measure")[INDICATORS[1:]].reset_index()
    data = data.merge(wide, how="left").merge(cash[["iso3", "year", "cash_m1"]], how="left")
    return data, evidence.query("measure == 'noe_total'")[["iso3", "year", "value", "source"]]


def anchored(benchmarks, indicators=None):
    return bs.Anchored(benchmarks, WORLD_CAUSES, indicators, transforms={WORLD_CAUSES[0]: "log"})


def offices():
    if (given := world()) is not None:
        for indicators in (None, INDICATORS):
            fit = anchored(given[1], indicators).fit(given[0], **RUN)
            print(
                fit, fit.validate(progress=False), fit.uncertainty().round(), sep="\n", flush=True
            )
            print(fit.parameters().round(3).to_string())


def scoreboard():
    """All methods on the benchmarks for which each has an estimate."""
    if (given := world()) is None or not (path := outside_data("published_estimates.csv")):
        return
    (data, benchmarks), cash, estimates = given, world_panel(), {}
    joint = bs.Joint(WORLD.cda, WORLD.indicators).fit(cash, **RUN, draws=500, chains=2)
    hybrid = WORLD.fit(cash, **RUN, draws=500, chains=2)
    for name, fit in (("currency demand", hybrid.cda), ("hybrid", hybrid), ("joint", joint)):
        estimates[name] = _at_nearest_year(fit.shadow(official=0), benchmarks)
    scores = anchored(benchmarks).fit(data, **RUN).validate(progress=False).predictions()
    scores = scores.query("test == 'countries held out' and model == 'anchored'")
    estimates["anchored, country held out"] = scores.astype({"time": int})
    published = pd.read_csv(path).rename(columns={"iso3": "unit", "year": "time"})
    for name in ("wb_mimic", "wb_dge", "medina_schneider_2018"):
        series = published.assign(mean=published[name], lower=np.nan, upper=np.nan)
        estimates[name] = _at_nearest_year(series.dropna(subset="mean"), benchmarks)
    keys = {
        name: pd.MultiIndex.from_frame(t[["unit", "time", "source"]])
        for name, t in estimates.items()
    }
    shared = set.intersection(*map(set, keys.values()))
    for label, kept in (("shared benchmarks", shared), ("all that each reaches", None)):
        rows = {
            n: measures(t if kept is None else t[keys[n].isin(kept)]) for n, t in estimates.items()
        }
        print(label, pd.DataFrame(rows).T.astype(float).round(2).to_string(), sep="\n")


def _at_nearest_year(table, benchmarks):
    """The cash panel covers only 2005 to 2012, so an estimate may be up to five years away."""
    wanted = benchmarks.rename(columns={"iso3": "unit", "year": "time"}).sort_values("time")
    table = table[["unit", "time", "mean", "lower", "upper"]].astype({"time": int, "unit": str})
    both = pd.merge_asof(
        wanted.astype({"unit": str}),
        table.sort_values("time"),
        on="time",
        by="unit",
        direction="nearest",
        tolerance=5,
    )
    return both.dropna(subset="mean")


if __name__ == "__main__":
    for part in (simulated, offices, scoreboard):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
