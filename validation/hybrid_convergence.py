"""Whether the hybrid converges on real data with default settings, for five seeds."""

import pandas as pd
from harness import outside_data

import bayes_shadow as bs

UNITED_STATES = bs.Hybrid(
    bs.CurrencyDemand(
        "cash_m1",
        determinants={"tax_rate": "+", "unemployment": "+"},
        controls=["wage_share", "tbill_3m", "gdp_per_capita"],
    ),
    causes=["tax_rate", "unemployment"],
    indicators={"labour_participation": "-"},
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
        for seed in range(1, 6):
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


def beside_published(data, published):
    fit = WORLD.fit(data, "iso3", "year", seed=1, progress=False)
    ours = fit.shadow(official=0).rename(columns={"unit": "iso3", "time": "year"})
    rows = []
    for source in ("wb_dge", "wb_mimic", "medina_schneider_2018"):
        both = ours.merge(published, on=["iso3", "year"]).dropna(subset=source)
        by_country = both.groupby("iso3")[["mean", source]].mean()
        rows.append(
            {
                "source": source,
                "countries": len(by_country),
                "ours": both["mean"].mean(),
                "published": both[source].mean(),
                "rank correlation": by_country.corr("spearman").iloc[0, 1],
                "inside our interval": both[source].between(both.lower, both.upper).mean(),
            }
        )
    print(fit, pd.DataFrame(rows).round(2).to_string(index=False), sep="\n")


if __name__ == "__main__":
    united_states = bs.examples.united_states().query("year <= 2019")
    converge("United States", UNITED_STATES, united_states, "country", ["year", "quarter"])
    if (world := world_panel()) is not None:
        converge("World", WORLD, world, "iso3", "year")
        if path := outside_data("published_estimates.csv"):
            beside_published(world, bs.read_table(path))
