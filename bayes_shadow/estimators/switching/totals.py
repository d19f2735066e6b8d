"""From the regimes to hidden income.

The log gap is equation 18, unless it is net of a placebo. Shares of income need two things more,
which the gap does not show.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.switching import likelihood
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import stream
from bayes_shadow.results.summaries import thinned
from bayes_shadow.results.survey_measures import Evasion

TERMS = {
    "selection_gain": [""],
    "hiding_variance": [""],
    "income_difference": ["per log ratio", "per unit of gap"],
}
# Evaders report less by all that they hide if their true incomes are like others', and no less if
# their reported incomes are. Where the data cannot tell, this prior spans both.
_INCOME_MEAN, _INCOME_SD = np.array([-0.5, 0.0]), 0.5
# Draws from heavy-tailed priors must not overflow.
_MOST_EXCESS = 100.0


def corrections(design: SurveyDesign, draws: Values, seed: int) -> Values:
    is_netted = design.placebo is not None and "correlation" in draws
    gain = {"selection_gain": selection_gain(draws)} if is_netted else {}
    return gain | {
        "hiding_variance": hiding_variance(draws, stream(seed, "hiding")),
        "income_difference": income_difference(design, draws | gain, stream(seed, "income")),
    }


def selection_gain(draws: Values) -> np.ndarray:
    """Times the inverse Mills ratio, what those who choose to evade hide beyond X (b_e - b_n).

    Equation 18 leaves it out. A net estimate cannot: on real gaps the correlations describe the
    errors' shape, and would explain away much of the difference from those who cannot evade.
    """
    return np.asarray(np.diff(draws["correlation"] * np.sqrt(draws["error_variance"])))


def hiding_variance(draws: Values, rng: np.random.Generator) -> np.ndarray:
    """The variance of log(true / reported income) among evaders, which the data only bound.

    Their gap's extra variance may come from unequal hiding or from spending. Half of the draws
    take each view.
    """
    extra = np.maximum(-np.diff(draws["error_variance"]), 0)
    return np.where(rng.uniform(size=extra.shape) < 0.5, extra, 0.0)


def income_difference(design: SurveyDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
    """How much more log income an evader reports than another household with the same gap and Z.

    It is linear in the log ratio and the gap. For each draw, the two slopes are drawn from a
    regression of log income on Z, the gap, and those two terms times the probability of evading.
    One draw's terms are noisy, so their posterior means are the instruments.
    """
    survey, root = design.survey, np.sqrt(design.survey.weights)

    def terms(draws: Values) -> Iterator[tuple[slice, np.ndarray]]:
        for rows, log_odds, *both in likelihood.log_odds(design, draws):
            yield rows, np.stack(both, axis=1) * (root[rows] * expit(log_odds))[:, None]

    some = thinned(len(draws["shift"]), 100)
    means = [array.mean(axis=0) for _, array in terms({name: v[some] for name, v in draws.items()})]
    given = root[:, None] * np.column_stack([np.ones(len(root)), survey.z, design.gap])
    basis = np.linalg.qr(np.column_stack([given, np.hstack(means).T]))[0]
    income = root * survey.log_income
    errors = survey.plan.root(basis[:, -2:] * (income - basis @ (basis.T @ income))[:, None])
    # An income that the regressors fix leaves no error.
    whiten = np.linalg.inv(np.linalg.cholesky(errors.T @ errors + 1e-12 * np.eye(2)))
    instruments = basis[:, -2:] @ whiten.T
    moments = np.asarray(sum(part @ instruments[rows] for rows, part in terms(draws)))
    covariance = np.linalg.inv(moments @ moments.mT + np.eye(2) / _INCOME_SD**2)
    mean = covariance @ (moments @ (income @ instruments) + _INCOME_MEAN / _INCOME_SD**2)[..., None]
    return np.asarray(mean + np.linalg.cholesky(covariance) @ rng.normal(size=mean.shape))[..., 0]


def evasion(design: SurveyDesign, draws: Values, *, given_gap: bool = True) -> Iterator[Evasion]:
    """Format 1 fits and draws from the priors have neither of the two corrections."""
    # Those who hide more report less, so unequal hiding lowers the ratio of the totals.
    lower = 0.5 * draws.get("hiding_variance", 0.0)
    slopes = draws.get("income_difference", np.zeros((1, 2)))
    for rows, log_odds, excess, residual in likelihood.log_odds(design, draws, given_gap=given_gap):
        # The evaders' share of such households' reported income, and not of their number.
        share = expit(log_odds + slopes[:, :1] * excess + slopes[:, 1:] * residual)
        in_total = np.minimum(excess - np.clip(excess, 0, lower), _MOST_EXCESS)
        yield Evasion(rows, expit(log_odds) * excess, share * np.expm1(in_total), share)
