"""The shadow economy of every country, anchored to official figures, in plain PyMC.

    logit(shadow_nt)    = a + gamma'x_nt + u_n + d_nt
    logit(benchmark_nt) = logit(shadow_nt) + b_n + e_nt

x are the causes, u is what they miss about a country, and d is a drift that follows an AR(1) from
year to year. A benchmark is a statistical office's own figure, with a lasting error b and a passing
one e. Most countries have none, and get their estimate from the causes, with u drawn from its
prior. The model is our own. The package adds indicators, several sources, the informal sector and
the underground economy as two parts, and wider intervals beyond the benchmarks' range of causes.
"""

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logit


def anchored(data: pd.DataFrame, causes: list[str], benchmark: str) -> pm.Model:
    """`data` has the columns country and year, and no missing cause.

    The column `benchmark` is in percent of GDP, and is empty where there is no official figure.
    """
    country, countries = pd.factorize(data["country"])
    years = np.arange(data["year"].min(), data["year"].max() + 1)
    year = data["year"].to_numpy() - years[0]
    x = ((data[causes] - data[causes].mean()) / data[causes].std()).to_numpy()
    known = np.flatnonzero(data[benchmark].notna())
    observed = logit(data[benchmark].to_numpy()[known] / 100)

    coords = {"country": countries, "year": years, "cause": causes, "row": range(len(data))}
    with pm.Model(coords=coords) as model:
        # Priors, on the logit: at a share of 15%, 0.1 is 1.3 points. Standard deviations are
        # half-normal, so no variance can be negative.
        intercept = pm.Normal("intercept", logit(0.15), 1.5)
        gamma = pm.Normal("gamma", 0, len(causes) ** -0.5, dims="cause")
        country_sd = pm.HalfNormal("country_sd", 0.7)
        drift_sd = pm.HalfNormal("drift_sd", 0.25)
        persistence = pm.Beta("persistence", 9, 1.5)
        source_sd = pm.HalfNormal("source_sd", 0.2)
        error_sd = pm.HalfNormal("error_sd", 0.1)

        # The first equation. A year's drift is the sum of the shocks so far, each as it has faded.
        age = years[None] - years[:, None]
        first_or_later = pm.math.switch(years == years[0], 1, pm.math.sqrt(1 - persistence**2))
        fading = (age >= 0) * persistence ** np.abs(age) * first_or_later[:, None]
        drift = drift_sd * pm.Normal("shock", dims=("country", "year")) @ fading
        effect = country_sd * pm.Normal("country_effect", dims="country")
        eta = intercept + x @ gamma + effect[country] + drift[country, year]
        pm.Deterministic("shadow", 100 * pm.math.sigmoid(eta), dims="row")

        # The second equation.
        lasting = source_sd * pm.Normal("source_error", dims="country")
        mean = pm.Deterministic("reported", eta + lasting[country], dims="row")
        pm.Normal("logit_benchmark", mean[known], error_sd, observed=observed)
    return model


if __name__ == "__main__":
    import bayes_shadow as bs

    quarters = bs.simulate.panel(20, 24, seed=0)
    data = quarters.assign(year=quarters["quarter"].astype(str).str[:4].astype(int))
    data = data.groupby(["country", "year"], as_index=False).mean(numeric_only=True)
    # Twelve countries have an office, which reports with an error of a twentieth.
    reported = data["true_shadow"] * np.random.default_rng(1).lognormal(0, 0.05, len(data))
    data["office"] = reported.where(pd.factorize(data["country"])[0] < 12)

    with anchored(data, ["tax_time", "unemployment", "rule_of_law"], "office") as model:
        draws = pm.sample(random_seed=1, target_accept=0.95)
        # The posterior predictive is what an office would report, for every country and year.
        figure = pm.Normal("figure", model["reported"], model["error_sd"], dims="row")
        pm.Deterministic("predicted", 100 * pm.math.sigmoid(figure), dims="row")
        fresh = pm.sample_posterior_predictive(
            draws, var_names=["figure", "predicted"], random_seed=1
        )

    table = data[["country", "year", "true_shadow", "office"]].copy()
    for paths in (draws.posterior["shadow"], fresh.posterior_predictive["predicted"]):
        table[paths.name] = paths.mean(("chain", "draw"))
        table[f"{paths.name}_sd"] = paths.std(("chain", "draw"))
    print("The shadow economy in the last year, in percent of GDP (simulated data)")
    print(table.groupby("country").tail(1).round(1).to_string(index=False))
