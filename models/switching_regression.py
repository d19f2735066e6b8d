"""The switching regression of Lichard, Hanousek and Filer (2013), in plain PyMC.

    gap_i = X_i b_e + e_e    if the household evades                           (9)
    gap_i = X_i b_n + e_n    if it reports its income                          (10)
    it evades if Z_i d - e_s >= 0                                              (11, 12)

The gap is log consumption less log reported income, and nobody's regime is observed. e_s is
standard normal, and is correlated with the other two errors. A bad year looks like evasion, and
this model finds two regimes even where there is one. `bs.SwitchingRegression` tests for one regime,
lets the errors be skewed and heavy-tailed, and keeps the correlations from making evaders of those
who spend least. It also takes bad years off if it is told which households cannot evade.

Departures: Z holds all of X, and the evaders are the regime with the larger mean gap.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def switching_regression(
    data: pd.DataFrame, consumption: str, income: str, covariates: list[str], selection: list[str]
) -> pm.Model:
    """`covariates` is X, and `selection` is what Z adds to it. All are numeric and complete."""
    if not (data[[consumption, income]] > 0).all(axis=None):
        raise ValueError("Keep only the households whose consumption and income are above zero.")
    gap = np.log(data[consumption] / data[income]).to_numpy()
    z = data[covariates + selection]
    # In units of two standard deviations, one prior suits every regressor.
    z = ((z - z.mean()) / (2 * z.std())).to_numpy()
    x, sd = z[:, : len(covariates)], gap.std()

    coords = {"x": covariates, "z": covariates + selection, "regime": ["evading", "reporting"]}
    with pm.Model(coords=coords | {"household": range(len(data))}) as model:
        # Priors. The shift is positive, so the average household has the larger gap if it evades.
        intercept = pm.Normal("intercept", gap.mean(), 2.5 * sd, initval=gap.mean() - sd / 2)
        slope = pm.Normal("slope", 0, sd, dims="x")
        shift = pm.Gamma("shift", alpha=2, beta=0.5 / sd, initval=1.5 * sd)
        difference = pm.Normal("difference", 0, 0.3 * sd, dims="x")
        propensity = pm.Normal("selection_intercept") + z @ pm.Normal("selection", 0, 0.7, dims="z")
        # A log-normal sd keeps each variance positive, and a regime from shrinking to a point.
        sigma = pm.LogNormal("sigma", np.log(sd / 2), 0.7, dims="regime")
        rho = pm.Uniform("correlation", -0.95, 0.95, dims="regime")

        # Equations 15 and 16: each household's standardised error in either regime.
        reporting, excess = intercept + x @ slope, shift + x @ difference
        error = (gap[:, None] - pt.stack([reporting + excess, reporting], axis=1)) / sigma

        # Equation 14: in each regime, the error's density times the chance of being in it.
        chosen = (propensity[:, None] - rho * error) / pt.sqrt(1 - rho**2) * np.array([1, -1])
        standard = pm.Normal.dist()
        parts = pm.logp(standard, error) - pt.log(sigma) + pm.logcdf(standard, chosen)
        pm.Potential("likelihood", pt.logaddexp(parts[:, 0], parts[:, 1]).sum())

        # Equations 19 and 18: who evades, and the mean log of true over reported income.
        evades = pm.Deterministic(
            "probability", pt.sigmoid(parts[:, 0] - parts[:, 1]), dims="household"
        )
        pm.Deterministic("excess", excess, dims="household")
        pm.Deterministic("log_gap", 100 * (evades * excess).mean())
    return model


if __name__ == "__main__":
    import bayes_shadow as bs

    clear = {"shift": 1.0, "sds": (0.25, 0.3), "correlations": (0, 0), "exclusion_strength": 5}
    data = bs.simulate.survey(1500, seed=0, evading=0.35, **clear)
    columns = ["employed", "age", "married"], ["self_employed", "spouse_white_collar"]
    with switching_regression(data, "consumption", "income", *columns) as model:
        draws = pm.sample(random_seed=1, target_accept=0.9)
        # For the posterior predictive, draw which households evade, and average their excess.
        # PyMC warns that it ignores the Potential, which is harmless: the gaps are not drawn anew.
        evades = pm.Bernoulli("evades", model["probability"], dims="household")
        pm.Deterministic("predicted", 100 * (evades * model["excess"]).mean())
        fresh = pm.sample_posterior_predictive(
            draws, var_names=["evades", "predicted"], random_seed=1
        )

    print("The mean log of true over reported income, in percent (simulated data)")
    print(f"truth: {data.attrs['truth']['log_gap']:.1f}")
    for paths in (draws.posterior["log_gap"], fresh.posterior_predictive["predicted"]):
        lower, upper = np.quantile(paths, [0.05, 0.95])
        print(f"{paths.name}: {paths.values.mean():.1f} (90% interval {lower:.1f} to {upper:.1f})")
