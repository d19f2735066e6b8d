"""The Engel-curve method of Pissarides and Weber (1989), in plain PyMC.

    log food_i   = a + b'x_i + elasticity (log income_i + log_multiplier S_i) + feedback v_i + e_i
    log income_i = c + p'x_i + q'z_i + d S_i + v_i

S marks the self-employed, who alone are assumed to hide income. At the same reported income they
spend more on food, and the Engel curve turns that into the ratio of their true to their reported
income. Spending follows permanent income, so the instruments z and the term in v remove the bias
that passing changes in income would give the elasticity. Both errors have an sd for each group.

`multiplier` is the geometric mean of that ratio among the self-employed. `shadow` is hidden income
in percent of all true income, if they all hide alike. The package's share also allows for how
unevenly they report, and for the sampling error of the totals.
"""

import numpy as np
import pandas as pd
import pymc as pm


def engel_curve(
    data: pd.DataFrame,
    consumption: str,
    income: str,
    covariates: list[str],
    self_employed: str,
    instruments: list[str],
) -> pm.Model:
    """The columns must be numbers with no missing value, and `self_employed` must be 0 or 1."""
    spending, earned = np.log(data[consumption].to_numpy()), np.log(data[income].to_numpy())
    group = data[self_employed].to_numpy(int)
    z = data[[*covariates, self_employed, *instruments]]
    z = ((z - z.mean()) / z.std()).to_numpy()
    x = z[:, : len(covariates)]

    coords = {
        "covariate": covariates,
        "regressor": [*covariates, self_employed, *instruments],
        "group": ["employees", "self-employed"],
        "household": range(len(data)),
    }
    with pm.Model(coords=coords) as model:
        # Priors, for standardised regressors. Standard deviations are half-normal, so no variance
        # can be negative.
        intercept = pm.Normal("intercept", spending.mean(), 2.5)
        slope = pm.Normal("slope", 0, 1, dims="covariate")
        elasticity = pm.HalfNormal("elasticity", 1)
        log_multiplier = pm.Normal("log_multiplier", 0, 1)
        feedback = pm.Normal("feedback", 0, 1, dims="group")
        error_sd = pm.HalfNormal("error_sd", spending.std(), dims="group")
        income_intercept = pm.Normal("income_intercept", earned.mean(), 2.5)
        income_slope = pm.Normal("income_slope", 0, 1, dims="regressor")
        income_sd = pm.HalfNormal("income_sd", earned.std(), dims="group")

        # The income equation.
        expected = income_intercept + z @ income_slope
        pm.Normal("log_income", expected, income_sd[group], observed=earned, dims="household")

        # The Engel curve.
        true_income = earned - earned.mean() + log_multiplier * (group - group.mean())
        mean = intercept + x @ slope + elasticity * true_income
        mean += feedback[group] * (earned - expected)
        pm.Normal("log_consumption", mean, error_sd[group], observed=spending, dims="household")

        multiplier = pm.Deterministic("multiplier", pm.math.exp(log_multiplier))
        hidden = (multiplier - 1) * np.average(group, weights=data[income])
        pm.Deterministic("shadow", 100 * hidden / (1 + hidden))
    return model


if __name__ == "__main__":
    # The simulated self-employed report two thirds of their income.
    rng, count = np.random.default_rng(0), 1500
    data = pd.DataFrame({"size": rng.integers(1, 6, count), "schooling": rng.normal(size=count)})
    data["self_employed"] = rng.binomial(1, 0.25, count)
    permanent = rng.normal(6 + 0.1 * data["size"] + 0.3 * data["schooling"], 0.15)
    data["food"] = rng.lognormal(1.5 + 0.6 * permanent + 0.1 * data["size"], 0.2)
    data["income"] = rng.lognormal(permanent, 0.3) / (1 + 0.5 * data["self_employed"])

    with engel_curve(data, "food", "income", ["size"], "self_employed", ["schooling"]):
        draws = pm.sample(random_seed=1)
        fresh = pm.sample_posterior_predictive(draws, random_seed=1).posterior_predictive

    true_income = data["income"] * (1 + 0.5 * data["self_employed"])
    truths = {"multiplier": 1.5, "shadow": 100 - 100 * data["income"].sum() / true_income.sum()}
    print("True over reported income, and the percent of all income hidden (simulated data)")
    for name, truth in truths.items():
        values = draws.posterior[name].to_numpy()
        interval = "90% interval {:.2f} to {:.2f}".format(*np.quantile(values, [0.05, 0.95]))
        print(f"{name}: {values.mean():.2f} ({interval}); the truth is {truth:.2f}")
    ends = fresh["log_consumption"].quantile([0.05, 0.95], ("chain", "draw")).to_numpy()
    inside = np.log(data["food"]).between(*ends).mean()
    print(f"The 90% posterior predictive intervals hold {inside:.0%} of households' spending.")
