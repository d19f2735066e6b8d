"""The hybrid of currency demand and MIMIC (Dybka et al. 2017, section 3), in plain PyMC.

    eta_nt     = mu_n + gamma'x_nt + epsilon_nt                                (8)
    y_nt       = a_n + lambda eta_nt + error_nt                                (9)
    var(eta_n) = gamma'Phi_n gamma + var(epsilon_n)                            (13)

A MIMIC alone gives the shadow economy eta neither a level nor a scale. The paper takes each
country's mean mu_n and variance var(eta_n) from currency demand as known, solves (13) for
var(epsilon_n), and constrains its optimiser to keep that positive. Here the two are informative
priors, which carry the first stage's uncertainty, and var(epsilon_n) is a square.

Other departures: each country has its own covariance of the causes, Phi_n, and its own intercepts
a_n, and the currency demand estimate is not used again as an indicator. The paper's estimate is
`fitted`; `shadow` adds the shocks that the indicators reveal.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def hybrid(
    data: pd.DataFrame, first_stage: np.ndarray, causes: list[str], indicators: dict[str, int]
) -> pm.Model:
    """`first_stage` holds currency demand's draws of the shadow economy, by (draw, row of `data`).

    `indicators` maps each column to its sign, 1 or -1. The rows must be complete, and every
    column must vary within countries.
    """
    country, countries = pd.factorize(data["country"])
    x = data[causes] - data[causes].groupby(country).transform("mean")
    y = data[list(indicators)] * pd.Series(indicators)
    y = y - y.groupby(country).transform("mean")
    phi = np.array([x[country == n].cov() for n in range(len(countries))])

    # From each draw of the first stage: every country's mean, and the log of its sd over time.
    by_country = pd.DataFrame(first_stage.T).groupby(country)
    means, log_sds = by_country.mean().to_numpy(), np.log(by_country.std().to_numpy())
    log_scale = log_sds.mean(axis=0)
    scale, y_sd = np.exp(log_scale.mean()), y.std().to_numpy()

    coords = {
        "country": countries,
        "cause": causes,
        "indicator": list(indicators),
        "row": range(len(data)),
    }
    with pm.Model(coords=coords) as model:
        # Priors. Standard deviations are half-normal, so no variance can be negative.
        gamma = pm.Normal("gamma", 0, 2.5 * scale / x.std().to_numpy(), dims="cause")
        loading = pm.HalfNormal("loading", 2.5 * y_sd / scale, dims="indicator")
        intercept = pm.Normal("intercept", 0, y_sd, dims=("country", "indicator"))
        latent_sd = pm.HalfNormal("latent_sd", 2 * scale, dims="country")
        error_sd = pm.HalfNormal("error_sd", y_sd, dims="indicator")

        # The first stage's posterior is the prior of the means, and of the scale that countries
        # share. It is a multivariate normal, written as a mean plus a Cholesky factor times noise.
        both = np.vstack([means, log_scale])
        root = np.linalg.cholesky(np.cov(both) + 1e-6 * np.eye(len(both)))
        drawn = both.mean(axis=1) + root @ pm.Normal("first_stage", shape=len(both))
        mu = pm.Deterministic("mu", drawn[:-1], dims="country")

        # Equation 13. Each country's sd is pulled towards the first stage's, which counts as a
        # noisy observation of it. The noise includes the sampling error of an sd over T periods.
        log_sd = pt.log((phi * gamma[:, None] * gamma).sum(axis=(1, 2)) + latent_sd**2) / 2
        noise = np.cov(log_sds - log_scale) + np.diag(1 / (2 * (np.bincount(country) - 1)))
        pm.MvNormal("first_stage_log_sd", log_sd, noise, observed=log_sds.mean(axis=1))

        # Equation 9. The shocks sum to zero in each country, so that mu is its mean.
        shock = pm.Normal("shock", dims="row")
        shock -= pt.bincount(country, shock)[country] / np.bincount(country)[country]
        explained, unexplained = x.to_numpy() @ gamma, latent_sd[country] * shock
        mean = intercept[country] + (explained + unexplained)[:, None] * loading
        pm.Normal("indicators", mean, error_sd, observed=y.to_numpy(), dims=("row", "indicator"))

        # Equation 8. The indicators cannot tell the common scale, so it is the first stage's alone.
        rescale = pm.Deterministic("rescale", pt.exp(drawn[-1] - log_sd.mean()))
        fitted = pm.Deterministic("fitted", mu[country] + rescale * explained, dims="row")
        pm.Deterministic("shadow", fitted + rescale * unexplained, dims="row")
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
        sd = model["rescale"] * model["latent_sd"][pd.factorize(data["country"])[0]]
        pm.Normal("predicted", model["fitted"], sd, dims="row")
        fresh = pm.sample_posterior_predictive(draws, var_names=["predicted"], random_seed=1)

    table = data[["country", "quarter", "true_shadow"]].copy()
    for paths in (draws.posterior["shadow"], fresh.posterior_predictive["predicted"]):
        table[paths.name] = paths.mean(("chain", "draw"))
        table[f"{paths.name}_sd"] = paths.std(("chain", "draw"))
    print("The shadow economy in percent of GDP (simulated data)")
    print(table.groupby("country").tail(1).round(1).to_string(index=False))
