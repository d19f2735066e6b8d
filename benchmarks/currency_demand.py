"""Currency demand and the hybrid, on a simulated panel of the paper's size."""

import subprocess
import sys

import numpy as np
from harness import (
    PANEL,
    in_fresh_process,
    median_rate,
    peak_gigabytes,
    plain_sampler,
    report,
    timed,
)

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


def plain_model(data, errors="ar1", widening=1.0):
    """The same model as one would first write it: raw regressors and sampled fixed effects."""
    import pymc as pm

    names = [*CDA.determinants, *CDA.payments, *CDA.controls]
    units = data["country"].nunique()
    cash = data["cash_m1"].to_numpy().reshape(units, -1)
    x = data[names].to_numpy().reshape(units, -1, len(names))
    priors = CDA.priors(data, "country", "quarter").query("parameter == 'coefficient'")
    signs = np.array([1, 1, -1, -1, 1, 1, 1, 1])
    scale = widening * (priors["upper"] - priors["lower"]).to_numpy() / np.repeat([1.897, 3.29], 4)
    with pm.Model() as model:
        size, free = pm.HalfNormal("size", scale[:4]), pm.Normal("free", 0, scale[4:])
        coefficient = pm.Deterministic("coefficient", pm.math.concatenate([size, free]) * signs)
        mean = pm.Flat("fixed_effect", shape=(units, 1)) + x @ coefficient
        sd = pm.HalfNormal("sd", 2 * (cash - cash.mean(axis=1, keepdims=True)).std())
        if errors == "iid":
            pm.Normal("cash", mean, sd, observed=cash)
            return model
        sd = pm.LogNormal("unit_sd", pm.math.log(sd), pm.HalfNormal("spread", 1), shape=(units, 1))
        rho = pm.Uniform("rho", -1, 1)
        pm.Normal("first", mean[:, :1], sd / pm.math.sqrt(1 - rho**2), observed=cash[:, :1])
        pm.Normal("later", mean[:, 1:] + rho * (cash - mean)[:, :-1], sd, observed=cash[:, 1:])
    return model


def efficiency(errors):
    data, model = bs.simulate.panel(seed=0, errors=errors), CDA.replace(errors=errors, trend=False)
    model.fit(data, seed=0, **PANEL)
    # Our time is the whole fit: checks of the data, mode search, the other signs and the paths.
    ours = median_rate(
        lambda seed: model.fit(data, seed=seed, **PANEL)._record.draws["coefficient"], 5
    )
    plain = median_rate(plain_sampler(plain_model(data, errors), "coefficient"))
    what = f"effective draws a second over plain PyMC, errors={errors}"
    report(what, ours / plain, at_least=50, detail=f"{ours:.0f} against {plain:.0f}")


def refits():
    data, other = bs.simulate.panel(seed=0), bs.simulate.panel(seed=1)
    tighter = CDA.replace(priors={"coefficient[tax_time]": bs.Prior("HalfNormal", sigma=0.01)})
    runs = [(CDA, data), (tighter, data), (CDA, other)]
    return [timed(lambda m=m, d=d: m.fit(d, seed=0, **PANEL))[0] for m, d in runs]


def whole_hybrid():
    data = bs.simulate.panel(seed=0)
    return timed(lambda: HYBRID.fit(data, seed=0, **PANEL).shadow())[0]


def growth(name, units, periods):
    model = {"CDA": CDA, "hybrid": HYBRID}[name]
    model.fit(bs.simulate.panel(5, 12, seed=0), seed=0, draws=20, **PANEL)
    small, large = (
        timed(lambda d=d: model.fit(d, seed=0, **PANEL).shadow())[0]
        for d in (bs.simulate.panel(seed=0), bs.simulate.panel(units, periods, seed=0))
    )
    return large / small, peak_gigabytes()


def import_seconds(module):
    command = [sys.executable, "-c", f"import {module}"]
    return min(timed(lambda: subprocess.run(command, check=True))[0] for _ in range(5))


def main():
    report(
        "import over pandas's", import_seconds("bayes_shadow") / import_seconds("pandas"), at_most=2
    )
    in_fresh_process("currency_demand", "whole_hybrid")  # warms the compile cache
    report(
        "whole hybrid fit, seconds", in_fresh_process("currency_demand", "whole_hybrid"), at_most=30
    )
    first, priors, data = in_fresh_process("currency_demand", "refits")
    report(
        "refit with other priors over first fit",
        priors / first,
        at_most=0.1,
        detail=f"{first:.1f} s first",
    )
    report("refit with other data over first fit", data / first, at_most=0.1)
    for name in ("CDA", "hybrid"):
        for units, periods in ((430, 27), (43, 270)):
            ratio, memory = in_fresh_process("currency_demand", "growth", name, units, periods)
            report(f"{name}, time at {units} x {periods} over 43 x 27", ratio, at_most=12)
            report(f"{name}, peak GB at {units} x {periods}", memory, at_most=2)
    for errors in ("ar1", "iid"):
        efficiency(errors)


if __name__ == "__main__":
    main()
