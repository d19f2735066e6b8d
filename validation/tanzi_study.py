"""Coverage of Tanzi's method, over simulated economies of 40 years."""

import sys
from functools import partial

import numpy as np
from harness import on_two_cores, print_means

import bayes_shadow as bs

MODEL = bs.Tanzi("currency", {"tax": "+"}, "gdp", ["interest_rate"], best={"tax": 0})
ECM, PLAIN = MODEL.replace(errors="ecm"), MODEL.replace(elasticity_correction=False)
# Each case's model, its elasticities, the sd of a random walk in log currency, and its economies.
CASES = {
    "default": (MODEL, (0.7, 1.0, 1.3), 0, 200),
    "error correction": (ECM, (0.7, 1.0, 1.3), 0, 200),
    "no elasticity correction": (PLAIN, (0.7, 1.3), 0, 50),
    "default, no long run": (MODEL, (1.0,), 0.04, 100),
    "error correction, no long run": (ECM, (1.0,), 0.04, 100),
}
# Any estimate from a zero tax draws the first two, rightly. One short chain draws the third.
IGNORED = ["counterfactual", "tax_form", "convergence", "dropped_rows"]


def scores(model, elasticity, drift, seed):
    data = bs.simulate.currency_economy(1, 40, seed=seed, elasticity=elasticity)
    data["currency"] *= np.exp(np.cumsum(np.random.default_rng([seed, 1]).normal(0, drift, 40)))
    fit = model.fit(data, "country", "year", seed=seed, chains=1, draws=600, progress=False)
    paths = fit.shadow().merge(data, left_on="time", right_on="year")
    warned = set(fit.checks().query("status != 'ok'").check) - set(IGNORED)
    covered = paths.true_shadow.between(paths.lower, paths.upper).mean()
    return {
        "covered": covered,
        "undetected": (1 - covered) * (not warned),
        "bias": (paths["mean"] - paths.true_shadow).mean() / 100,
        "width": (paths.upper - paths.lower).mean() / 100,
        "long_run": "long_run" in warned,
        "warning": bool(warned),
    }


if __name__ == "__main__":
    first, most = map(int, sys.argv[1:] or (10_000, 200))
    rows = [
        {"case": case, "elasticity": beta, **results}
        for case, (model, elasticities, drift, count) in CASES.items()
        for k, beta in enumerate(elasticities)
        for results in on_two_cores(
            partial(scores, model, beta, drift),
            [first + 200 * k + n for n in range(min(count, most))],
        )
    ]
    print_means(rows, ["case", "elasticity"])
