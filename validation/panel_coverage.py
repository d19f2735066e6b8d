"""How often the 90% intervals cover the truth, over simulated panels of the paper's size."""

import sys

import numpy as np
from harness import covered, print_means

import bayes_shadow as bs

CDA = bs.CurrencyDemand(
    "cash_m1",
    determinants={"unemployment": "+", "tax_time": "+", "rule_of_law": "-"},
    payments={"cards_per_capita": "-"},
    controls=["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"],
)
HYBRID = bs.Hybrid(
    CDA, [*CDA.determinants, *CDA.payments], {"electricity": "+", "labour_participation": "-"}
)
UNITS, PERIODS = 43, 27


def scores(fit, truth):
    draws = fit.idata.posterior["shadow"].to_numpy().reshape(-1, UNITS, PERIODS)
    quantities = {
        "level": lambda s: s,
        "country gap": lambda s: np.diff(s.mean(axis=-1), axis=-1),
        "change, first to last": lambda s: s[..., -1] - s[..., 0],
    }
    return {name: covered(of(draws), of(truth)) for name, of in quantities.items()}


def main(replications=200):
    rows = []
    for seed in range(replications):
        data = bs.simulate.panel(UNITS, PERIODS, seed=seed)
        truth = data["true_shadow"].to_numpy().reshape(UNITS, PERIODS)
        fit = HYBRID.fit(data, "country", "quarter", seed=seed, draws=400, chains=2, progress=False)
        rows += [
            {"model": "CDA", **scores(fit.cda, truth)},
            {"model": "hybrid", **scores(fit, truth)},
        ]
        exact = bs.simulate.panel(UNITS, PERIODS, seed=seed, latent_share=0)
        truth = exact["true_shadow"].to_numpy().reshape(UNITS, PERIODS)
        rows.append(
            {
                "model": "CDA, no latent error",
                **scores(CDA.fit(exact, **fit.settings, progress=False), truth),
            }
        )
    print_means(rows, "model")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
