"""The hybrid of currency demand and MIMIC (Dybka et al. 2017, section 3), in plain PyMC.

    eta_nt     = mu_n + gamma'x_nt + epsilon_nt                                (8)
    y_nt       = a_n + lambda eta_nt + error_nt                                (9)
    var(eta_n) = gamma'Phi_n gamma + var(epsilon_n)                            (13)

A MIMIC alone gives the shadow economy eta neither a level nor a scale. The paper takes each
country's mean mu_n and variance var(eta_n) from currency demand as known. It then solves (13) for
var(epsilon_n), which can come out negative (14). Here the two are informative priors, which carry
the first stage's uncertainty, and var(epsilon_n) is a square. Phi_n is the covariance of country
n's causes, where the paper has one for all.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def hybrid(
    data: pd.DataFrame, first_stage: np.ndarray, causes: list[str], indicators: dict[str, int]
) -> pm.Model:
    """`first_stage` holds currency demand's draws of the shadow economy, by (draw, row of `data`).

    `indicators` maps each column to its sign, 1 or -1. The rows must be complete.
    """
    country, countries = pd.factorize(data["country"])
    x = data[causes] - data[causes].groupby(country).transform("mean")
    y = data[list(indicators)] * pd.Series(indicators)
    y = y - y.groupby(country).transform("mean")
    phi = np.array([x[country == n].cov() for n in range(len(countries))])

    # From each draw of the first stage: every country's mean, and the log of its sd over time.
    by_country = pd.DataFrame(first_stage.T).groupby(country)
    means, log_sds = by_country.mean().to_numpy(), np.log(by_country.std().to_numpy())
    # An sd over T periods has a sampling error of its own.
    sampling_variance = np.diag(1 / (2 * (np.bincount(country) - 1)))
    scale, y_sd = np.exp(log_sds.mean()), y.std().to_numpy()

    coords = {
        "country": countries,
        "cause": causes,
        "indicator": list(indicators),
        "row": data.index,
    }
    with pm.Model(coords=coords) as model:
        # Priors. Standard deviations are half-normal, so no variance can be negative.
        gamma = pm.Normal("gamma", 0, 2.5 * scale / x.std().to_numpy(), dims="cause")
        loading = pm.HalfNormal("loading", 2.5 * y_sd / scale, dims="indicator")
        intercept = pm.Normal("intercept", 0, y_sd, dims=("country", "indicator"))
        latent_sd = pm.HalfNormal("latent_sd", 2 * scale, dims="country")
        error_sd = pm.HalfNormal("error_sd", y_sd, dims="indicator")

        # The first stage's means are the prior of mu. Countries share slopes, so it is a joint one.
        root = np.linalg.cholesky(np.cov(means) + 1e-6 * np.eye(len(countries)))
        mu = means.mean(axis=1) + root @ pm.Normal("standard_mu", dims="country")

        # Its variances are the prior of equation 13, which is written as one observation of each.
        variance = (phi * gamma[:, None] * gamma).sum(axis=(1, 2)) + latent_sd**2
        covariance = np.cov(log_sds) + sampling_variance
        pm.MvNormal("log_sd", pt.log(variance) / 2, covariance, observed=log_sds.mean(axis=1))

        # Equation 8. The shocks sum to zero in each country, so that mu is its mean.
        shock = pm.Normal("shock", dims="row")
        shock -= pt.bincount(country, shock)[country] / np.bincount(country)[country]
        fitted = pm.Deterministic("fitted", mu[country] + x.to_numpy() @ gamma, dims="row")
        shadow = pm.Deterministic("shadow", fitted + latent_sd[country] * shock, dims="row")

        # Equation 9.
        mean = intercept[country] + (shadow - mu[country])[:, None] * loading
        pm.Normal("indicators", mean, error_sd, observed=y.to_numpy(), dims=("row", "indicator"))
    return model


if __name__ == "__main__":
    from currency_demand import currency_demand

    import bayes_shadow as bs

    data = bs.simulate.panel(units=6, periods=40, seed=0)
    determinants, payments = (
        {"unemployment": 1, "tax_time": 1, "rule_of_law": -1},
        {"cards_per_capita": -1},
    )
    controls = ["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"]
    with currency_demand(data, "cash_m1", determinants, payments, controls):
        first_stage = pm.sample(random_seed=1).posterior["shadow"].values.reshape(-1, len(data))

    indicators = {"electricity": 1, "labour_participation": -1}
    with hybrid(data, first_stage, [*determinants, *payments], indicators) as model:
        draws = pm.sample(random_seed=1, target_accept=0.9)
        # Posterior predictive paths have fresh shocks: they use the causes, not the indicators.
        sd = model["latent_sd"][pd.factorize(data["country"])[0]]
        pm.Normal("predicted", model["fitted"], sd, dims="row")
        fresh = pm.sample_posterior_predictive(draws, var_names=["predicted"], random_seed=1)

    table = data[["country", "quarter", "true_shadow"]].copy()
    for paths in (draws.posterior["shadow"], fresh.posterior_predictive["predicted"]):
        table[paths.name] = paths.mean(("chain", "draw"))
        table[f"{paths.name}_sd"] = paths.std(("chain", "draw"))
    print("The shadow economy in percent of GDP (simulated data)")
    print(table.groupby("country").tail(1).round(1).to_string(index=False))
