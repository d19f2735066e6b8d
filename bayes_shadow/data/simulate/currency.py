"""Simulated economies whose registered and hidden parts follow one demand for cash."""

import numpy as np
import pandas as pd

from bayes_shadow.data.simulate.macro import persistent


def currency_economy(
    units: int, years: int, *, seed: int, elasticity: float = 1.0, tax_slope: float = 0.012
) -> pd.DataFrame:
    """For `unit="country", time="year"`; the truth is `true_shadow`, with none at a zero tax.

    Income is a random walk with drift, cash drifts for reasons of its own, and the errors are
    persistent and heavy-tailed.
    """
    rng, shape = np.random.default_rng(seed), (units, years)
    tax = 22 + 3.5 * persistent(rng, 0.75, shape)
    interest_rate = 5 + 2 * persistent(rng, 0.7, shape)
    registered = 1000 * np.exp(np.cumsum(rng.normal(0.025, 0.035, shape), axis=1))
    hidden = registered * np.expm1(tax_slope * tax) ** (1 / elasticity)
    error = 0.015 * rng.standard_t(6, shape)
    for t in range(1, years):
        error[:, t] += 0.5 * error[:, t - 1]
    habit = -0.01 * interest_rate + rng.normal(0, 0.005) * np.arange(years) + error
    currency = (
        0.08
        * 1000 ** (1 - elasticity)
        * (registered**elasticity + hidden**elasticity)
        * np.exp(habit)
    )
    series = {
        "currency": currency,
        "gdp": registered,
        "tax": tax,
        "interest_rate": interest_rate,
        "true_shadow": 100 * hidden / (registered + hidden),
    }
    labels = {
        "country": np.repeat([f"Simulated {k + 1}" for k in range(units)], years),
        "year": np.tile(2020 - np.arange(years)[::-1], units),
    }
    return pd.DataFrame(labels | {k: v.ravel() for k, v in series.items()}).assign(simulated=True)
