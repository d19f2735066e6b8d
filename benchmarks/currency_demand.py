"""Currency demand and the hybrid, on a simulated panel of the paper's size."""

import subprocess
import sys

from harness import (
    INDEX,
    PANEL,
    in_fresh_process,
    peak_gigabytes,
    report,
    report_efficiency,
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


def efficiency(errors):
    data, model = bs.simulate.panel(seed=0, errors=errors), CDA.replace(errors=errors)
    report_efficiency(f"errors={errors}", model, data, INDEX, ["coefficient"], 50)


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
