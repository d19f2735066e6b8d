"""Equation 14 with its gradient, as machine code, for normal errors and for flexible ones.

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
_EXP = np.array([1 / math.factorial(k) for k in range(11, -1, -1)])
_ROUNDER = 1.5 * 2.0**52


def _scaled_tail(t: Array) -> Array:
    a = _PIVOT * (1 + t) / (1 - t)
    return (a + _PIVOT) * 0.5 * erfcx(a / math.sqrt(2))


_TAIL = Chebyshev.interpolate(_scaled_tail, 20).convert(kind=Polynomial).coef[::-1].copy()
_ATANH = 2 / np.arange(17.0, 0, -2)
# The bits of the root of a half, of one, and of two to the power 52.
_ROOT_HALF_BITS, _ONE_BITS, _WHOLE_BITS = 0x3FE6A09E667F3BCD, 0x3FF << 52, 0x433 << 52
_compiled = partial(kernel, fastmath={"contract", "reassoc", "arcp"})
_in_blocks = numba.njit(error_model="numpy", fastmath={"contract", "reassoc"}, forceinline=True)
_inlined = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)


@_inlined
def _exp(x: float) -> float:
    """For x < 100; below -300 it gives exp(-300), which adds nothing to a sum with one."""
    x = max(x, -300.0)
    # Adding a large number rounds x / log 2, and leaves that integer in the lowest bits.
    shifted = x * (1 / math.log(2)) + _ROUNDER
    small, value = x - (shifted - _ROUNDER) * math.log(2), 0.0
    for k in range(len(_EXP)):
        value = value * small + _EXP[k]
    power = np.int64((np.float64(shifted).view(np.int64) << 52) + _ONE_BITS).view(np.float64)
    return float(value * power)


@_inlined
def _log(x: float) -> float:
    """For x > 0, from its binary exponent and a series in what is left."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52 & 0x7FF
    rest = np.int64(bits - (exponent << 52) + _ONE_BITS).view(np.float64)
    ratio, series = (rest - 1) / (rest + 1), 0.0
    for k in range(len(_ATANH)):
        series = series * (ratio * ratio) + _ATANH[k]
    power = np.int64(exponent | _WHOLE_BITS).view(np.float64) - (2.0**52 + 1023)
    return float(power * math.log(2) + ratio * series)


@_inlined
def _tail(a: float) -> float:
    """Phi(-|a|) exp(a^2 / 2)."""
    inverse, tail = 1 / (abs(a) + _PIVOT), 0.0
    for k in range(len(_TAIL)):
        tail = tail * (1 - 2 * _PIVOT * inverse) + _TAIL[k]
    return tail * inverse


@_inlined
def _chosen(a: float) -> tuple[float, float, float]:
    """Phi(a) as a factor and an exponent, which cannot underflow; then phi(a) / Phi(a)."""
    tail, bell = _tail(a), _exp(-0.5 * a * a)
    factor = tail if a < 0 else 1 - tail * bell
    return factor, -0.5 * a * a if a < 0 else 0.0, (1.0 if a < 0 else bell) / factor / _ROOT_TWO_PI


@_in_blocks
def _predict(
    slopes: Array,
    width: int,
    z: Array,
    first: int,
    size: int,
    evading: Array,
    reporting: Array,
    index: Array,
) -> None:
    """Fill the three linear predictors for a block of households."""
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


@_in_blocks
def _add_gradients(
    of_slopes: Array,
    width: int,
    z: Array,
    first: int,
    size: int,
    evading: Array,
    reporting: Array,
    index: Array,
) -> None:
    """From the gradients in those three predictors."""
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
        _predict(slopes, width, z, first, size, evading, reporting, index)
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
        _add_gradients(of_slopes, width, z, first, size, evading, reporting, index)
    return np.array([total]), of_slopes, np.array([of_sd_e, of_sd_n, of_rho_e, of_rho_n])


@_inlined
def _angle(bent: float) -> tuple[float, float]:
    """asinh, and its slope."""
    length = math.sqrt(1 + bent * bent)
    return math.copysign(_log(abs(bent) + length), bent), 1 / length


