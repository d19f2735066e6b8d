"""ArviZ's convergence diagnostics on arrays of shape (chain, draw, term)."""

import numpy as np
from arviz_stats.base import array_stats


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat; a single chain is judged by its halves."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, -half:]])
    with np.errstate(all="ignore"):
        return np.asarray(array_stats.rhat(draws, chain_axis=0, draw_axis=1))


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))
