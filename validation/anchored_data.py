"""Simulated countries with a known share, sparse benchmarks from two sources, and biased proxies.

It departs from the model as real data do: causes trend, country effects have heavy tails, the drift
is a random walk, and the proxies share a bias that drifts.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

INDEX = {"unit": "country", "time": "year"}
CAUSES = ["income", "corruption"]
BIASED = ["cash", "informal_jobs", "survey"]


def simulate(units, periods, benchmarked, seed):
    """The panel, with `true_shadow` and a truthful proxy `audit`, and the benchmarks."""
    rng, shape = np.random.default_rng(seed), (units, periods)

    def walk(sd):
        steps = rng.normal(0, sd, shape).cumsum(axis=1)
        return steps - steps.mean(axis=1, keepdims=True)

    def lasting(sd):
        return rng.normal(0, sd, (units, 1))

    def seen(values, share):
        return np.where(rng.uniform(size=shape) < share, values, np.nan)

    income = lasting(1) + 0.02 * (np.arange(periods) - periods / 2) + walk(0.03)
    corruption = -0.6 * income + lasting(0.8) + walk(0.05)
    unexplained = 0.3 * rng.standard_t(5, (units, 1)) + walk(0.04)
    logit = -2 - 0.3 * income + 0.5 * corruption + unexplained
    bias = lasting(1) + walk(0.2)
    series = {"income": income, "corruption": corruption, "true_shadow": 100 * expit(logit)}
    for name, share in zip(BIASED, (0.8, 0.3, 0.05), strict=True):
        proxy = 0.3 * logit - 0.5 * income + bias + lasting(0.3) + rng.normal(0, 0.1, shape)
        series[name] = seen(proxy, share)
    series["audit"] = seen(logit + lasting(0.1) + rng.normal(0, 0.05, shape), 0.6)
    names, years = [f"Simulated {k:03d}" for k in range(units)], 1995 + np.arange(periods)
    data = pd.DataFrame(
        {"country": np.repeat(names, periods), "year": np.tile(years, units), "simulated": True}
        | {name: values.ravel() for name, values in series.items()}
    )
    rows = []
    for k in range(benchmarked):
        for source in ("office", "audit office")[: 1 + (k % 3 == 0)]:
            error = rng.normal(0, 0.15)
            for t in rng.choice(periods, rng.integers(1, 4) + 2 * (units == 1), replace=False):
                value = 100 * expit(logit[k, t] + error + rng.normal(0, 0.05))
                rows.append((names[k], years[t], value, source))
    return data, pd.DataFrame(rows, columns=["unit", "time", "value", "source"])
