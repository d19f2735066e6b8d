"""The dynamic models: coverage and convergence.

Give the name of one part (coverage, convergence) to run it alone.
"""

import sys

import numpy as np
from harness import on_two_cores, print_means
from real_data import UNITED_STATES, WORLD, world_panel

import bayes_shadow as bs

X, Y = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
BRIEF = {"time": "quarter", "draws": 500, "chains": 1, "tune": 200, "progress": False}


def replicate(seed):
    data, rows = bs.simulate.mimic(1, 100, seed=seed, persistence=0.7), []
    path = (data["true_shadow"] - data["true_shadow"].mean()).to_numpy()
    causes = np.array(list(data.attrs["truth"]["cause"].values()))
    for name, model in (("dynamic", bs.DynamicMimic(X, Y)), ("static", bs.Mimic(X, Y))):
        fit = model.fit(data, seed=seed, **BRIEF)
        index, cause = fit.index(), fit.parameters().query("parameter == 'cause'")
        rows.append(
            {
                "model": name,
                "path": ((index.lower < path) & (path < index.upper)).mean(),
                "causes": ((cause.lower < causes) & (causes < cause.upper)).mean(),
            }
        )
    return rows


def coverage():
    print_means([row for rows in on_two_cores(replicate, range(100)) for row in rows], "model")


def convergence():
    cases = [
        (
            "United States",
            UNITED_STATES,
            bs.examples.united_states().query("year <= 2019"),
            "country",
            ["year", "quarter"],
        )
    ]
    if (world := world_panel()) is not None:
        cases.append(("World", WORLD, world, "iso3", "year"))
    for name, hybrid, data, unit, time in cases:
        for model in (
            hybrid.replace(lags=1),
            bs.Joint(hybrid.cda, hybrid.indicators, direct=hybrid.direct),
        ):
            fit = model.fit(data, unit, time, seed=1, progress=False)
            print(name, fit, *fit.checks().message[:2], sep="\n", flush=True)


if __name__ == "__main__":
    for part in (coverage, convergence):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
