"""The switching regression: convergence, coverage, and the check two_regimes.

Give the name of one part (convergence, real, coverage, regimes) to run it alone.
"""

import sys

from harness import covered, outside_data, print_means

import bayes_shadow as bs

COVARIATES = [
    *("children", "employed", "inactive", "married", "high_school", "degree"),
    *("spouse_high_school", "spouse_degree", "age", "age_squared", "female"),
]
JOBS = ["public_sector", "self_employed", "spouse_public_sector", "spouse_self_employed"]
COLLARS = ["blue_collar", "spouse_blue_collar", "spouse_white_collar"]
MODEL = bs.SwitchingRegression(
    "consumption", "income", COVARIATES, ["has_children", *JOBS, *COLLARS]
)
CORRELATIONS = [(0.74, 0.89), (0.5, 0.3), (0.0, 0.0), (-0.5, -0.3)]


def account(fit):
    checks = fit.checks().set_index("check")
    estimate = fit.shadow().iloc[0]
    return (
        f"R-hat {checks.value['convergence']:.4f}, rival mass {checks.value['modes']:.2f}, log gap "
        f"{estimate['mean']:.1f} [{estimate.lower:.1f}, {estimate.upper:.1f}], not ok: "
        f"{', '.join(checks.index[checks.status != 'ok'])}"
    )


def convergence():
    for seed in range(20):
        fit = MODEL.fit(bs.simulate.survey(seed=seed), seed=seed, progress=False)
        print(f"Simulated survey {seed}: {account(fit)}", flush=True)


def real():
    british = bs.SwitchingRegression("totexpend", "income", ["age", "kids"])
    print(
        "Britain:", account(british.fit(bs.examples.british_households(), seed=1, progress=False))
    )
    if path := outside_data("us_ce_interview.csv"):
        covariates = ["age", "sex", "education", "hh_size", "n_under18", "n_earners"]
        columns = ("total_exp_2m", "income_pretax_12m", covariates)
        model = bs.SwitchingRegression(*columns, ["self_employed", "public_sector"], "weight")
        print("United States:", account(model.fit(bs.read_table(path), seed=1, progress=False)))


def coverage():
    rows = []
    for seed in range(100, 160):
        correlations = CORRELATIONS[seed % 4]
        data = bs.simulate.survey(seed=seed, correlations=correlations)
        fit = MODEL.fit(data, seed=seed, draws=600, chains=1, tune=200, progress=False)
        draws, truth = fit.idata.posterior["shadow"], data.attrs["truth"]
        hits = {
            name: covered(draws.sel(measure=name).values.ravel(), truth[name]) for name in truth
        }
        rows += [{"correlations": str(correlations), **hits}, {"correlations": "all", **hits}]
    print_means(rows, "correlations")


def regimes():
    cases = {
        shape: {"evading": 0, "errors": shape} for shape in ("normal", "skewed", "heavy_tailed")
    }
    cases["separated"] = {
        "evading": 0.35,
        "shift": 1.0,
        "sds": (0.25, 0.25),
        "correlations": (0, 0),
    }
    rows = []
    for name, options in cases.items():
        for seed in range(200, 210):
            # The check rests on the posterior's modes, so a few draws will do.
            data = bs.simulate.survey(seed=seed, **options)
            fit = MODEL.fit(
                data, seed=seed, draws=10, chains=1, tune=50, target_accept=0.5, progress=False
            )
            rows.append(
                {"case": name, "ok": fit.checks().set_index("check").status["two_regimes"] == "ok"}
            )
    print_means(rows, "case")


if __name__ == "__main__":
    for part in (real, convergence, coverage, regimes):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
