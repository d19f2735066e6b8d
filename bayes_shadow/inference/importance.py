"""Reweighting draws instead of refitting, with ArviZ's Pareto smoothing and power-scaling."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_shadow.shared_state import filtered, imported

RELIABLE_K = 0.7
_NUDGE = 0.99
# No draw counts for more than this many.
_HARMLESS_WEIGHT = 2.0


def _arviz() -> Any:
    return imported("arviz_stats.base").array_stats


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised weights for a vector of log importance ratios, and their Pareto k."""
    if np.ptp(log_ratios) < 1e-9:
        return softmax(log_ratios), 0.0
    # A term that is often out of the model gives tied ratios, whose Pareto k means nothing.
    has_ties = np.mean(log_ratios == 0) > 0.01
    if has_ties and softmax(log_ratios).max() * len(log_ratios) < _HARMLESS_WEIGHT:
        return softmax(log_ratios), 0.0
    try:
        with filtered(), np.errstate(all="ignore"):
            # psislw takes a log likelihood to be left out, so it negates what it is given.
            log_weights, k = _arviz().psislw(-log_ratios)
    except ValueError:
        # Too few draws, or too few distinct ones, to fit a tail.
        return softmax(log_ratios), np.inf
    # Given ties in the tail, older ArviZ returns NaN and raises nothing.
    if np.isnan(log_weights).any():
        return softmax(log_ratios), np.inf
    return softmax(log_weights), float(k)


def power_ratios(log_prior: np.ndarray, power: float) -> np.ndarray:
    """The log importance ratios for a prior raised to this power.

    In an average, the log prior is zero where its term is out, and centred elsewhere. Dividing by
    what the power adds to a normal's integral leaves the probability of inclusion as it was.
    """
    return np.asarray((power - 1) * log_prior - (log_prior != 0) * (power - 1 - np.log(power)) / 2)


def local_sensitivity(draws: np.ndarray, log_component: np.ndarray) -> float:
    """How fast the distribution of `draws` moves as the component's power leaves one.

    This is the derivative of the cumulative Jensen-Shannon distance (Kallioinen et al. 2024).
    """
    if np.ptp(log_component) < 1e-9 or np.ptp(draws) == 0:
        return 0.0
    lower, upper = (softmax((power - 1) * log_component)[None] for power in (_NUDGE, 1 / _NUDGE))
    with np.errstate(all="ignore"):
        sensitivity = _arviz().power_scale_sense(draws[None], lower, upper, _NUDGE, 1 / _NUDGE)
    return float(np.nan_to_num(sensitivity))


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's log predictive density had it been left out, and its Pareto k."""
    scores, ks = np.empty((2, log_likelihood.shape[1]))
    for number, column in enumerate(log_likelihood.T):
        weights, ks[number] = smoothed_weights(-column)
        scores[number] = logsumexp(column, b=weights)
    return scores, ks
