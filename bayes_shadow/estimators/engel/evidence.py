"""The probabilities that income is hidden, worked out without random numbers.

The share of draws above zero would let the seed decide a close verdict. These come from the normal
approximation at the posterior's mode, with the sandwich covariance if the survey has a design.
"""

import numpy as np
from scipy.special import stdtr

from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import EngelDesign
from bayes_shadow.inference.sampling import Search
from bayes_shadow.results.survey_measures import Totals

# In posterior sds.
_STEP = 1e-3


def chances_of_hiding(design: EngelDesign, optima: Search) -> np.ndarray:
    """That all households' total is above zero, and then that each of `likelihood.shifts` is."""
    survey, mode = design.survey, optima.modes[0]
    steps, count = _STEP * (mode.axes * mode.sds).T, len(mode.sds)
    # The last two points are the mode, under each measure of the spread of permanent income.
    points = mode.point + np.vstack([steps, -steps, np.zeros((2, count))])
    each = [optima.compiled.values(point) for point in points]
    values = {name: np.array([value[name] for value in each]) for name in design.parameters}
    weight = np.r_[np.full(2 * count, 0.5), 0, 1][:, None]

    def slopes(by_point: np.ndarray) -> np.ndarray:
        return np.asarray(by_point[:count] - by_point[count:-2]) / (2 * _STEP)

    corrected, pulls = totals.in_sample(design, values, weight)
    logs, direct = Totals(survey, totals.evasion(design, corrected)).net_logs(0)
    figures = np.column_stack(
        [logs[:, 1], likelihood.shifts(design, values).reshape(len(logs), -1)]
    )
    gradients = slopes(figures)
    scores = np.hstack([slopes(part) for part in likelihood.log_density(design, values)]).T
    through_parameters = survey.plan.root(survey.weights[:, None] * scores @ gradients)
    variance = (gradients**2).sum(axis=0)
    if survey.has_design:
        of_priors = np.maximum(variance - survey.weights @ (scores @ gradients) ** 2, 0)
        variance = (through_parameters**2).sum(axis=0) + of_priors
    of_sums = survey.plan.root((direct[:, 1] + pulls)[:, None])[:, 0]
    variance[0] += max(of_sums @ (of_sums + 2 * through_parameters[:, 0]), -variance[0] / 2)
    variance[0] += np.diff(figures[-2:, 0])[0] ** 2 / 12
    return np.asarray(stdtr(survey.plan.freedom, figures[-2:].mean(axis=0) / np.sqrt(variance)))
