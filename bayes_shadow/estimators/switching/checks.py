"""Whether a switching regression's two regimes are there, and are evasion."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from bayes_shadow.data.columns import rows_named
from bayes_shadow.data.groupings import Grouping
from bayes_shadow.data.survey import Survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.switching import likelihood
from bayes_shadow.estimators.switching.design import REGIMES
from bayes_shadow.estimators.switching.one_regime import is_better, is_no_better, lead
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.summaries import in_brief
from bayes_shadow.results.survey_measures import Totals

# The share of surveys with normal regimes in which some household looks like an outlier.
_FALSE_OUTLIERS = 0.005
_MANY_OUTLIERS = 0.03


def is_one_regime(survey: Survey, extras: Values) -> bool:
    advantage = extras.get("advantage_over_normal")
    return advantage is not None and is_no_better(survey, advantage)


def two_regimes(survey: Survey, extras: Values) -> Check:
    plain = is_one_regime(survey, extras)
    advantage = extras["advantage_over_normal" if plain else "held_out_advantage"]
    total, error, score = lead(survey, advantage)
    alternative = "a single regression" if plain else "the best model with one regime"
    finding = (
        "In ten-fold cross-validation, the difference in log score between the two-regime model "
        f"and {alternative} is {total:+.1f} (standard error {error:.1f}), where a positive value "
        "favours two regimes"
    )
    if plain:
        message = (
            f"{finding}. These data show one regime, so this method finds no evasion in them. The "
            "figures only reflect the priors, so do not report them."
        )
        return Check("two_regimes", "fail", score, message)
    passed = (
        f"{finding}. That shows two groups, but does not prove that either evades, since a bad "
        "year looks the same."
    )
    problem = (
        f"{finding}. One regime describes these data about as well or better, so the estimate may "
        "only reflect skewness in the gap between spending and income. Do not report it as evasion."
    )
    is_unclear = not is_better(survey, advantage)
    return verdict("two_regimes", score, passed, problem, is_unclear, score <= 0)


def overspending(design: SurveyDesign, probability: np.ndarray) -> Check:
    """The partial rank correlation of the probability of evading with the gap, given Z."""
    z = np.column_stack([np.ones(design.rows_used), design.survey.z])
    both = np.column_stack([probability, design.gap])
    correlation = np.corrcoef(rankdata(both - z @ np.linalg.lstsq(z, both)[0], axis=0).T)[0, 1]
    finding = (
        "Other things equal, the probability of evading has a rank correlation of "
        f"{correlation:.2f} with the gap between spending and income"
    )
    problem = (
        f"{finding}. Those whom the model calls evaders do not overspend, so the second regime "
        "only describes the shape of the gap. Do not report it as evasion."
    )
    return verdict("overspending", correlation, f"{finding}.", problem, False, correlation < 0)


def absorbed_outliers(design: SurveyDesign, values: Values) -> Check:
    far = likelihood.outlier_probabilities(design, values) > 0.5
    if not far.any():
        return Check("outliers", "ok", 0.0, "No gap lies far outside both regimes.")
    finding = (
        f"The gap between spending and income in {rows_named(design.survey.table, far)} lies far "
        "outside both regimes"
    )
    passed = f"{finding}. The model sets such outliers aside, so they do not move the coefficients."
    problem = (
        f"{finding}. The model sets them aside as outliers, but they are {far.mean():.0%} of the "
        "households. Check their income and spending."
    )
    return verdict("outliers", far.sum(), passed, problem, far.mean() > _MANY_OUTLIERS)


def outliers(design: SurveyDesign, values: Values) -> Check:
    middle = {name: np.median(draws, axis=0) for name, draws in values.items()}
    reporting = design.gap - middle["intercept"] - design.x @ middle["coefficient"]
    evading = reporting - middle["shift"] - design.x @ middle["difference"]
    sds = np.abs([evading, reporting]) / np.sqrt(middle["error_variance"])[:, None]
    far = sds.min(axis=0) > -ndtri(_FALSE_OUTLIERS / 2 / len(evading))
    problem = (
        f"The gap between spending and income in {rows_named(design.survey.table, far)} lies far "
        f"outside both regimes (z tests at {_FALSE_OUTLIERS:.1%}, with Bonferroni's correction "
        "over households). One such household can move the estimate by many points. Check their "
        "income and spending, and compare with a fit that leaves them out."
    )
    passed = "No gap lies far outside both regimes."
    return verdict("outliers", far.sum(), passed, problem, far.any())


def income_shocks(net: np.ndarray, before_netting: np.ndarray | None) -> Check:
    if before_netting is None:
        message = (
            "A household that has a bad year and keeps up its spending looks just like one that "
            "hides income, so the estimate counts both. To subtract such shocks, give "
            "cannot_evade= a column that marks households that cannot hide income, such as public "
            "employees."
        )
        return Check("income_shocks", "warn", np.nan, message)
    below = (net < 0).mean(axis=0).max()
    finding = (
        f"Among those who cannot evade the model finds a log gap of "
        f"{in_brief(before_netting[:, 1, 0])}, and among all {in_brief(before_netting[:, 0, 0])}"
    )
    passed = f"{finding}." + " The net estimate shows no clear evasion." * bool(below > 0.05)
    problem = (
        f"{finding}. The households named in cannot_evade have a larger gap than the rest, so they "
        "either evade too or have more temporary falls in income. Name another group."
    )
    return verdict("income_shocks", before_netting[:, 1, 0].mean(), passed, problem, below > 0.975)


def shocks_by_wave(survey: Survey, waves: Grouping, totals: Totals) -> Check:
    """Two regimes cannot hold a household that evades in a bad year, so netting is only rough."""
    first, of_first = totals.placebo_logs(0)
    last, of_last = totals.placebo_logs(len(waves.levels) - 1)
    change, error = (last - first)[:, 0], survey.plan.root((of_last - of_first)[:, :1])
    score = abs(change.mean()) / np.sqrt(change.var() + (error**2).sum())
    finding = (
        f"Among those who cannot evade, the log gap is {100 * first[:, 0].mean():.1f} in "
        f"{waves.names[0]} and {100 * last[:, 0].mean():.1f} in {waves.names[-1]} (z test of the "
        f"difference; z = {score:.1f})"
    )
    problem = (
        f"{finding}. Temporary falls in income became more or less common. The correction for them "
        "is only approximate, so the net estimate can show a change that did not happen. Compare "
        "waves with similar economic conditions."
    )
    return verdict("shocks_by_wave", score, f"{finding}.", problem, score > 2)


def spread_not_mean(design: SurveyDesign, values: Values, probability: np.ndarray) -> Check:
    x = np.column_stack([np.ones(design.rows_used), design.x])
    residual = design.gap - x @ np.linalg.lstsq(x, design.gap)[0]
    weights = design.survey.weights * np.array([probability, 1 - probability])
    means = weights @ residual / weights.sum(axis=1)
    sds = np.sqrt(np.median(values["error_variance"], axis=0))
    # Which regime is the wider one may differ between modes.
    narrow, wide = np.sqrt(np.median(np.sort(values["error_variance"]), axis=0))
    apart = min(means[0] - means[1], np.median(values["shift"])) / wide
    finding = (
        f"The regimes' mean gaps differ by {apart:.2f} standard deviations of the wider regime. "
        f"Their standard deviations are {sds[0]:.2f} (evading) and {sds[1]:.2f} (reporting)"
    )
    problem = (
        f"{finding}. They differ in variance more than in mean, as they would with noisy incomes "
        "or lumpy spending, so calling one of them evading rests on the model's functional form."
    )
    warn = apart < 0.75 and wide > 1.5 * narrow
    return verdict("spread_not_mean", apart, f"{finding}.", problem, warn)


def heaping(gap: np.ndarray, probability: np.ndarray) -> Check:
    heaps, heap, sizes = np.unique(gap.round(9), return_inverse=True, return_counts=True)
    largest = sizes.argmax()
    on_heap = heap == largest
    shares = [(regime @ on_heap) / regime.sum() for regime in (probability, 1 - probability)]
    finding = f"{on_heap.mean():.1%} of households share the most common gap, {heaps[largest]:.3g}"
    problem = (
        f"{finding}, and they are {max(shares):.0%} of the {REGIMES[np.argmax(shares)]} regime: "
        "it has collapsed on a heap of rounded or imputed values. Use unrounded data, or "
        "leave those households out."
    )
    collapsed = sizes[largest] > 1 and max(shares) > 0.3
    fails = collapsed and max(shares) > 0.6
    return verdict("heaping", max(shares), f"{finding}.", problem, collapsed, fails)


def below_zero(gross: np.ndarray, net: np.ndarray) -> Check:
    below = (gross[:, 1] < 0).mean()
    if below <= 0.5 and (net[:, 2] < 0).mean() > 0.95:
        message = (
            f"The net estimate in percent of total income is {in_brief(net[:, 2])}, but hidden "
            "income cannot be negative. The households named in cannot_evade either evade too or "
            "have more temporary falls in income than the rest. Name another group."
        )
        return Check("below_zero", "fail", (net[:, 2] < 0).mean(), message)
    finding = (
        "Before any placebo is subtracted, hidden income is below zero with probability "
        f"{below:.2f}"
    )
    problem = f"{finding}: for many households the evading regime has the smaller gap."
    return verdict("below_zero", below, f"{finding}.", problem, below > 0.05, below > 0.5)


def correlation_at_bound(values: Values) -> Check:
    rho = values["correlation"]
    extreme = (np.abs(rho) > 0.9).mean(axis=0).max()
    finding = (
        "The correlation between the errors of the selection and gap equations is "
        f"{in_brief(rho[:, 0], 2)} in the {REGIMES[0]} regime and {in_brief(rho[:, 1], 2)} in the "
        f"{REGIMES[1]} regime"
    )
    problem = (
        f"{finding}. A correlation so close to one mostly serves to make a regime skewed, and the "
        "estimate depends on it. Compare with endogenous=False."
    )
    return verdict("correlation_at_bound", extreme, f"{finding}.", problem, extreme > 0.5)