@_inlined
def _normal(a: float) -> tuple[float, float]:
    """Phi(a) and phi(a)."""
    bell = _exp(-0.5 * a * a)
    tail = _tail(a) * bell
    return tail if a < 0 else 1 - tail, bell * (1 / _ROOT_TWO_PI)


@_compiled
def flexible_log_density(
    slopes: Array, shapes: Array, gaps: Array, z: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """As `log_density`, with the errors of shape.py. The outliers' floor prevents underflow.

    `shapes` goes on with the tail weight, the skew and the share of outliers. `gaps` has a second
    row, for the outliers' density.
    """
    width = (len(slopes) - len(z)) // 2
    sd_e, sd_n, rho_e, rho_n = shapes[0], shapes[1], shapes[2], shapes[3]
    stretch, skew, share = 1 / shapes[4], shapes[5], shapes[6]
    sinh, cosh = math.sinh(skew), math.cosh(skew)
    root_e, root_n = 1 / math.sqrt(1 - rho_e**2), -1 / math.sqrt(1 - rho_n**2)
    step_e, step_n = cosh / stretch / sd_e, cosh / stretch / sd_n
    peak_e, peak_n = step_e * stretch / _ROOT_TWO_PI, step_n * stretch / _ROOT_TWO_PI
    of_slopes = np.zeros(len(slopes))
    total = of_sd_e = of_sd_n = of_rho_e = of_rho_n = of_tail = of_skew = of_share = 0.0
    evading, reporting, index = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, len(weights), _BLOCK):
        last = min(first + _BLOCK, len(weights))
        gap, outlying, weight = gaps[0, first:last], gaps[1, first:last], weights[first:last]
        size = len(gap)
        _predict(slopes, width, z, first, size, evading, reporting, index)
        for i in range(size):
            r_e, r_n = (gap[i] - evading[i]) * step_e, (gap[i] - reporting[i]) * step_n
            (angle_e, slope_e), (angle_n, slope_n) = _angle(sinh + r_e), _angle(sinh + r_n)
            t_e, t_n = (angle_e - skew) * stretch, (angle_n - skew) * stretch
            a_e, a_n = (index[i] - rho_e * t_e) * root_e, (index[i] - rho_n * t_n) * root_n
            (chosen_e, bell_e), (chosen_n, bell_n) = _normal(a_e), _normal(a_n)
            part_e = _exp(-0.5 * t_e * t_e) * slope_e * peak_e
            part_n = _exp(-0.5 * t_n * t_n) * slope_n * peak_n
            regular = part_e * chosen_e + part_n * chosen_n
            whole = (1 - share) * regular + share * outlying[i]
            total += weight[i] * _log(whole)
            of_share += weight[i] / whole * (outlying[i] - regular)
            inside = weight[i] / whole * (1 - share)
            share_e, share_n = inside * part_e * chosen_e, inside * part_n * chosen_n
            pull_e, pull_n = inside * part_e * bell_e * root_e, inside * part_n * bell_n * root_n
            # The gradients in the angles, and then in their arguments.
            turn_e = -(t_e * share_e + rho_e * pull_e) * stretch
            turn_n = -(t_n * share_n + rho_n * pull_n) * stretch
            by_e = (turn_e - share_e * (sinh + r_e) * slope_e) * slope_e
            by_n = (turn_n - share_n * (sinh + r_n) * slope_n) * slope_n
            of_sd_e -= by_e * r_e + share_e
            of_sd_n -= by_n * r_n + share_n
            of_rho_e += pull_e * (a_e * rho_e * root_e - t_e)
            of_rho_n += pull_n * (a_n * rho_n * root_n - t_n)
            of_tail += (by_e * r_e + by_n * r_n) * stretch - turn_e * t_e - turn_n * t_n
            of_skew += (by_e + by_n) * cosh - turn_e - turn_n
            evading[i], reporting[i], index[i] = -by_e * step_e, -by_n * step_n, pull_e + pull_n
        _add_gradients(of_slopes, width, z, first, size, evading, reporting, index)
    of_skew -= (of_sd_e + of_sd_n) * sinh / cosh
    of_shapes = [of_sd_e / sd_e, of_sd_n / sd_n, of_rho_e, of_rho_n, of_tail, of_skew, of_share]
    return np.array([total]), of_slopes, np.array(of_shapes)
