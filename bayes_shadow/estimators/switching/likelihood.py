"""The likelihood with the regime summed out (equation 14), and Bayes' rule on it (equation 19).

With r = (gap - X b) / sd in each regime,

    L = phi(r_e) / sd_e Phi(a_e) + phi(r_n) / sd_n Phi(-a_n),    a = (Z d - rho r) / sqrt(1 - rho^2)

With flexible errors r stands for its normal score, and each term is multiplied by that score's
slope. An outlier's gap says nothing of its regime.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.switching import shape
from bayes_shadow.inference.program import Values
from bayes_shadow.results.survey_measures import household_chunks

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _regimes(design: SurveyDesign, draws: Values, rows: Any) -> tuple[Any, Any, Any]:
    """By (draw, household): the reporting regime's mean gap, the evaders' excess, and Z d."""
    x = design.x[rows].T
    return (
        draws["intercept"] + draws["coefficient"] @ x,
        draws["shift"] + draws["difference"] @ x,
        draws["selection_intercept"] + draws["selection"] @ design.survey.z[rows].T,
    )


def overspending_penalty(shift: Any, index: Any, covariances: Any, margin: Any) -> Any:
    """The log of a prior factor that keeps the evaders' mean gap from falling below the others'.

    Selection on the errors could otherwise undo `shift`, and make evaders of those who spend least.
    The arguments are tensors for the average household, with each regime's rho times its sd.
    """
    import pytensor.tensor as pt

    edge = pt.clip(index, -5, 5) * np.array([1.0, -1.0])
    hazard = pt.exp(-0.5 * edge**2 - _LOG_ROOT_TWO_PI) / (0.5 * pt.erfc(-edge / np.sqrt(2)))
    return -0.5 * (pt.minimum(shift - (covariances * hazard).sum(), 0) / margin) ** 2


def _of_selection(draws: Values, index: np.ndarray) -> Any:
    """The mean of e_e - e_n among those who choose to evade, if it counts as hidden."""
    if "selection_gain" not in draws:
        return 0.0
    return draws["selection_gain"] * np.exp(-0.5 * index**2 - _LOG_ROOT_TWO_PI - log_ndtr(index))


def outlier_density(design: SurveyDesign) -> np.ndarray:
    return shape.Outliers.about(design.gap).density(design.gap)


def _log_parts(design: SurveyDesign, draws: Values) -> Iterator[tuple[slice, Any, Any, Any, Any]]:
    """Some households, the logs of equation 14's terms, the evaders' excess, and error 16."""
    is_flexible, gap = "tail_weight" in draws, design.gap
    outlying = outlier_density(design) if is_flexible else gap
    for rows in household_chunks(design.rows_used, len(draws["shift"])):
        mean, excess, index = _regimes(design, draws, rows)
        residual, parts = gap[rows] - mean, []
        chance = ndtr(index) if is_flexible else 0.0
        for k, (error, side) in enumerate(((residual - excess, 1), (residual, -1))):
            sd = np.sqrt(draws["error_variance"][:, [k]])
            rho = draws["correlation"][:, [k]] if "correlation" in draws else 0.0
            r, root = error / sd, side / np.sqrt(1 - rho**2)
            if not is_flexible:
                chosen = log_ndtr((index - rho * r) * root)
                parts.append(chosen - 0.5 * r**2 - np.log(sd) - _LOG_ROOT_TWO_PI)
                continue
            r, slope = shape.normal_scores(r, draws["tail_weight"], draws["skew"])
            regular = np.exp(-0.5 * r**2 - _LOG_ROOT_TWO_PI) * ndtr((index - rho * r) * root)
            share = draws["outlier_share"]
            outliers = share * outlying[rows] * (1 - chance if k else chance)
            parts.append(np.log((1 - share) * regular * slope / sd + outliers + 1e-300))
        yield rows, parts[0], parts[1], excess + _of_selection(draws, index), residual


def outlier_probabilities(design: SurveyDesign, draws: Values) -> np.ndarray:
    """By household, under flexible errors."""
    inverse = [(draws["outlier_share"] / np.exp(d)).mean(0) for d in log_density(design, draws)]
    return np.asarray(np.concatenate(inverse) * outlier_density(design))


def log_density(design: SurveyDesign, draws: Values) -> Iterator[np.ndarray]:
    """Unweighted, by (draw, household), in chunks of households."""
    for _, evading, reporting, *_ in _log_parts(design, draws):
        yield np.logaddexp(evading, reporting)


def log_odds(
    design: SurveyDesign, draws: Values, *, given_gap: bool = True
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Some households, their log odds of evading, their log ratio if so, and residual if not.

    The draws of a generative model bring their own `log_odds`, since it may have been altered.
    """
    if given_gap:
        for rows, evading, reporting, excess, residual in _log_parts(design, draws):
            odds = draws["log_odds"][:, rows] if "log_odds" in draws else evading - reporting
            yield rows, odds, excess, residual
        return
    for rows in household_chunks(design.rows_used, len(draws["shift"])):
        _, excess, index = _regimes(design, draws, rows)
        yield rows, log_ndtr(index) - log_ndtr(-index), excess, np.zeros_like(excess)


def replicate(design: SurveyDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
    """New gaps from equations 9 to 12, by (draw, household)."""
    mean, excess, index = _regimes(design, draws, slice(None))
    choice = rng.normal(size=mean.shape)
    evades = index >= choice
    sd, rho = (
        np.where(evades, both[:, :1], both[:, 1:])
        for both in (np.sqrt(draws["error_variance"]), draws.get("correlation", np.zeros((1, 2))))
    )
    error = rho * choice + np.sqrt(1 - rho**2) * rng.normal(size=mean.shape)
    if "tail_weight" not in draws:
        return np.asarray(mean + evades * excess + sd * error)
    error = shape.errors_of(error, draws["tail_weight"], draws["skew"])
    gap = mean + evades * excess + sd * error
    is_outlier = rng.uniform(size=gap.shape) < draws["outlier_share"]
    gap[is_outlier] = shape.Outliers.about(design.gap).draw(is_outlier.sum(), rng)
    return np.asarray(gap)
