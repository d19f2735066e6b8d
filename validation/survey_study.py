"""The two survey estimators: coverage, bad years, calibration, convergence and real data.

Name parts to run them alone. `--first-seed` below 1000 gives the seeds used in the design.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import survey_data
from harness import markdown, on_two_cores
from real_data import outside_data
from scipy import stats
from survey_data import DESIGN, ENGEL, SWITCHING, engel_population, switching_population

import bayes_shadow as bs
from bayes_shadow.estimators.switching import likelihood, totals
from bayes_shadow.inference.parameters import prior_draws
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.survey_measures import Totals

COLUMNS = list(bs.simulate.survey(10, seed=0))
PAPER = bs.SwitchingRegression("consumption", "income", COLUMNS[:11], COLUMNS[11:19])
CORRELATIONS = [(0.74, 0.89), (0.5, 0.3), (0.0, 0.0), (-0.5, -0.3)]
SHORT = {"draws": 700, "chains": 1, "tune": 200, "progress": False}


def scores(model, survey, seed):
    """`survey(seed)` gives the data and their truth."""
    data, truth = survey(seed)
    fit = model.fit(data, seed=seed, **SHORT)
    table, checks = fit.shadow(), fit.checks().query("check != 'convergence'")
    hits = ((table.lower <= truth) & (truth <= table.upper)).to_numpy()
    objects = ((checks.status != "ok") & checks.affects.str.contains("level")).any()
    total = table.iloc[2]
    silent = not objects and not hits.all()
    return hits, silent, total["mean"] - truth[2], total.sd, total.upper - total.lower


def print_row(case, model, survey, seeds, header):
    found = on_two_cores(partial(scores, model, survey), seeds)
    hits, silent, errors, sds, widths = zip(*found, strict=True)
    row = {
        "Case": case,
        "Covered": " / ".join(f"{share:.0f}" for share in 100 * np.mean(hits, axis=0)),
        "Silent misses": f"{100 * np.mean(silent):.0f}",
        "Bias": f"{np.mean(errors):.1f}",
        "Sd over real error": f"{np.sqrt(np.mean(np.square(sds))) / np.std(errors):.2f}",
        "Width": f"{np.mean(widths):.1f}",
    }
    print(markdown(row, header), flush=True)


def print_cases(cases, population, seeds):
    for number, (case, (model, options)) in enumerate(cases.items()):
        survey = partial(survey_data.survey, population, **options)
        print_row(case, model, survey, [seed + 1000 * number for seed in seeds], number == 0)


def engel(seeds):
    weighted, designed = ENGEL.replace(weights="weight"), ENGEL.replace(**DESIGN)
    everything = {"unequal": True, "volatile": True, "weighted": True, "villages": 1}
    cases = {
        "equal hiding": (ENGEL, {}),
        "unequal hiding": (ENGEL, {"unequal": True}),
        "volatile income": (ENGEL, {"volatile": True}),
        "some incomes near zero": (ENGEL, {"near_zero": True}),
        "informative weights": (weighted, {"weighted": True}),
        "clusters": (designed, {"villages": 1}),
        "all but near zero": (designed, everything),
        "clusters, not declared": (ENGEL, {"villages": 1}),
    }
    print_cases(cases, engel_population, seeds)


def like_the_papers(pair, offset, seed):
    data = bs.simulate.survey(seed=seed + offset, correlations=pair)
    return data, np.array([*data.attrs["truth"].values()])


def correlations(seeds):
    for number, pair in enumerate(CORRELATIONS):
        survey = partial(like_the_papers, pair, 1000 * number)
        print_row(f"correlations {pair[0]:g}, {pair[1]:g}", PAPER, survey, seeds, number == 0)


def troubles(seeds):
    netted, shocks = SWITCHING.replace(cannot_evade="public"), {"bad_years": True}
    cases = {
        "clear regimes": (SWITCHING, {}),
        "evaders are richer": (SWITCHING, {"richer": True}),
        "weights and clusters": (SWITCHING.replace(**DESIGN), {"weighted": True, "villages": 1}),
        "bad years alone": (SWITCHING, {"evading": False, **shocks}),
        "bad years alone, net": (netted, {"evading": False, **shocks}),
        "bad years and evasion, net": (netted, shocks),
        "evasion alone, net": (netted, {}),
    }
    print_cases(cases, switching_population, seeds)


def said_of_one_regime(shape, seed):
    # The check rests on the posterior's modes, so a few draws will do.
    data = bs.simulate.survey(seed=seed, evading=0, errors=shape)
    fit = PAPER.fit(data, seed=seed, draws=10, chains=1, tune=50, progress=False)
    check = fit.checks().set_index("check").loc["two_regimes"]
    return "one regime" if "show one regime" in check.message else check.status


def regimes(seeds):
    for shape in ("normal", "skewed", "heavy_tailed"):
        statuses = on_two_cores(partial(said_of_one_regime, shape), seeds)
        print(f"No evasion, {shape} errors:", pd.Series(statuses).value_counts().to_dict())


def fixed_priors(released):
    """Today's priors or release 3dd4571's, fixed at the gap's usual sd of 0.4.

    Today's differences cannot be pooled and fixed at once, so they are only fixed.
    """
    table = bs.simulate.survey(seed=0)[COLUMNS[:19]]
    spans = np.where(table.nunique() == 2, 1, 2 * table.std())
    own = np.diag(np.linalg.inv(table.corr())) ** -0.5
    scales = dict(zip(table, 1 / spans / (1 if released else own), strict=True))
    sizes = {"coefficient": 0.4, "difference": 0.16} | ({"selection": 0.4} if released else {})
    priors = {
        f"{name}[{term}]": bs.Prior("StudentT", nu=3, sigma=size * scales[term])
        for name, size in sizes.items()
        for term in COLUMNS[: 19 if name == "selection" else 11]
    }
    variance = {"alpha": 1.5, "beta": 0.024} if released else {"alpha": 0.5, "beta": 0.008}
    shift = bs.Prior("HalfNormal", sigma=0.8) if released else bs.Prior("Gamma", alpha=2, beta=1.25)
    return priors | {
        "intercept": bs.Prior("Normal", sigma=1),
        "shift": shift,
        "error_variance": bs.Prior("InverseGamma", **variance),
    }


def _ranks(model, data, truth, seed):
    """The share of the posterior below the truth, for the log gap and the two correlations."""
    design = model._design(data, None, None)
    drawn = sample(model._program(design), Settings(seed, 500, 1, 200, 0.85, False), "").values
    values = {name: draws[0] for name, draws in drawn.items()}
    gap = Totals(design.survey, totals.evasion(design, values)).measures()[:, 0, 0]
    return (np.column_stack([gap, values["correlation"]]) < truth(design)).mean(axis=0)


def from_the_priors(model, seed):
    rng, data = np.random.default_rng(seed), bs.simulate.survey(1000, seed=seed)
    design = model._design(data, None, None)
    true = prior_draws(design.parameters, rng, 1)
    gap = likelihood.replicate(design, true, rng)[0]

    def truth(design):
        overall = Totals(design.survey, totals.evasion(design, true)).measures()
        return np.r_[overall[0, 0, 0], true["correlation"][0]]

    return _ranks(model, data.assign(consumption=data.income * np.exp(gap)), truth, seed)


def pulled_together(model, seed):
    data = bs.simulate.survey(seed=seed, correlations=(0.5, 0.3))
    return _ranks(model, data, lambda _: [data.attrs["truth"]["log_gap"], 0.5, 0.3], seed)


def calibration(seeds):
    """Simulation-based calibration: with truths drawn from the priors, ranks must be uniform."""

    for released, source in (
        (True, from_the_priors),
        (True, pulled_together),
        (False, from_the_priors),
    ):
        model = PAPER.replace(priors=fixed_priors(released))
        ranks = np.array(on_two_cores(partial(source, model), seeds))
        uniform = [round(float(stats.kstest(own, "uniform").pvalue), 3) for own in ranks.T]
        print(
            f"{'Released' if released else 'Present'} priors, {source.__name__}: log gap and "
            f"correlations covered {(100 * (np.abs(ranks - 0.5) < 0.45).mean(axis=0)).round()}, "
            f"mean rank {ranks.mean(axis=0).round(2)}, p of uniform ranks {uniform}",
            flush=True,
        )


def account(fit):
    checks = fit.checks().set_index("check")
    estimate = fit.shadow().iloc[0]
    return (
        f"R-hat {checks.value['convergence']:.4f}, rival mass {checks.value['modes']:.2f}, log gap "
        f"{estimate['mean']:.1f} [{estimate.lower:.1f}, {estimate.upper:.1f}], not ok: "
        f"{', '.join(checks.index[checks.status != 'ok'])}"
    )


def convergence(seeds):
    for seed in seeds:
        fit = PAPER.fit(bs.simulate.survey(seed=seed), seed=seed, progress=False)
        print(f"Simulated survey {seed}: {account(fit)}; {len(fit.runs())} run(s)", flush=True)


def real(seeds):
    run = {"seed": 1, "progress": False}
    british = bs.SwitchingRegression("totexpend", "income", ["age", "kids"])
    print("Britain:", account(british.fit(bs.examples.british_households(), **run)))
    if not (path := outside_data("us_ce_interview.csv")):
        return
    data = bs.read_table(path).astype({"education": "category"})
    data["age_squared"] = data.age**2
    covariates = ["age", "age_squared", "sex", "hh_size", "n_under18"]
    # As in Hurst, Li and Pugsley (2014): men of 25 to 55 who work full time, all year.
    theirs = data.query("sex == 'M' and 25 <= age <= 55 and work_pattern == 1")
    for name, rows, used in (
        ("all in work", data, covariates),
        ("men in full-time work", theirs, [c for c in covariates if c != "sex"]),
    ):
        for spending in ("food_2m", "total_exp_2m"):
            columns = (spending, "income_pretax_12m", used, "self_employed", ["education"])
            fit = bs.EngelCurve(*columns, "weight").fit(rows, **run)
            total = fit.shadow(by="self_employed").iloc[-1]
            central = 100 - 100 / fit.multiplier().iloc[0][["lower", "upper"]].astype(float)
            print(
                f"{name}, {spending}: the self-employed hide {total['mean']:.0f}% "
                f"[{total.lower:.0f}, {total.upper:.0f}]; by log_multiplier alone "
                f"{central.round().tolist()}; {fit._title()}; {account(fit)}"
            )
    columns = ("total_exp_2m", "income_pretax_12m", covariates, ["self_employed"], "weight")
    fit = bs.SwitchingRegression(*columns, cannot_evade="public_sector").fit(data, **run)
    print("United States:", account(fit), "\n", fit.placebo().round(1))


# Each part with its usual number of replications.
PARTS = {
    real: 0,
    engel: 100,
    correlations: 50,
    troubles: 40,
    regimes: 10,
    calibration: 60,
    convergence: 20,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--first-seed", type=int, default=50_000)
    given = parser.parse_args()
    for part, usual in PARTS.items():
        if part.__name__ in (given.parts or [part.__name__]):
            part(range(given.first_seed, given.first_seed + (given.replications or usual)))
