"""The two survey estimators: coverage, bad years, calibration and convergence.

Name parts to run them alone. `--first-seed` below 1000 gives the seeds used in the design.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import survey_data
from harness import markdown, on_two_cores
from scipy import stats
from survey_data import DESIGN, ENGEL, SWITCHING, engel_population, switching_population

import bayes_shadow as bs
from bayes_shadow.estimators.switching import likelihood, totals
from bayes_shadow.inference.parameters import prior_draws
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.survey_measures import Totals
from bayes_shadow.specification import steps_of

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
    warns = ((checks.status != "ok") & checks.affects.str.contains("level")).any()
    total = table.iloc[2]
    undetected = not warns and not hits.all()
    return hits, undetected, total["mean"] - truth[2], total.sd, total.upper - total.lower


def print_row(case, model, survey, seeds, header):
    results = on_two_cores(partial(scores, model, survey), seeds)
    hits, undetected, errors, sds, widths = zip(*results, strict=True)
    row = {
        "Case": case,
        "Covered": " / ".join(f"{share:.0f}" for share in 100 * np.mean(hits, axis=0)),
        "Undetected failures": f"{100 * np.mean(undetected):.0f}",
        "Bias": f"{np.mean(errors):.1f}",
        "Standard deviation ratio": f"{np.sqrt(np.mean(np.square(sds))) / np.std(errors):.2f}",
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
        if number == 0:
            print_row(
                "the same, normal errors", PAPER.replace(errors="normal"), survey, seeds, False
            )


def switching(seeds):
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


def sources_of_error(seed):
    data, truth = survey_data.survey(switching_population, seed)
    fit = SWITCHING.fit(data, seed=seed, **SHORT)
    values, total = posterior_of(fit).values(), fit.shadow().iloc[2]
    values["hiding_variance"] = np.maximum(-np.diff(values["error_variance"]), 0)
    unequal = (
        Totals(posterior_of(fit).survey, totals.evasion(posterior_of(fit).design, values))
        .measures()[:, 0, 2]
        .mean()
    )
    return {
        "covered": 100 * (total.lower <= truth[2] <= total.upper),
        "error": total["mean"] - truth[2],
        "from the sample's own households": survey_data.measures(data)[2] - truth[2],
        "from the doubt about unequal hiding": total["mean"] - unequal,
        "the rest": unequal - survey_data.measures(data)[2],
    }


def clear_regimes(seeds):
    """Where the error of the share of total income comes from."""
    errors = pd.DataFrame(on_two_cores(sources_of_error, seeds))
    for rows in (errors.head(PARTS[switching]), errors):
        print(f"{len(rows)} surveys\n", rows.agg(["mean", "sem"]).round(2).T, flush=True)


SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed (gamma, shape 4)": lambda rng, n: rng.gamma(4, size=n),
    "heavy-tailed (t, 4 degrees)": lambda rng, n: rng.standard_t(4, n),
    "very skewed (gamma, shape 2)": lambda rng, n: rng.gamma(2, size=n),
    "skewed and heavy-tailed (lognormal)": lambda rng, n: rng.lognormal(0, 0.5, n),
    "skewed to the left (Gumbel)": lambda rng, n: -rng.gumbel(size=n),
    "normal plus exponential": lambda rng, n: rng.normal(size=n) + rng.exponential(2, n),
}


def passes_two_regimes(model, data, seed):
    # The check rests on the posterior's modes, so a few draws will do.
    fit = model.fit(data, seed=seed, draws=10, chains=1, tune=50, progress=False)
    return fit.checks().set_index("check").status["two_regimes"] == "ok"


def without_evasion(shape, seed):
    data = bs.simulate.survey(seed=seed, evading=0, sds=(1e-6, 1e-6))
    errors = SHAPES[shape](np.random.default_rng([seed, 1]), len(data))
    consumption = data.consumption * np.exp(0.547 * (errors - errors.mean()) / errors.std())
    return passes_two_regimes(PAPER, data.assign(consumption=consumption), seed)


def with_evasion(regimes, seed):
    if regimes == "clear":
        return passes_two_regimes(
            SWITCHING, survey_data.survey(switching_population, seed)[0], seed
        )
    return passes_two_regimes(PAPER, bs.simulate.survey(seed=seed), seed)


def regimes(seeds):
    cases = {f"No evasion, errors {shape}": partial(without_evasion, shape) for shape in SHAPES}
    cases |= {
        f"Evasion, regimes {kind}": partial(with_evasion, kind) for kind in ("clear", "overlap")
    }
    for case, passes in cases.items():
        print(f"{case}: {sum(on_two_cores(passes, seeds))} of {len(seeds)} pass", flush=True)


def by_wave(model, population, paths, options, seed):
    data, truth = survey_data.waves(population, seed, paths, **options)
    fit, years = model.fit(data, seed=seed, **SHORT), list(survey_data.WAVES)
    table = fit.shadow(by="wave").query("measure == 'share_of_total'")
    true, pairs = truth[:, 2], [(k + 1, k) for k in range(4)] + [(4, 0)]
    changes = pd.DataFrame(
        fit.contrast({"wave": years[a]}, {"wave": years[b]}).iloc[2] for a, b in pairs
    )
    moves = np.array([true[a] - true[b] for a, b in pairs])
    return (
        ((table.lower <= true) & (true <= table.upper)).to_numpy(),
        ((changes.lower <= moves) & (moves <= changes.upper)).to_numpy(),
        (table.upper - table.lower).mean(),
        (table["mean"] - true).mean(),
        not changes.lower.iloc[-1] <= 0 <= changes.upper.iloc[-1],
        true,
    )


def print_waves(cases, seeds):
    for number, (case, arguments) in enumerate(cases.items()):
        results = on_two_cores(partial(by_wave, *arguments), [s + 1000 * number for s in seeds])
        shares, changes, width, bias, claims, true = (
            np.mean(values, axis=0) for values in zip(*results, strict=True)
        )
        row = {
            "Case": case,
            "Truth": f"{true[0]:.1f} to {true[-1]:.1f}",
            "Waves covered": " / ".join(f"{values:.0f}" for values in 100 * shares),
            "Changes covered": " / ".join(f"{values:.0f}" for values in 100 * changes),
            "Bias": f"{bias:.1f}",
            "Width": f"{width:.1f}",
            "Claims a change": f"{100 * claims:.0f}",
        }
        print(markdown(row, not number), flush=True)


def engel_waves(seeds):
    given, uneven = (ENGEL.replace(**DESIGN, varies_by="wave"), engel_population), {"unequal": True}
    rising, fewer = {"more": (-1.2, 0.6)}, {"trades": (0.3, -0.3)}
    cases = {
        "more hiding, fewer self-employed": (*given, rising | fewer, uneven),
        "the same hiding, fewer self-employed": (*given, fewer, uneven),
        "no trend": (*given, {}, uneven),
    }
    print_waves(cases, seeds)


def switching_waves(seeds):
    model = SWITCHING.replace(**DESIGN, varies_by="wave")
    rising = {"more": (-0.7, 0.7), "trades": (0.3, -0.3)}
    netted, recession = model.replace(cannot_evade="public"), {"bad_years": (0.5, 1.5)}
    cases = {
        "more evaders, fewer self-employed": (model, switching_population, rising, {}),
        "no trend": (model, switching_population, {}, {}),
        "no trend, more bad years, net": (netted, switching_population, recession, {}),
    }
    print_waves(cases, seeds)


def sources(seeds):
    several = partial(ENGEL.replace, self_employed=None, **DESIGN)
    options = {"weighted": True, "villages": 1, "count": 6000}
    cases = {
        "two groups": (
            several(groups=["self_employed", "private"]),
            options | {"by_source": False},
        ),
        "two sources": (several(sources=["profits", "private_wages"]), options),
        "the same, with only `self_employed`": (ENGEL.replace(**DESIGN), options),
    }
    print_cases(cases, survey_data.sources_population, seeds)


def fixed_priors(wide):
    """The default priors, or `wide` ones that pool no slopes, fixed at the gap's usual sd of 0.4.

    The default's differences cannot be pooled and fixed at once, so they are only fixed.
    """
    table = bs.simulate.survey(seed=0)[COLUMNS[:19]]
    spans = np.where(table.nunique() == 2, 1, 2 * table.std())
    residual_sd = np.diag(np.linalg.inv(table.corr())) ** -0.5
    scales = dict(zip(table, 1 / spans / (1 if wide else residual_sd), strict=True))
    sizes = {"coefficient": 0.4, "difference": 0.16} | ({"selection": 0.4} if wide else {})
    priors = {
        f"{name}[{term}]": bs.Prior("StudentT", nu=3, sigma=size * scales[term])
        for name, size in sizes.items()
        for term in COLUMNS[: 19 if name == "selection" else 11]
    }
    variance = {"alpha": 1.5, "beta": 0.024} if wide else {"alpha": 0.5, "beta": 0.008}
    shift = bs.Prior("HalfNormal", sigma=0.8) if wide else bs.Prior("Gamma", alpha=2, beta=1.25)
    return priors | {
        "intercept": bs.Prior("Normal", sigma=1),
        "shift": shift,
        "error_variance": bs.Prior("InverseGamma", **variance),
    }


def _ranks(model, data, truth, seed):
    """The share of the posterior below the truth, for the log gap and the two correlations."""
    design = steps_of(model).design(data, None, None)
    drawn = sample(
        steps_of(model).program(design), Settings(seed, 500, 1, 200, 0.85, False), ""
    ).values
    values = {name: draws[0] for name, draws in drawn.items()}
    gap = Totals(design.survey, totals.evasion(design, values)).measures()[:, 0, 0]
    return (np.column_stack([gap, values["correlation"]]) < truth(design)).mean(axis=0)


def overspends(true):
    """The prior excludes evaders whose mean gap is below the others'."""
    edge = true["selection_intercept"][0] * [1, -1]
    covariances = true["correlation"][0] * np.sqrt(true["error_variance"][0])
    return true["shift"][0, 0] > covariances @ (stats.norm.pdf(edge) / stats.norm.cdf(edge))


