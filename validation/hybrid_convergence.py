"""Whether the hybrid converges on the world panel with default settings, for three seeds."""

from real_data import outside_data

import bayes_shadow as bs

UNITED_STATES = bs.Hybrid(
    bs.CurrencyDemand(
        "cash_m1",
        determinants={"tax_rate": "+", "unemployment": "+"},
        controls=["wage_share", "tbill_3m", "gdp_per_capita"],
        errors="ar2",
        breaks=["2008Q4", "2011Q3"],
        effect_lags={"tax_rate": 9},
    ),
    causes=["tax_rate", "unemployment"],
    indicators={"labour_participation": "-"},
    direct={"labour_participation": ["tax_rate", "unemployment"]},
    lags=1,
)
_DETERMINANTS = {"unemployment": "+", "tax_total_gdp": "+", "tax_time": "+", "rule_of_law": "-"}
WORLD = bs.Hybrid(
    bs.CurrencyDemand(
        "cash_m1", _DETERMINANTS, controls=["gdp_pc_ppp_2017", "inflation", "private_credit_gdp"]
    ),
    causes=list(_DETERMINANTS),
    indicators={"electricity_per_gdp": "+", "labour_participation": "-"},
)


def world_panel():
    path = outside_data("world_panel.csv")
    return None if path is None else bs.read_table(path).query("flag.isna()")


def converge(name, model, data, unit, time):
    for signs, indicators in (("declared", model.indicators), ("none", list(model.indicators))):
        for seed in range(1, 4):
            fit = model.replace(indicators=indicators).fit(
                data, unit, time, seed=seed, progress=False
            )
            checks, table = fit.checks().set_index("check"), fit.parameters()
            print(
                f"{name}, signs {signs}, seed {seed}: {checks.status['convergence']}, "
                f"R-hat {table.r_hat.max():.4f}, ESS {table.ess.min():.0f}, divergences "
                f"{float(fit.idata.sample_stats.diverging.mean()):.2%}, "
                f"rival mass {checks.value['modes']:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    if (world := world_panel()) is not None:
        converge("World", WORLD, world, "iso3", "year")
        print(WORLD.fit(world, "iso3", "year", seed=1, progress=False))
