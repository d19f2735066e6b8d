"""Currency demand and the hybrid, on a simulated panel of the paper's size."""

import subprocess
import sys

from harness import (
    INDEX,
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


def import_seconds(module):
    command = [sys.executable, "-c", f"import {module}"]
    return min(timed(lambda: subprocess.run(command, check=True))[0] for _ in range(5))


def main():
    report(
        "import over pandas's", import_seconds("bayes_shadow") / import_seconds("pandas"), at_most=2
    )
    for errors in ("ar1", "iid"):
        efficiency(errors)


if __name__ == "__main__":
    main()
