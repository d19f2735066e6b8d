"""Simulated countries with an informal sector and an underground economy, and offices' figures.

It departs from the model as real data do: country effects have heavy tails, the drifts are random
walks, figures are rounded, and offices measure different things against different denominators.
"""

import numpy as np
import pandas as pd

INDEX = {"unit": "country", "time": "year"}
CAUSES = {"income": "-", "corruption": "+"}


def simulate(units, periods, benchmarked, seed):
    rng, shape = np.random.default_rng(seed), (units, periods)

    def walk(sd):
        return rng.normal(0, sd, shape).cumsum(axis=1)

    wealth = rng.normal(size=(units, 1))
    graft = -0.6 * wealth + rng.normal(0, 0.8, (units, 1))
    growth, reform = walk(0.04) + 0.02 * np.arange(periods), walk(0.05)
    effects = 0.3 * rng.standard_t(5, (2, units, 1))
    informal_odds = np.exp(-2.2 - 1.0 * wealth - 0.2 * growth + effects[0] + walk(0.04))
    hidden_odds = np.exp(-2.6 + 0.6 * graft + effects[1] + walk(0.04))
    informal = 100 * informal_odds / (1 + informal_odds)
    underground = (100 - informal) * hidden_odds / (1 + hidden_odds)
    columns = {
        "country": np.repeat([f"Simulated {k:03d}" for k in range(units)], periods),
        "year": np.tile(1996 + np.arange(periods), units),
        "income": (wealth + growth).ravel(),
        "corruption": (graft + reform).ravel(),
        "true_informal_sector": informal.ravel(),
        "true_underground": underground.ravel(),
        "true_total": (informal + underground).ravel(),
    }
    data = pd.DataFrame(columns).assign(simulated=True)

    figures = []
    for k in range(benchmarked):
        is_poor = wealth[k, 0] + rng.normal(0, 0.5) < 0
        concept = rng.choice(["informal_sector", "informal_sector_nonfarm"], p=[0.7, 0.3])
        concept = str(concept if is_poor else rng.choice(["total", "underground"], p=[0.85, 0.15]))
        of_value_added = rng.uniform() < 0.25
        factor = np.exp(rng.normal(0, 0.12)) / (rng.uniform(0.85, 0.95) if of_value_added else 1)
        factor *= {"informal_sector_nonfarm": rng.uniform(0.4, 0.75), "underground": 0.9}.get(
            concept, 1
        )
        truth = {"total": informal + underground, "underground": underground}.get(concept, informal)
        count = min(periods, rng.choice([1, 1, 2, 4, 10]))
        for t in np.sort(rng.choice(periods, count, replace=False)):
            value = np.clip(truth[k, t] * factor * np.exp(rng.normal(0, 0.03)), 0.1, 95).round(1)
            denominator = "gva" if of_value_added else "gdp"
            figures.append((f"Simulated {k:03d}", 1996 + t, value, concept, denominator))
    return data, pd.DataFrame(figures, columns=["unit", "time", "value", "concept", "denominator"])