def from_the_priors(model, seed):
    rng, data = np.random.default_rng(seed), bs.simulate.survey(1000, seed=seed)
    design = steps_of(model).design(data, None, None)
    true = prior_draws(design.parameters, rng, 1)
    while not overspends(true):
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

    for wide, source in (
        (True, from_the_priors),
        (True, pulled_together),
        (False, from_the_priors),
    ):
        model = PAPER.replace(errors="normal", priors=fixed_priors(wide))
        ranks = np.array(on_two_cores(partial(source, model), seeds))
        uniform = [round(float(stats.kstest(column, "uniform").pvalue), 3) for column in ranks.T]
        print(
            f"{'Wide' if wide else 'Default'} priors, {source.__name__}: log gap and "
            f"correlations covered {(100 * (np.abs(ranks - 0.5) < 0.45).mean(axis=0)).round()}, "
            f"mean rank {ranks.mean(axis=0).round(2)}, p of uniform ranks {uniform}",
            flush=True,
        )


def account(fit):
    checks = fit.checks().set_index("check")
    estimate = fit.shadow().iloc[0]
    return (
        f"R-hat {checks.value['convergence']:.4f}, modes {checks.value['modes']:.2f}, log gap "
        f"{estimate['mean']:.1f} [{estimate.lower:.1f}, {estimate.upper:.1f}], not ok: "
        f"{', '.join(checks.index[checks.status != 'ok'])}"
    )


def convergence(seeds):
    for seed in seeds:
        fit = PAPER.fit(bs.simulate.survey(seed=seed), seed=seed, progress=False)
        print(f"Simulated survey {seed}: {account(fit)}; {len(fit.runs())} run(s)", flush=True)


# Each part with its usual number of replications.
PARTS = {
    engel: 100,
    correlations: 50,
    switching: 40,
    clear_regimes: 150,
    regimes: 20,
    engel_waves: 100,
    switching_waves: 50,
    sources: 100,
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
