"""The switching regression, on simulated surveys like the paper's Slovak sample."""

import numpy as np
from harness import report, report_efficiency, timed

import bayes_shadow as bs

COLUMNS = list(bs.simulate.survey(10, seed=0))
MODEL = bs.SwitchingRegression("consumption", "income", COLUMNS[:11], COLUMNS[11:19])


def efficiency():
    names = ["shift", "difference", "selection_intercept", "selection", "correlation"]
    report_efficiency("switching", MODEL, bs.simulate.survey(seed=0), {}, names, 2, draws=250)


def without_evasion():
    def seconds(**options):
        surveys = [bs.simulate.survey(3000, seed=seed, **options) for seed in range(3)]
        return np.median(
            [timed(lambda d=d: MODEL.fit(d, seed=0, progress=False).shadow())[0] for d in surveys]
        )

    MODEL.fit(bs.simulate.survey(400, seed=0), seed=0, draws=10, chains=1, tune=50, progress=False)
    clear = seconds(evading=0.35, shift=1.0, sds=(0.25, 0.25), correlations=(0, 0))
    for errors in ("normal", "skewed"):
        ratio = seconds(evading=0, errors=errors) / clear
        report(
            f"no evasion, {errors} errors, over clear regimes",
            ratio,
            at_most=3,
            detail=f"{clear:.1f} s",
        )


if __name__ == "__main__":
    without_evasion()
    efficiency()
