"""Dybka's restricted likelihood (equations 14 to 17): the paper's own point estimates.

Each unit's variance of the shadow economy is taken as known, and var(eps_n) is what the causes
leave of it. That, and the indicators' error variances, may not fall below zero.
"""

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime, minimize

from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError
from bayes_shadow.estimators.mimic.maximum_likelihood import MaximumLikelihood

_LEAST = 1e-6
_STARTS = 8


def restricted_estimates(
    sample: Panel,
    x: np.ndarray,
    y: np.ndarray,
    variance: np.ndarray,
    pooled: bool,
    names: dict[str, list[str]],
    orient: float,
) -> MaximumLikelihood:
    """`orient` is the first loading's sign, which picks one of the two mirror solutions."""
    x, y = sample.within(x), sample.within(y)
    x_sd, y_sd, latent_sd = x.std(axis=0), y.std(axis=0), np.sqrt(variance.mean())
    q, p = x.shape[1], y.shape[1]
    products = sample.cross_products(np.hstack([y / y_sd, x / x_sd]))
    phi = products[:, p:, p:] / (sample.sizes - 1)[:, None, None]
    if pooled:
        phi = np.broadcast_to(products[:, p:, p:].sum(axis=0) / (len(sample) - 1), phi.shape)

    def left_over(point: np.ndarray) -> np.ndarray:
        return np.asarray(variance / latent_sd**2 - phi @ point[:q] @ point[:q])

    def deviance(point: np.ndarray) -> float:
        cause, loading, error = np.split(point, [q, q + p])
        contrast = np.hstack([np.eye(p), -np.outer(loading, cause)])
        sigma = np.maximum(left_over(point), 0)[:, None, None] * np.outer(
            loading, loading
        ) + np.diag(error)
        squares = np.einsum("npp->", np.linalg.solve(sigma, contrast @ products @ contrast.T))
        return float(sample.sizes @ np.linalg.slogdet(2 * np.pi * sigma)[1] + squares) / len(sample)

    rng = np.random.default_rng(0)
    small = 0.2 * np.sqrt(variance.min() / q) / latent_sd
    optima = [
        minimize(
            deviance,
            np.r_[rng.normal(0, small, q), rng.normal(0, 0.6, p), np.full(p, 0.5)],
            method="SLSQP",
            bounds=[(None, None)] * (q + p) + [(_LEAST, None)] * p,
            constraints={"type": "ineq", "fun": left_over},
            options={"ftol": 1e-12, "maxiter": 1000},
        )
        for _ in range(_STARTS)
    ]
    converged = [result for result in optima if result.success]
    if not converged:
        raise InputError("The restricted likelihood does not converge on these data. Use fit().")
    best = min(converged, key=lambda result: result.fun)
    point = best.x * np.r_[np.full(q + p, np.sign(best.x[q] * orient) or 1), np.ones(p)]

    # A curvature says nothing of an estimate that a bound holds in place.
    free = np.r_[
        np.full(q, left_over(point).min() > 1e-5), np.ones(p, dtype=bool), point[-p:] > 10 * _LEAST
    ]
    hessian = approx_fprime(point, lambda at: approx_fprime(at, deviance, 1e-6), 1e-5)[
        np.ix_(free, free)
    ]
    se = np.full(len(point), np.nan)
    with np.errstate(invalid="ignore"):
        se[free] = np.sqrt(np.diag(np.linalg.pinv(len(sample) * (hessian + hessian.T) / 4)))
    to_user = np.r_[latent_sd / x_sd, y_sd / latent_sd, y_sd**2]
    terms = {**names, "error_variance": names["loading"], "latent_variance": sample.unit_names}
    table = pd.DataFrame(
        [(name, term) for name, labels in terms.items() for term in labels],
        columns=["parameter", "term"],
    )
    table["estimate"] = np.r_[point * to_user, np.maximum(left_over(point), 0) * latent_sd**2]
    table["se"] = np.r_[se * to_user, np.full(len(variance), np.nan)]
    log_likelihood = -len(sample) * (best.fun / 2 + np.log(y_sd).sum())
    return MaximumLikelihood(
        table, {"n": float(len(sample)), "log_likelihood": float(log_likelihood)}
    )
