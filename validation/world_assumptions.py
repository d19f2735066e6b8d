"""Which assumptions move the estimate on the world panel most."""

from real_data import WORLD, world_panel

import bayes_shadow as bs

DETERMINANTS = dict(WORLD.cda.determinants)
GRID = {
    "errors": ["iid", "heteroskedastic", "panel_ar1"],
    "signs": ["free"],
    "natural_level": [1.0, 3.0],
    "period_effects": [True],
    "controls": [[], ["gdp_pc_ppp_2017"], ["inflation", "private_credit_gdp"]],
    "determinants": [{k: v for k, v in DETERMINANTS.items() if k != gone} for gone in DETERMINANTS],
    "best": [["AUS", "CAN", "DNK", "KOR", "SWE"]],
    "trend": [False],
    "slopes": ["by_unit"],
}

if __name__ == "__main__" and (world := world_panel()) is not None:
    sweep = bs.sweep(
        WORLD.cda,
        world,
        GRID,
        "iso3",
        "year",
        combine="one_at_a_time",
        draws=500,
        chains=2,
        progress=False,
    )
    print(sweep.influence().round(2).to_string())
