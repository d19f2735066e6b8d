"""Equation 14 with its gradient, as machine code.

Library calls for exp and erfc would take nine tenths of the time, since they keep the compiler from
working on several households at once. The polynomials that replace them are good to 1e-12.
"""

import math
from functools import partial

import numba
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayes_shadow.inference.toolchain import kernel

Array = np.ndarray
_BLOCK = 256
_PIVOT = 4.0
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_EXP = np.array([1 / math.factorial(k) for k in range(14, -1, -1)])


def _scaled_tail(t: Array) -> Array:
    a = _PIVOT * (1 + t) / (1 - t)
    return (a + _PIVOT) * 0.5 * erfcx(a / math.sqrt(2))


_TAIL = Chebyshev.interpolate(_scaled_tail, 20).convert(kind=Polynomial).coef[::-1].copy()
_compiled = partial(kernel, fastmath={"contract", "reassoc", "arcp"})
_inlined = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


@_inlined
def _exp(x: float) -> float:
    """For x <= 0; below -300 it gives exp(-300), which adds nothing to a sum with one."""
    small, value = max(x, -300.0) / 512, 0.0
    for k in range(len(_EXP)):
        value = value * small + _EXP[k]
    for _ in range(9):
        value *= value
    return value


@_inlined
def _chosen(a: float) -> tuple[float, float, float]:
    """Phi(a) as a factor and an exponent, which cannot underflow; then phi(a) / Phi(a)."""
    inverse, tail = 1 / (abs(a) + _PIVOT), 0.0
    for k in range(len(_TAIL)):
        tail = tail * (1 - 2 * _PIVOT * inverse) + _TAIL[k]
    tail *= inverse
    bell = _exp(-0.5 * a * a)
    factor = tail if a < 0 else 1 - tail * bell
    return factor, -0.5 * a * a if a < 0 else 0.0, (1.0 if a < 0 else bell) / factor / _ROOT_TWO_PI


@_compiled
def log_density(
    slopes: Array, shapes: Array, gap: Array, z: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """The weighted sum over households, and its gradients in the first two arguments.

    `z` is (regressor, household), with a row of ones first and then X. `slopes` holds b_e, b_n and
    d, and `shapes` the two sds and the two correlations.
    """
    width = (len(slopes) - len(z)) // 2
    sd_e, sd_n, rho_e, rho_n = shapes[0], shapes[1], shapes[2], shapes[3]
    root_e, root_n = 1 / math.sqrt(1 - rho_e**2), 1 / math.sqrt(1 - rho_n**2)
    log_e, log_n = math.log(sd_e * _ROOT_TWO_PI), math.log(sd_n * _ROOT_TWO_PI)
    of_slopes = np.zeros(len(slopes))
    total = of_sd_e = of_sd_n = of_rho_e = of_rho_n = 0.0
    # The three linear predictors, each then overwritten by the gradient in it.
    evading, reporting, index = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    sums = np.empty(_BLOCK)
    for first in range(0, len(gap), _BLOCK):
        block, weight = gap[first : first + _BLOCK], weights[first : first + _BLOCK]
        size = len(block)
        evading.fill(0.0)
        reporting.fill(0.0)
        index.fill(0.0)
        for k in range(len(z)):
            row, d = z[k, first : first + size], slopes[2 * width + k]
            for i in range(size):
                index[i] += d * row[i]
            if k < width:
                b_e, b_n = slopes[k], slopes[width + k]
                for i in range(size):
                    evading[i] += b_e * row[i]
                    reporting[i] += b_n * row[i]
        for i in range(size):
            r_e, r_n = (block[i] - evading[i]) / sd_e, (block[i] - reporting[i]) / sd_n
            a_e, a_n = (index[i] - rho_e * r_e) * root_e, (rho_n * r_n - index[i]) * root_n
            part_e, power_e, hazard_e = _chosen(a_e)
            part_n, power_n, hazard_n = _chosen(a_n)
            power_e -= 0.5 * r_e * r_e + log_e
            power_n -= 0.5 * r_n * r_n + log_n
            lesser = _exp(-abs(power_e - power_n))
            part_e *= 1.0 if power_e > power_n else lesser
            part_n *= lesser if power_e > power_n else 1.0
            sums[i] = part_e + part_n
            total += weight[i] * (power_e if power_e > power_n else power_n)
            share_e, share_n = weight[i] * part_e / sums[i], weight[i] * part_n / sums[i]
            pull_e, pull_n = share_e * hazard_e * root_e, share_n * hazard_n * root_n
            evading[i] = (share_e * r_e + pull_e * rho_e) / sd_e
            reporting[i] = (share_n * r_n - pull_n * rho_n) / sd_n
            index[i] = pull_e - pull_n
            of_sd_e += evading[i] * r_e - share_e / sd_e
            of_sd_n += reporting[i] * r_n - share_n / sd_n
            of_rho_e += pull_e * (a_e * rho_e * root_e - r_e)
            of_rho_n += pull_n * (a_n * rho_n * root_n + r_n)
        for i in range(size):
            total += weight[i] * math.log(sums[i])
        for k in range(len(z)):
            row, of_d = z[k, first : first + size], 0.0
            for i in range(size):
                of_d += index[i] * row[i]
            of_slopes[2 * width + k] += of_d
            if k < width:
                of_e = of_n = 0.0
                for i in range(size):
                    of_e += evading[i] * row[i]
                    of_n += reporting[i] * row[i]
                of_slopes[k] += of_e
                of_slopes[width + k] += of_n
    return np.array([total]), of_slopes, np.array([of_sd_e, of_sd_n, of_rho_e, of_rho_n])
