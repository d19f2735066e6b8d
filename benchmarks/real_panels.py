"""The hybrid, the average and `assumptions()` on real panels, with several choices of variables.

Set BAYES_SHADOW_DATA to the folder that holds the panels. Each ratio is the median of five seeds.
"""

import sys
from pathlib import Path

import numpy as np
from harness import report, timed

sys.path.append(str(Path(__file__).parent.parent / "validation"))
import real_data

import bayes_shadow as bs

SEEDS = (11, 21, 31, 41, 51)


def fits(model, data, index):
    """The median seconds of a fit and its table, and the fits."""

    def fit(seed):
        fitted = model.fit(data, **index, seed=seed, progress=False)
        fitted.shadow()
        return fitted

    fit(0)
    seconds, fitted = zip(*(timed(lambda seed=seed: fit(seed)) for seed in SEEDS), strict=True)
    return float(np.median(seconds)), fitted


def ratio(what, seconds, base, at_most):
    report(what, seconds / base, at_most=at_most, detail=f"{seconds:.1f} s over {base:.1f} s")


def mimic_stage(fit):
    """The rows of `parameters()` that the first stage does not hand on."""
    table = fit.parameters().set_index(["parameter", "term"])
    table = table.drop(fit.cda.parameters().set_index(["parameter", "term"]).index, errors="ignore")
    return table.drop(["level", "cause"] if hasattr(fit, "inclusion") else [], level="parameter")


def hybrid(name, model, data, index, first_stage):
    seconds, fitted = fits(model, data, index)
    ratio(f"{name} over its first stage", seconds, first_stage, 8)
    ess = min(mimic_stage(fit).ess.min() for fit in fitted)
    diverging = max(float(fit.idata.sample_stats.diverging.mean()) for fit in fitted)
    report(f"{name}, least effective draws", ess, at_least=1000)
    report(f"{name}, most divergences in percent", 100 * diverging, at_most=0.2)


def panel(name, model, data, index):
    plain, _ = fits(model.cda, data, index)
    average, fitted = fits(bs.ModelAverage(model.cda), data, index)
    ratio(f"{name}: average over the plain fit", average, plain, 5)
    ratio(f"{name}: assumptions() over that average", timed(fitted[0].assumptions)[0], average, 10)
    if index.get("unit"):
        hybrid(f"{name}: hybrid", model, data, index, plain)
        on_average = model.replace(cda=bs.ModelAverage(model.cda))
        hybrid(f"{name}: hybrid on the average", on_average, data, index, average)


if __name__ == "__main__":
    for name, case in (real_data.hybrids() | {"United States": real_data.united_states()}).items():
        panel(name, *case)
