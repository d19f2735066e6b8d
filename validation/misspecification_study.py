"""Whether the intervals hold, or a diagnostic warns, when the equation is misspecified.

    python validation/misspecification_study.py [PART ...] [--replications N] [--first-seed S]

The parts are cash, hybrid, carried and growth. Seeds below 10,000 were used to design the models
and the checks, so the study starts there.
"""

import argparse
import re

import pandas as pd
from harness import markdown, on_two_cores
from misspecification_data import CDA, HYBRID, INDEX, simulate

import bayes_shadow as bs

PANEL, COUNTRY = (30, 20), (1, 25)
ANSWERS = ["level", "ranking", "change", "scenario"]
RIGHT = ("none", "reform alone")
OF_PANELS = ["trends by country", "common shocks", "slopes differ"]
OF_BOTH = [
    "shared trend",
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
]
CARRIED = [
    "shared trend",
    "slopes differ",
    "break at a reform",
    "noisy determinant",
    "lagged effect",
    "smooth errors",
]
# These cases' first seeds led to a change in the checks, so they are reported on others.
USED_UP = {"trends by country": 500_000}
MODELS = {"cash": CDA, "hybrid": HYBRID}
# Short chains save time. Ignoring their convergence check can only add undetected failures.
BRIEF = {"draws": 400, "chains": 1, "tune": 250}


def replicate(job):
    name, fault, shape, latent_share, seed = job
    model, case = MODELS[name], simulate(fault, *shape, seed, latent_share)
    run = {**INDEX, "seed": seed, "progress": False}
    in_full = name == "cash" and fault in RIGHT
    fit = model.fit(case.data, **run, **({} if in_full else BRIEF))
    raised = fit.checks().query("status != 'ok'")
    raised = raised if in_full else raised.query("check != 'convergence'")
    covered = case.scores(fit)
    effect, truth = case.scenario(fit)
    row = {("warns", ""): len(raised) > 0, ("effect", ""): effect["mean"].sum() / truth.sum()}
    for answer, share in covered.items():
        row["covered", answer] = share
        row["undetected", answer] = (1 - share) * (not raised.affects.str.contains(answer).any())
    if case.remedy or fault == "changing slope":
        remedied, data = case.remedied(model)
        covered = case.scores(remedied.fit(data, **run, **BRIEF))
        row |= {("remedy", answer): share for answer, share in covered.items()}
    return row, list(raised.check)


def jobs_of(part):
    """model, misspecification, shape and the latent error's share of the variance."""
    if part == "cash":
        panels = [("cash", fault, PANEL, 0.0) for fault in (*RIGHT, *OF_PANELS, *OF_BOTH)]
        return panels + [("cash", fault, COUNTRY, 0.0) for fault in (*RIGHT, *OF_BOTH)]
    if part == "hybrid":
        cases = [("none", 0.1), ("none", 0.5), ("indicators drift", 0.3)]
        cases += [("direct effect", 0.3), ("direct effect on all", 0.3)]
        return [("hybrid", t, shape, share) for shape in (PANEL, COUNTRY) for t, share in cases]
    return [("hybrid", fault, PANEL, 0.3) for fault in CARRIED]


def summary(job, results):
    mean = 100 * pd.DataFrame([row for row, _ in results]).astype(float).mean()
    warnings = pd.Series([name for _, names in results for name in names]).value_counts()

    def four(kind):
        return " / ".join(f"{mean[kind, a]:.0f}" if (kind, a) in mean else "-" for a in ANSWERS)

    name, fault, (units, periods), share = job
    return {
        "Data": f"{len(results)} of {units} x {periods}",
        "Misspecification": fault + f", latent {share}" * (name != "cash" and fault == "none"),
        "Covered": four("covered"),
        "Undetected": four("undetected"),
        "With the remedy": four("remedy") if ("remedy", "level") in mean else "",
        "Effect ratio": f"{mean['effect', ''] / 100:.2f}",
        "Fits with a warning": f"{mean['warns', '']:.0f}",
        "Most often": warnings.index[0] if len(warnings) else "",
    }


def claims_growth(seed):
    """A cause lowers next period's growth directly, and the shadow economy does not."""
    data = bs.simulate.mimic(1, 100, seed=seed, persistence=0.7)
    data["growth"] -= 0.5 * data.tax_burden.shift(fill_value=data.tax_burden.mean())
    causes, indicators = list(data.attrs["truth"]["cause"]), list(data.attrs["truth"]["loading"])
    claims = {}
    for direct in (True, False):
        model = bs.DynamicStructural(causes, indicators, "growth", lags=2, direct_growth=direct)
        fit = model.fit(data, time="quarter", seed=seed, progress=False, **BRIEF)
        claims[f"direct_growth={direct}"] = fit.granger().causes_growth[0]
    return claims


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["cash", "hybrid", "carried", "growth"])
    parser.add_argument("--replications", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    given = parser.parse_args()
    for part in given.parts:
        print(f"\n{part}: simulated data, in percent")
        if part == "growth":
            seeds = range(given.first_seed, given.first_seed + given.replications)
            print(100 * pd.DataFrame(on_two_cores(claims_growth, seeds)).mean())
            continue
        for number, job in enumerate(jobs_of(part)):
            if re.search(given.only, str(job)):
                # Each row has its own seeds, so that one odd draw does not show in all.
                first = given.first_seed + 1_000_000 * number + USED_UP.get(job[1], 0)
                # One country's fits are quick, and each is a single trial.
                count = given.replications * (2 if (part, job[2]) == ("cash", COUNTRY) else 1)
                results = on_two_cores(replicate, [(*job, first + k) for k in range(count)])
                print(markdown(summary(job, results), header=number == 0), flush=True)


if __name__ == "__main__":
    main()
