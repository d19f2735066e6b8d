"""From the Engel curve's shift to hidden income, by the assumptions of Pissarides and Weber.

True income is permanent income times p, whose mean is the same in both groups, and reported income
is true income over k. `log_multiplier` is the mean of log(k / p) among the self-employed, less that
among employees. Permanent income varies alike in both groups, given the regressors. So total true
income is the regression's fitted income, times exp(log_multiplier), times the ratio of reported to
fitted income among employees. With normal errors, total true over total reported income is thus
exp(log_multiplier - half the extra variance). Real log incomes have a long left tail, which that
formula would take for spread, so the ratios are those of the sample (Duan's 1983 smearing).
"""

from collections.abc import Iterator

import numpy as np

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.engel.design import is_self_employed
from bayes_shadow.inference.program import Values
from bayes_shadow.results.survey_measures import Evasion, household_chunks


def log_total_multiplier(design: SurveyDesign, draws: Values) -> tuple[np.ndarray, np.ndarray]:
    """Its draws in the sample, and each household's pull on it at fixed parameters."""
    survey, group, slopes = design.survey, is_self_employed(design), draws["income_coefficient"]
    weights = survey.weights * np.array([~group, group])
    fitted = sum(
        np.exp(slopes @ survey.z[rows].T) @ weights[:, rows].T
        for rows in household_chunks(len(survey), len(slopes))
    )
    reported = weights * np.exp(survey.log_income)
    extra = np.diff(np.log(reported.sum(axis=1) / fitted), axis=1)
    typical = weights * np.exp(survey.z @ slopes.mean(axis=0))
    pulls = reported / reported.sum(axis=1)[:, None] - typical / typical.sum(axis=1)[:, None]
    return draws["log_multiplier"] - extra, (pulls[0] - pulls[1])[:, None]


def mean_log_ratio(draws: Values, log_total: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The mean of log k, which the data only bound: half of the draws take each bound.

    It is `log_multiplier` if the extra spread is all in k, and the total's if it is all in p.
    """
    return np.where(rng.uniform(size=log_total.shape) < 0.5, draws["log_multiplier"], log_total)


def evasion(design: SurveyDesign, draws: Values) -> Iterator[Evasion]:
    """Draws without the totals' multipliers are a format 1 fit's, and keep their meaning."""
    group, central = is_self_employed(design), draws["log_multiplier"]
    log_ratio = draws.get("mean_log_ratio", central)
    hidden = draws.get("total_multiplier", np.exp(central)) - 1
    for rows in household_chunks(design.rows_used, len(central)):
        yield rows, group[rows] * log_ratio, group[rows] * hidden
