"""The currency demand approach of Dybka et al. (2017, section 2.1.2), in plain PyMC.

    cash_nt   = a_n + b1'x1_nt + b2'x2_nt + b3'x3_nt + e_nt                    (1)
    shadow_nt = natural + b1'(x1_nt - best) + w b2'(x2_nt - best)              (steps 2 to 4)

cash is currency in percent of M1. x1 are the determinants, x2 the payment variables and x3 the
controls. If money circulates equally fast in both economies (2), hidden cash in percent of M1 is
the shadow economy in percent of GDP including unrecorded output. A variable's best value is
the one that gives the least cash, and the natural level is what remains when all are at their best.
The errors are AR(1), with a standard deviation for each country, as in the paper's FGLS-AR.

Departures: the best values are the sample's, where the paper takes the OECD's, so include a country
that does well. The slopes are held to their signs, the natural level of 1.95 is uncertain, and the
formula for w is ours, since the paper gives it in words.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def currency_demand(
    data: pd.DataFrame,
    cash_ratio: str,
    determinants: dict[str, int],
    payments: dict[str, int],
    controls: list[str],
) -> pm.Model:
    """`determinants` and `payments` map each column to its sign, 1 or -1.

    The rows must be complete, and sorted by the column `country` and then by time, with no gaps.
    There must be a control, and each must vary within countries.
    """
    country, countries = pd.factorize(data["country"])
    is_first = np.diff(country, prepend=-1) != 0
    if is_first.sum() != len(countries):
        raise ValueError("Sort the rows by country, and then by time.")
    signs = pd.Series(determinants | payments)
    is_determinant = signs.index.isin(determinants)
    # Each driver is turned so that more of it means more cash. Its best value is then its lowest.
    turned = data[signs.index] * signs
    distances = turned - turned.min()
    cash, z = data[cash_ratio].to_numpy(), data[controls]
    within = z - z.groupby(country).transform("mean")
    spread = (cash - data[cash_ratio].groupby(country).transform("mean")).std()

    coords = {
        "country": countries,
        "driver": signs.index,
        "control": controls,
        "row": range(len(data)),
    }
    with pm.Model(coords=coords) as model:
        distance = pm.Data("distance", distances, dims=("row", "driver"))

        # Priors. Standard deviations are half-normal or log-normal, so variances are positive.
        level = pm.Normal("level", cash.mean(), 50, dims="country")
        plausible = cash.mean() / 2 / np.sqrt(len(signs)) / distances.mean().to_numpy()
        slope = pm.HalfNormal("slope", plausible, dims="driver")
        control = pm.Normal(
            "control_slope", 0, 2.5 * spread / within.std().to_numpy(), dims="control"
        )
        rho = pm.Uniform("autocorrelation", -1, 1)
        typical = pm.HalfNormal("typical_sigma", 2 * spread)
        unevenness = pm.HalfNormal("sigma_spread", 1)
        sigma = pm.LogNormal("sigma", pt.log(typical), unevenness, dims="country")
        natural = pm.Gamma("natural_level", mu=1.95, sigma=0.6)

        # Equation 1. Centring the regressors on each country's mean only redefines its level.
        centre = distances.groupby(country).transform("mean").to_numpy()
        mean = level[country] + (distance - centre) @ slope + within.to_numpy() @ control
        # Each row is given the last one's error. A country's first has the stationary variance.
        last_error = pt.roll(cash - mean, 1) * ~is_first
        sd = sigma[country] / pt.sqrt(1 - is_first * rho**2)
        pm.Normal("cash_ratio", mean + rho * last_error, sd, observed=cash, dims="row")

        # Card payments replace honest cash too, so only the share w of their effect counts:
        # the determinants' part of the cash that would remain with payments at their best.
        parts = distances.mean().to_numpy() * slope
        w = parts @ is_determinant / (cash.mean() - parts @ ~is_determinant)
        pm.Deterministic(
            "shadow", natural + distance @ (slope * pt.where(is_determinant, 1, w)), dims="row"
        )
    return model


if __name__ == "__main__":
    import bayes_shadow as bs

    data = bs.simulate.panel(units=6, periods=40, seed=0)
    determinants = {"unemployment": 1, "tax_time": 1, "rule_of_law": -1}
    controls = ["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"]
    with currency_demand(
        data, "cash_m1", determinants, {"cards_per_capita": -1}, controls
    ) as model:
        draws = pm.sample(random_seed=1)
        # Posterior predictive paths if paying taxes took everywhere as little time as at best.
        pm.set_data({"distance": model["distance"].get_value() * [1, 0, 1, 1]})
        reform = pm.sample_posterior_predictive(draws, var_names=["shadow"], random_seed=1)

    paths = draws.posterior["shadow"]
    table = data[["country", "quarter", "true_shadow"]].assign(
        mean=paths.mean(("chain", "draw")),
        lower=paths.quantile(0.05, ("chain", "draw")),
        upper=paths.quantile(0.95, ("chain", "draw")),
        after_reform=reform.posterior_predictive["shadow"].mean(("chain", "draw")),
    )
    print("The shadow economy in percent of GDP, with 90% intervals (simulated data)")
    print(table.groupby("country").tail(1).round(1).to_string(index=False))
