"""The likelihood with the regime summed out (equation 14), and Bayes' rule on it (equation 19).

With r = (gap - X b) / sd in each regime,

    L = phi(r_e) / sd_e Phi(a_e) + phi(r_n) / sd_n Phi(-a_n),    a = (Z d - rho r) / sqrt(1 - rho^2)
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayes_shadow.design import SurveyDesign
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


def _log_parts(design: SurveyDesign, draws: Values, rows: Any) -> tuple[Any, Any, Any, Any]:
    """The logs of equation 14's two terms, the evaders' excess, and the others' error (16)."""
    mean, excess, index = _regimes(design, draws, rows)
    residual = design.gap[rows] - mean
    parts = []
    for k, (error, side) in enumerate(((residual - excess, 1), (residual, -1))):
        sd = np.sqrt(draws["error_variance"][:, [k]])
        rho = draws["correlation"][:, [k]] if "correlation" in draws else 0.0
        r = error / sd
        chosen = log_ndtr((index - rho * r) * (side / np.sqrt(1 - rho**2)))
        parts.append(chosen - 0.5 * r**2 - np.log(sd) - _LOG_ROOT_TWO_PI)
    return parts[0], parts[1], excess, residual


def log_density(design: SurveyDesign, draws: Values) -> Iterator[np.ndarray]:
    """Unweighted, by (draw, household), in chunks of households."""
    for rows in household_chunks(design.rows_used, len(draws["shift"])):
        yield np.logaddexp(*_log_parts(design, draws, rows)[:2])


def log_odds(
    design: SurveyDesign, draws: Values, *, given_gap: bool = True
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Some households, their log odds of evading, their log ratio if so, and residual if not.

    The draws of a generative model bring their own `log_odds`, since it may have been altered.
    """
    for rows in household_chunks(design.rows_used, len(draws["shift"])):
        if given_gap:
            evading, reporting, excess, residual = _log_parts(design, draws, rows)
            odds = draws["log_odds"][:, rows] if "log_odds" in draws else evading - reporting
            yield rows, odds, excess, residual
        else:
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
    error = sd * (rho * choice + np.sqrt(1 - rho**2) * rng.normal(size=mean.shape))
    return np.asarray(mean + evades * excess + error)
