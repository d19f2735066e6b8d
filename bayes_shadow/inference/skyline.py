"""Integrating Gaussian unknowns out of a sparse least-squares system, in time linear in its size.

For whitened rows y - A theta, under a flat measure on theta and less a constant,

    log integral = -1/2 min |y - A theta|^2 - 1/2 log |A'A|.

A is given by rows (`values`, `columns`, `starts`); a column of -1 is skipped. Row i of the lower
triangle of A'A is stored from its first nonzero on, with entry (i, j) at `ends[i] - (i - j)`. A
state-space model makes a narrow band, and each intercept one long row.
"""

import numba
import numpy as np

Array = np.ndarray


@numba.njit(cache=True, error_model="numpy")
def _factor(
    y: Array, values: Array, columns: Array, starts: Array, first: Array, ends: Array
) -> tuple[Array, Array]:
    """The Cholesky factor L of A'A, and L^-1 A'y."""
    factor, solved = np.zeros(ends[-1] + 1), np.zeros(len(first))
    for row in range(len(y)):
        for a in range(starts[row], starts[row + 1]):
            i = columns[a]
            if i >= 0:
                solved[i] += values[a] * y[row]
                for b in range(starts[row], starts[row + 1]):
                    if 0 <= columns[b] <= i:
                        factor[ends[i] - i + columns[b]] += values[a] * values[b]
    for i in range(len(first)):
        own = ends[i] - i
        for j in range(first[i], i + 1):
            other, total = ends[j] - j, factor[own + j]
            for k in range(max(first[i], first[j]), j):
                total -= factor[own + k] * factor[other + k]
            if j < i:
                factor[own + j] = total / factor[other + j]
                solved[i] -= factor[own + j] * solved[j]
            else:
                factor[own + i] = np.sqrt(total)
        solved[i] /= factor[own + i]
    return factor, solved


@numba.njit(cache=True, error_model="numpy")
def _back_solve(factor: Array, theta: Array, first: Array, ends: Array) -> None:
    for i in range(len(first) - 1, -1, -1):
        theta[i] /= factor[ends[i]]
        for j in range(first[i], i):
            theta[j] -= factor[ends[i] - i + j] * theta[i]


@numba.njit(cache=True, error_model="numpy")
def _covariance(factor: Array, first: Array, ends: Array) -> Array:
    """The stored entries of (A'A)^-1, by differentiating the factorisation in reverse."""
    entries = np.zeros_like(factor)
    for i in range(len(first) - 1, -1, -1):
        own = ends[i] - i
        entries[own + i] += 1 / factor[own + i]
        for j in range(i, first[i] - 1, -1):
            other = ends[j] - j
            entries[own + j] /= factor[other + j]
            slope = entries[own + j] * (1.0 if j < i else 0.5)
            if j < i:
                entries[other + j] -= slope * factor[own + j]
            for k in range(max(first[i], first[j]), j):
                entries[own + k] -= slope * factor[other + k]
                entries[other + k] -= slope * factor[own + k]
    return entries


@numba.njit(cache=True, error_model="numpy")
def integrate(
    y: Array, values: Array, columns: Array, starts: Array, first: Array, ends: Array
) -> tuple[Array, Array, Array, Array]:
    """The log integral, its gradients in y and in `values`, and each row's leverage."""
    factor, mean = _factor(y, values, columns, starts, first, ends)
    _back_solve(factor, mean, first, ends)
    covariance = _covariance(factor, first, ends)
    total, of_y, leverage = np.zeros(1), np.empty(len(y)), np.zeros(len(y))
    of_values = np.zeros(len(values))
    for end in ends:
        total[0] -= np.log(factor[end])
    for row in range(len(y)):
        residual = y[row]
        for a in range(starts[row], starts[row + 1]):
            if columns[a] >= 0:
                residual -= values[a] * mean[columns[a]]
        total[0] -= 0.5 * residual**2
        of_y[row] = -residual
        for a in range(starts[row], starts[row + 1]):
            spread = 0.0
            for b in range(starts[row], starts[row + 1]):
                i, j = max(columns[a], columns[b]), min(columns[a], columns[b])
                if j >= 0:
                    spread += covariance[ends[i] - i + j] * values[b]
            if columns[a] >= 0:
                of_values[a] = residual * mean[columns[a]] - spread
                leverage[row] += values[a] * spread
    return total, of_y, of_values, leverage


@numba.njit(cache=True, error_model="numpy")
def draw(
    y: Array, values: Array, columns: Array, starts: Array, first: Array, ends: Array, noise: Array
) -> Array:
    """theta from its posterior, given standard normal `noise`."""
    factor, theta = _factor(y, values, columns, starts, first, ends)
    for i in range(len(theta)):
        theta[i] += noise[i]
    _back_solve(factor, theta, first, ends)
    return theta
