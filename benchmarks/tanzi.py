"""Tanzi's method and the equilibrium model, against currency demand on the same rows."""

import numpy as np
from harness import report, timed

import bayes_shadow as bs

TANZI = bs.Tanzi("currency", {"tax": "+"}, "gdp", ["interest_rate"], best={"tax": 0})
CDA = bs.CurrencyDemand("ratio", {"tax": "+"}, None, ["log_gdp", "interest_rate"], best={"tax": 0})


def median_seconds(work):
    work(0)
    return np.median([timed(lambda seed=seed: work(seed))[0] for seed in range(5)])


def fit_seconds(model, data):
    options = {"unit": "country", "time": "year", "progress": False}
    return median_seconds(lambda seed: model.fit(data, seed=seed, **options).shadow())


if __name__ == "__main__":
    for units, years in ((43, 27), (1, 40)):
        data = bs.simulate.currency_economy(units, years, seed=0)
        data = data.assign(ratio=100 * data.currency / data.gdp, log_gdp=np.log(data.gdp))
        ours, theirs = fit_seconds(TANZI, data), fit_seconds(CDA, data)
        detail = f"{ours:.2f} s against {theirs:.2f}"
        report(f"Tanzi over CDA, {units} x {years}", ours / theirs, at_most=1, detail=detail)
    solving = median_seconds(lambda seed: bs.Equilibrium().solve(draws=1000, seed=seed).table())
    report("1,000 equilibria over that last fit", solving / ours, at_most=1)
