"""The mode search: optimise from varied starts, and weigh the distinct optima."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayes_shadow.errors import InputError
from bayes_shadow.inference.compiler import Compiled
from bayes_shadow.inference.program import Values

_JITTER = 0.5
_SAME_MODE_SDS = 1.0
# No coordinate has a posterior sd above this, so a flat direction cannot fake a heavy mode.
_WIDEST_SD = 30.0
# An optimum this far below the best in log density is not worth a Hessian.
_HOPELESS = 40.0


@dataclass(frozen=True)
class Mode:
    """An optimum with its Laplace approximation: `axes` and the `sds` along them."""

    point: np.ndarray
    log_density: float
    axes: np.ndarray
    sds: np.ndarray

    @property
    def log_mass(self) -> float:
        return self.log_density + float(np.log(self.sds).sum())

    def distance(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.norm((points - self.point) @ self.axes / self.sds, axis=-1))

    def frame(self, size: int | None = None) -> np.ndarray:
        """For the first `size` coordinates: the point, then their covariance's symmetric root."""
        axes, sds = self.axes, self.sds
        if size is not None and size < len(sds):
            axes, sds, _ = np.linalg.svd((axes * sds)[:size], full_matrices=False)
        return np.vstack([self.point[:size], (axes * sds) @ axes.T])

    def nearby(self, rng: np.random.Generator) -> np.ndarray:
        return self.point + self.axes @ (np.minimum(self.sds, 1.0) * rng.normal(size=self.sds.size))


def find_modes(
    compiled: Compiled, starts: Iterable[Values], rng: np.random.Generator
) -> list[Mode]:
    """The distinct optima, heaviest first."""
    optima, like = [], None
    for start in starts:
        optima.append(
            climb(compiled, compiled.point(start) + _JITTER * rng.normal(size=compiled.size), like)
        )
        if like is None and compiled.program.preconditioned and np.isfinite(optima[-1][0]):
            like = _laplace(compiled, optima[-1][1], optima[-1][0])
    optima = sorted((optimum for optimum in optima if np.isfinite(optimum[0])), key=lambda o: -o[0])
    if not optima:
        raise InputError(
            "The posterior density is zero at every starting point. Look for a prior far from "
            "the data in model.priors(data), and for extreme values in the data."
        )
    modes: list[Mode] = []
    for value, point in optima:
        if value > optima[0][0] - _HOPELESS and all(
            mode.distance(point) > _SAME_MODE_SDS for mode in modes
        ):
            modes.append(_laplace(compiled, point, value))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def climb(
    compiled: Compiled, start: np.ndarray, like: Mode | None = None
) -> tuple[float, np.ndarray]:
    """The optimum above `start`; the curvature of a similar mode, `like`, makes it quicker."""
    at_start = compiled.log_density(start)[0]
    if not np.isfinite(at_start):
        return -np.inf, start
    axes = None if like is None else like.frame()[1:]

    def moved(step: np.ndarray) -> np.ndarray:
        return start + (step if axes is None else step @ axes)

    def downhill(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled.log_density(moved(step))
        # L-BFGS-B stops at an infinite value, but backs away from a finite bad one.
        value = value if np.isfinite(value) else at_start - 1e3
        return -value, -(gradient if axes is None else axes @ gradient)

    options = {"maxiter": 3000, "ftol": 1e-12, "gtol": 1e-3}
    result = minimize(downhill, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    return -float(result.fun), moved(result.x)


def _laplace(compiled: Compiled, point: np.ndarray, value: float) -> Mode:
    step = 1e-4
    hessian = np.array(
        [
            compiled.log_density(point - shift)[1] - compiled.log_density(point + shift)[1]
            for shift in step * np.eye(point.size)
        ]
    ) / (2 * step)
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return Mode(point, value, axes, np.maximum(np.abs(curvature), _WIDEST_SD**-2) ** -0.5)
