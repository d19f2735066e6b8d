"""Surveys whose hiding varies by wave, against the same households pooled."""

import sys
from pathlib import Path

import numpy as np
from harness import in_fresh_process, peak_gigabytes, report, timed

sys.path.append(str(Path(__file__).parent.parent / "validation"))
import survey_data
from survey_data import DESIGN, ENGEL, SWITCHING

CASES = {
    "Engel curve": (ENGEL, survey_data.engel_population),
    "Switching regression": (SWITCHING, survey_data.switching_population),
}


def seconds(model, data, seed, **brief):
    """A fit, its summary and its table by wave."""

    def work():
        fit = model.fit(data, seed=seed, progress=False, **brief)
        return repr(fit), fit.shadow(by="wave")

    return timed(work)[0]


def ratio(name):
    model, population = CASES[name]
    surveys = [survey_data.waves(population, seed, {"more": (-0.7, 0.7)})[0] for seed in range(3)]
    times = []
    for variant in (model.replace(**DESIGN), model.replace(**DESIGN, varies_by="wave")):
        seconds(variant, surveys[0], 0, draws=50, chains=1, tune=50)
        times.append(np.median([seconds(variant, data, k) for k, data in enumerate(surveys)]))
    detail = f"{times[1]:.1f} s over {times[0]:.1f} s"
    report(f"{name}, five waves over pooled", times[1] / times[0], at_most=1.5, detail=detail)


def large(name):
    model, population = CASES[name]
    data = survey_data.survey(population, 0, 100_000, weighted=True, villages=1)[0]
    data["wave"] = 2012 + 2 * (data.village // 10 % 5)
    # No public employee evades here, which makes the sampler run again: slower, but no larger.
    fewer = {"selection": ["self_employed"]} if model is SWITCHING else {}
    return seconds(model.replace(**DESIGN, **fewer, varies_by="wave"), data, 0), peak_gigabytes()


if __name__ == "__main__":
    # Memory comes first, since a child's peak starts at its parent's.
    for name in CASES:
        taken, memory = in_fresh_process("survey_waves", "large", name)
        report(
            f"{name}, peak GB for 100,000 households", memory, at_most=2, detail=f"{taken:.0f} s"
        )
    for name in CASES:
        ratio(name)
