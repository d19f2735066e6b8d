"""The likelihood with the regime summed out (equation 14), and Bayes' rule on it (equation 19).

With r = (gap - X b) / sd in each regime,

    L = phi(r_e) / sd_e Phi(a_e) + phi(r_n) / sd_n Phi(-a_n),    a = (Z d - rho r) / sqrt(1 - rho^2)
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import expit, log_ndtr, ndtr, ndtri

from bayes_shadow.estimators.design import SurveyDesign
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.results.survey_fit import Evasion, household_chunks

# erfc is twice as fast as a log cdf, but underflows a little beyond this many sds.
_TAIL = -25.0
# Starting correlations; the splits of the sample take the two sets in turn.
_ALIKE = ([0.0, 0.0], [0.7, 0.7], [-0.7, -0.7])
_UNLIKE = ([0.0, 0.0], [0.7, -0.7], [-0.7, 0.7])
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def graph(tensors: Mapping[str, Any]) -> None:
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    x, gap = tensors["x"], tensors["gap"]
    reporting = gap - tensors["intercept"][0] - tensors["coefficient"] @ x
    evading = reporting - tensors["shift"][0] - tensors["difference"] @ x
    index = tensors["selection_intercept"][0] + tensors["selection"] @ tensors["z"]
    exponents, factors = [], []
    for k, (residual, side) in enumerate(((evading, 1), (reporting, -1))):
        variance = tensors["error_variance"][k]
        rho = tensors["correlation"][k] if "correlation" in tensors else 0.0
        r = residual * variance**-0.5
        a = (index - rho * r) * (side * (1 - rho**2) ** -0.5)
        # Beyond the tail, Phi(a) = Phi(tail) exp((tail^2 - a^2) / 2) mills(a) / mills(tail).
        near, far = pt.maximum(a, _TAIL), pt.minimum(a, _TAIL)
        exponents.append(-0.5 * (r**2 + pt.log(variance) + far**2 - _TAIL**2))
        factors.append(pt.erfc(near * -np.sqrt(0.5)) * _mills(far) * (0.5 / _mills(_TAIL)))
    top = disconnected_grad(pt.maximum(*exponents))
    total = sum(pt.exp(q - top) * factor for q, factor in zip(exponents, factors, strict=True))
    pm.Potential(
        "likelihood", (tensors["weights"] * (top + pt.log(total) - _LOG_ROOT_TWO_PI)).sum()
    )


def _mills(a: Any) -> Any:
    inverse = 1 / a
    return -inverse * (1 - inverse**2 * (1 - 3 * inverse**2))


def program(design: SurveyDesign) -> Program:
    survey = design.survey
    arrays = {"gap": design.gap, "x": design.x.T, "z": survey.z.T, "weights": survey.weights}

    def starts(rng: np.random.Generator) -> list[Values]:
        return _starts(design)

    return Program(graph, (), design.parameters, arrays, starts=starts, preconditioned=True)


def _starts(design: SurveyDesign) -> list[Values]:
    """Splits of the sample by the size of the gap (the paper's appendix), and by its spread."""
    x = np.column_stack([np.ones(design.rows_used), design.x])
    z = np.column_stack([np.ones(design.rows_used), design.survey.z])
    slopes = np.linalg.lstsq(x, design.gap)[0]
    residual = design.gap - x @ slopes
    splits = [residual > cut for cut in np.quantile(residual, [0.1, 0.25, 0.5, 0.75, 0.9])]
    far = np.abs(residual - np.median(residual)) > residual.std()
    starts = []
    for number, evades in enumerate((*splits, far, ~far)):
        if not 1 < evades.sum() < len(evades) - 1:
            continue
        high, low = residual[evades], residual[~evades]
        # A linear probability model, scaled to a probit's index.
        index = 1.5 * np.linalg.lstsq(z, evades.astype(float))[0][1:]
        start = {
            "intercept": slopes[:1] + low.mean(),
            "coefficient": slopes[1:],
            "shift": np.array([max(high.mean() - low.mean(), 0.1 * residual.std())]),
            "selection_intercept": np.array([ndtri(evades.mean())]),
            "selection": index,
            "error_variance": np.array([high.var(), low.var()]) + 0.1 * residual.var(),
        }
        if "correlation" not in design.parameters:
            starts.append(start)
            continue
        for rho in _ALIKE if number % 2 == 0 else _UNLIKE:
            # Move the intercepts so that selection leaves each group's mean where it is.
            share, sd = evades.mean(), np.sqrt(start["error_variance"])
            density = np.exp(-0.5 * ndtri(share) ** 2 - _LOG_ROOT_TWO_PI)
            pull = np.array(rho) * sd * density / np.array([-share, 1 - share])
            moved = {
                "intercept": start["intercept"] - pull[1],
                "shift": start["shift"] - pull[0] + pull[1],
            }
            starts.append({**start, **moved, "correlation": np.array(rho)})
    return starts


def _regimes(design: SurveyDesign, draws: Values, rows: Any) -> tuple[Any, Any, Any]:
    """By (draw, household): the reporting regime's mean gap, the evaders' excess, and Z d."""
    x = design.x[rows].T
    return (
        draws["intercept"] + draws["coefficient"] @ x,
        draws["shift"] + draws["difference"] @ x,
        draws["selection_intercept"] + draws["selection"] @ design.survey.z[rows].T,
    )


def _log_parts(design: SurveyDesign, draws: Values, rows: Any) -> tuple[Any, Any, Any]:
    """The logarithms of the likelihood's two terms, and the evaders' excess."""
    mean, excess, index = _regimes(design, draws, rows)
    residual = design.gap[rows] - mean
    parts = []
    for k, (own, side) in enumerate(((residual - excess, 1), (residual, -1))):
        sd = np.sqrt(draws["error_variance"][:, [k]])
        rho = draws["correlation"][:, [k]] if "correlation" in draws else 0.0
        r = own / sd
        chosen = log_ndtr((index - rho * r) * (side / np.sqrt(1 - rho**2)))
        parts.append(chosen - 0.5 * r**2 - np.log(sd) - _LOG_ROOT_TWO_PI)
    return parts[0], parts[1], excess


def log_density(design: SurveyDesign, draws: Values) -> np.ndarray:
    """Unweighted, by (draw, household)."""
    density = np.empty((len(draws["shift"]), design.rows_used))
    for rows in household_chunks(*density.shape[::-1]):
        density[:, rows] = np.logaddexp(*_log_parts(design, draws, rows)[:2])
    return density


def evasion(design: SurveyDesign, draws: Values, *, given_gap: bool = True) -> Iterator[Evasion]:
    for rows in household_chunks(design.rows_used, len(draws["shift"])):
        if given_gap:
            evading, reporting, excess = _log_parts(design, draws, rows)
            yield rows, expit(evading - reporting), excess
        else:
            _, excess, index = _regimes(design, draws, rows)
            yield rows, ndtr(index), excess


def replicate(design: SurveyDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
    mean, excess, index = _regimes(design, draws, slice(None))
    choice = rng.normal(size=mean.shape)
    evades = index >= choice
    sd, rho = (
        np.where(evades, both[:, :1], both[:, 1:])
        for both in (np.sqrt(draws["error_variance"]), draws.get("correlation", np.zeros((1, 2))))
    )
    error = sd * (rho * choice + np.sqrt(1 - rho**2) * rng.normal(size=mean.shape))
    return np.asarray(mean + evades * excess + error)
