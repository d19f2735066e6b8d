"""Convergence diagnostics (Vehtari et al. 2021) on arrays of shape (chain, draw, term).

They equal ArviZ's, which ranks one term at a time and so takes as long as the sampling.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

_VALUES_AT_ONCE = 500_000


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat; a single chain is judged by its halves."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, -half:]])

    def of_some(chains: np.ndarray) -> np.ndarray:
        folded = np.abs(chains - np.median(chains, axis=(1, 2), keepdims=True))
        return np.fmax(_ratio(_scores(chains)), _ratio(_scores(folded)))

    return _by_term(of_some, draws)


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    return _by_term(lambda chains: _ess(_scores(chains)), draws)


def _by_term(work: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
    """`work` takes half chains by (term, chain, draw)."""
    half = draws.shape[1] // 2
    chains = np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), -1, 0)
    parts = np.array_split(chains, min(1 + chains.size // _VALUES_AT_ONCE, max(len(chains), 1)))
    with np.errstate(all="ignore"):
        results = [work(np.ascontiguousarray(part)) for part in parts if len(part)]
    return np.where(np.isnan(chains).any(axis=(1, 2)), np.nan, np.concatenate([[], *results]))


def _scores(chains: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks over all chains; ties share their mean rank."""
    flat = chains.reshape(len(chains), -1)
    size, order = flat.shape[1], flat.argsort(axis=1)
    rises = np.diff(np.take_along_axis(flat, order, 1), axis=1) != 0
    places, edge = np.arange(size), np.ones((len(flat), 1), dtype=bool)
    lowest = np.maximum.accumulate(np.where(np.c_[edge, rises], places, 0), axis=1)
    highest = np.minimum.accumulate(np.where(np.c_[rises, edge], places, size)[:, ::-1], axis=1)
    table = special.ndtri((np.arange(2 * size) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[lowest + highest[:, ::-1]], 1)
    return scores.reshape(chains.shape)


def _ratio(chains: np.ndarray) -> np.ndarray:
    length, within = chains.shape[2], chains.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(chains.mean(axis=2).var(axis=1, ddof=1) / within + 1 - 1 / length))


def _ess(chains: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of pairs of autocorrelations."""
    terms, count, length = chains.shape
    means, padded = chains.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)[:, None]
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0] = 1
    most = max((length - 1) // 2, 1)
    pairs = rho[:, : 2 * most].reshape(terms, most, 2).sum(axis=2)
    kept = np.cumprod(pairs > 0, axis=1)
    kept[:, -1] = 0
    last = np.arange(terms), kept.sum(axis=1)
    rest = np.where(pairs[last] >= 0, rho[:, ::2][last], np.maximum(rho[:, ::2][last], 0))
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + rest
    size = count * length
    return np.where(variance[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)
