"""The switching regression, on real surveys and on simulated ones like the paper's Slovak sample.

Name parts to run them alone.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, peak_gigabytes, report, report_efficiency, timed

import bayes_shadow as bs

sys.path.append(str(Path(__file__).parent.parent / "validation"))
from real_data import outside_data
from real_survey_data import real_survey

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


def whole_spanish_survey(method):
    """Every household, with those whose head does not work among the employees."""
    raw = pd.read_csv(outside_data("spain_epf.csv.gz"))
    works = raw.head_works == 1
    data = raw.assign(
        income=12 * raw.income_month,
        self_employed=works & raw.head_status.isin(["own_account", "employer"]),
        public=works & (raw.head_public == 1),
    )
    columns = "spending_monetary", "income", ["size", "workers", "head_age", "head_female"]
    given = {"weights": "weight", "varies_by": "year"}
    model = bs.EngelCurve(*columns, "self_employed", ["head_education"], **given)
    if method != "Engel curve":
        model = bs.SwitchingRegression(*columns, ["self_employed"], **given, cannot_evade="public")
    seconds, _ = timed(lambda: repr(model.fit(data, seed=0, progress=False)))
    return peak_gigabytes(), f"{seconds:.0f} s"


def spain():
    for method in ("Engel curve", "Switching regression") * bool(real_survey("Spain")):
        memory, detail = in_fresh_process("switching", "whole_spanish_survey", method)
        report(f"{method}, peak GB for Spain's 85,290 households", memory, at_most=2, detail=detail)


def mexico():
    if not (survey := real_survey("Mexico")):
        return
    times = []
    for model in (survey.switching(), survey.switching(errors="normal")):
        model.fit(survey.data.head(2000), seed=0, draws=10, chains=1, tune=50, progress=False)
        times.append(timed(lambda m=model: repr(m.fit(survey.data, seed=0, progress=False)))[0])
    detail = f"{times[0]:.0f} s over {times[1]:.0f} s"
    report(
        "Mexico, flexible errors over normal ones", times[0] / times[1], at_most=2, detail=detail
    )


if __name__ == "__main__":
    # Memory comes first, since a child's peak starts at its parent's.
    for part in (spain, mexico, without_evasion, efficiency):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
