"""How well the average over specifications covers a simulated truth, with no remedy named.

Name parts to run them alone. Seeds below 1,000 were used to design the average, and those from
30,000 on to report it.
"""

import argparse

import numpy as np
import pandas as pd
import real_data
from harness import markdown, on_two_cores
from misspecification_data import (
    CDA,
    INDEX,
    INDICATORS,
    error_of_movements,
    simulate,
    with_one_indicator,
)

import bayes_shadow as bs

AVERAGE = bs.ModelAverage(CDA)
HYBRID = bs.Hybrid(AVERAGE, ["tax", "unemployment"], INDICATORS)
FIRST_SEED = 30_000
# One short chain is too little for the check of convergence, which is therefore not counted.
BRIEF = {"chains": 1, "draws": 1000, "tune": 300, "progress": False}
ALONE = [
    "none",
    "curved trend",
    "break at a reform",
    "break alone",
    "noisy determinant",
    "lagged effect",
    "smooth errors",
    "random-walk errors",
    "curved effect",
    "changing slope",
    "seasons",
    "convex effect",
    "wandering slope",
    "fading lag",
    "heavy tails",
]
PAIRS = [
    "break at a reform + noisy determinant",
    "curved trend + lagged effect",
    "smooth errors + changing slope",
    "curved effect + break alone",
    "noisy determinant + lagged effect",
]
OF_PANELS = ["trends by country", "common shocks", "slopes differ"]


def scored(case, fit):
    scores = {}
    for answer, (lower, upper, truth) in case.intervals(fit).items():
        missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
        scores[f"{answer} covered"] = 100 * np.mean(missed == 0)
        scores[f"{answer} width"] = np.mean(upper - lower)
        scores[f"{answer} score"] = np.mean(upper - lower + 20 * missed)
    effect, truth = case.scenario(fit)
    checks = fit.checks().query("status != 'ok' and affects != '' and check != 'convergence'")
    return scores | {
        "effect": effect["mean"].mean() / truth.mean(),
        "warns": 100 * (len(checks) > 0),
    }


def replicate(job):
    models, fault, units, periods, latent, seed = job
    case = simulate(fault, units, periods, seed, latent)
    run = {**INDEX, **BRIEF, "seed": seed}
    return {name: scored(case, model.fit(case.data, **run)) for name, model in models.items()}


def study(models, faults, units, periods, replications, latent=0.0, first_seed=FIRST_SEED):
    """Each cell is level / change / scenario."""
    print(f"\n{units} x {periods}, {replications} replications\n")
    for number, fault in enumerate(faults):
        seeds = range(first_seed, first_seed + replications)
        rows = on_two_cores(replicate, [(models, fault, units, periods, latent, s) for s in seeds])
        for name in models:
            means = pd.DataFrame([row[name] for row in rows]).mean()
            cells = {"Misspecification": fault, "Model": name}
            for measure, digits in (("covered", 0), ("width", 1), ("score", 1)):
                values = means[
                    [f"{answer} {measure}" for answer in ("level", "change", "scenario")]
                ]
                cells[measure.capitalize()] = " / ".join(f"{value:.{digits}f}" for value in values)
            cells |= {"Effect ratio": f"{means.effect:.2f}", "Warnings": f"{means.warns:.0f}"}
            print(markdown(cells, not number and name == next(iter(models))), flush=True)


def country(replications=100):
    study({"plain": CDA, "average": AVERAGE}, ALONE + PAIRS, 1, 25, replications)


def panel(replications=50):
    study({"plain": CDA, "average": AVERAGE}, ["none"], 30, 20, replications)
    study({"average": AVERAGE}, ALONE[1:] + OF_PANELS + PAIRS[:2], 30, 20, replications)


def hybrid(replications=50):
    faults = ["none", "direct effect", "direct effect on all", *ALONE[1:3], *ALONE[4:6]]
    # A rate of false warnings needs more fits than the other cases get.
    study({"hybrid": HYBRID}, ["none"], 1, 25, 5 * replications, latent=0.3)
    study({"hybrid": HYBRID}, [*faults, "changing slope"], 1, 25, replications, latent=0.3)
    study({"hybrid": HYBRID}, [*faults, "slopes differ"], 30, 20, replications, latent=0.3)


def loadings_of(job):
    latent_share, seed = job
    data = with_one_indicator(simulate("none", 20, 25, seed, latent_share).data, seed)
    run, rows = {**INDEX, **BRIEF, "seed": seed}, []
    first = AVERAGE.fit(data, **run)
    data["offset"] = data.activity - 0.25 * data.tax
    for truth in ({"activity": 1.5}, {"electricity": 0.5, "participation": -0.8}, {"offset": 1.5}):
        signs = {name: "+" if loading > 0 else "-" for name, loading in truth.items()}
        fit = HYBRID.replace(cda=first, indicators=signs).fit(data, **run)
        table = fit.parameters().query("parameter == 'loading'").set_index("term").loc[list(truth)]
        true = pd.Series(truth)
        rows.append(
            {
                "Indicators": " and ".join(truth),
                "Coverage": 100 * true.between(table.lower, table.upper).mean(),
                "Mean over truth": (table["mean"] / true).mean(),
                "Hybrid's error": error_of_movements(fit, data),
                "First stage's error": error_of_movements(first, data),
            }
        )
    return rows


def loadings(replications=40):
    """The smaller share is a latent error with an sd of about 0.15, and the larger of 0.7."""
    seeds = range(FIRST_SEED, FIRST_SEED + replications)
    for share in (0.046, 0.5):
        rows = on_two_cores(loadings_of, [(share, seed) for seed in seeds])
        table = pd.DataFrame([row for both in rows for row in both])
        table["Worse, %"] = 100 * (table["Hybrid's error"] > table["First stage's error"])
        print(f"\n20 x 25, latent share {share}", flush=True)
        print(table.groupby("Indicators", sort=False).mean().round(2).to_string(), flush=True)


def real():
    """One call on each set of real data."""
    hybrids = {"United States": real_data.united_states()} | real_data.hybrids()
    cases = {name: (model.cda, data, index) for name, (model, data, index) in hybrids.items()}
    if honduras := real_data.honduras():
        cases["Honduras"] = honduras
    for name, (model, data, index) in cases.items():
        fit = bs.ModelAverage(model).fit(data, **index, seed=1, progress=False)
        print(f"\n# {name}\n\n{fit}\n\n{fit.assumptions()}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["country", "panel", "hybrid", "loadings", "real"]
    )
    parser.add_argument("--replications", type=int)
    given = parser.parse_args()
    for part in (country, panel, hybrid, loadings, real):
        if part.__name__ in given.parts:
            part(*[given.replications] * bool(given.replications and part is not real))
