"""The classic MIMIC model (Dybka et al. 2017, section 2.2; Breusch 2016), in plain PyMC.

    eta_t = gamma'x_t + epsilon_t                                              (4)
    y_t   = a + lambda eta_t + error_t                                         (5)

x are the causes of the shadow economy eta, and y its indicators. The first loading is fixed at 1,
so eta is in the first indicator's units. It has no level: it is an index, and no share of GDP.
hybrid.py gives it a level and a scale from currency demand. The indicators' errors are taken to be
independent, and the intercepts a stand in for the paper's removal of the means.
"""

import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def mimic(data: pd.DataFrame, causes: list[str], indicators: list[str]) -> pm.Model:
    """For one country, or a cross-section. The rows must be complete.

    The first indicator must rise with the shadow economy, or the index is upside down.
    """
    x, y = data[causes] - data[causes].mean(), data[indicators]
    x_sd, y_sd = x.std().to_numpy(), y.std().to_numpy()

    coords = {
        "cause": causes,
        "indicator": indicators,
        "other": indicators[1:],
        "row": range(len(data)),
    }
    with pm.Model(coords=coords) as model:
        # Priors. Standard deviations are half-normal, so no variance can be negative.
        gamma = pm.Normal("gamma", 0, 2.5 * y_sd[0] / x_sd, dims="cause")
        loading = pm.Normal("loading", 0, 5 * y_sd[1:] / y_sd[0], dims="other")
        intercept = pm.Normal("intercept", y.mean().to_numpy(), 10 * y_sd, dims="indicator")
        latent_sd = pm.HalfNormal("latent_sd", y_sd[0])
        error_sd = pm.HalfNormal("error_sd", y_sd, dims="indicator")

        # Equation 4.
        fitted = pm.Deterministic("fitted", x.to_numpy() @ gamma, dims="row")
        eta = fitted + latent_sd * pm.Normal("shock", dims="row")
        pm.Deterministic("index", eta - eta.mean(), dims="row")

        # Equation 5.
        mean = intercept + eta[:, None] * pt.concatenate([[1.0], loading])
        pm.Normal("indicators", mean, error_sd, observed=y.to_numpy(), dims=("row", "indicator"))
    return model


if __name__ == "__main__":
    import bayes_shadow as bs

    data = bs.simulate.mimic(seed=0)
    causes = ["tax_burden", "unemployment", "regulation"]
    with mimic(data, causes, ["cash", "participation", "electricity"]) as model:
        draws = pm.sample(random_seed=1, target_accept=0.9)
        # Posterior predictive paths have fresh shocks: they use the causes, not the indicators.
        pm.Normal("predicted", model["fitted"], model["latent_sd"], dims="row")
        fresh = pm.sample_posterior_predictive(draws, var_names=["predicted"], random_seed=1)

    table = data[["quarter"]].assign(truth=data["true_shadow"] - data["true_shadow"].mean())
    for paths in (draws.posterior["index"], fresh.posterior_predictive["predicted"]):
        table[paths.name] = paths.mean(("chain", "draw"))
        table[f"{paths.name}_sd"] = paths.std(("chain", "draw"))
    print("The index, as a deviation from its mean (simulated data)")
    print(table.tail(8).round(2).to_string(index=False))
