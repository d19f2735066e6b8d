"""The NumPy side of a prior: a base distribution, truncated and perhaps mirrored."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, inf
from typing import Any

import numpy as np

from bayes_shadow.shared_state import imported

# Each PyMC distribution: its arguments, its SciPy twin, and the twin's arguments.
KERNELS: dict[str, tuple[tuple[str, ...], str, Any]] = {
    "Normal": (("mu", "sigma"), "norm", lambda mu, sigma: (mu, sigma)),
    "StudentT": (("nu", "mu", "sigma"), "t", lambda nu, mu, sigma: (nu, mu, sigma)),
    "Laplace": (("mu", "b"), "laplace", lambda mu, b: (mu, b)),
    "LogNormal": (("mu", "sigma"), "lognorm", lambda mu, sigma: (sigma, 0, exp(min(mu, 700)))),
    "Gamma": (("alpha", "beta"), "gamma", lambda a, b: (a, 0, 1 / b)),
    "InverseGamma": (("alpha", "beta"), "invgamma", lambda a, b: (a, 0, b)),
    "Beta": (("alpha", "beta"), "beta", lambda a, b: (a, b)),
    "Uniform": (("lower", "upper"), "uniform", lambda low, high: (low, high - low)),
}


@dataclass(frozen=True)
class Density:
    """The law of `flip * x`, where x follows the kernel between `low` and `high`."""

    kernel: str
    arguments: tuple[float, ...]
    low: float = -inf
    high: float = inf
    flip: float = 1.0

    def _call(self, method: str, at: Any) -> Any:
        _, twin, convert = KERNELS[self.kernel]
        # It takes half a second to import, and results that are only loaded may never need it.
        return getattr(getattr(imported("scipy.stats"), twin), method)(
            at, *convert(*self.arguments)
        )

    def is_valid(self) -> bool:
        try:
            return bool(np.isfinite(self._call("ppf", 0.5)))
        except ZeroDivisionError:
            return False

    @property
    def support(self) -> tuple[float, float]:
        return (self.low, self.high) if self.flip > 0 else (-self.high, -self.low)

    def cut(self, lower: float, upper: float) -> "Density":
        low, high = (lower, upper) if self.flip > 0 else (-upper, -lower)
        return replace(self, low=max(self.low, low), high=min(self.high, high))

    def mirrored(self) -> "Density":
        return replace(self, flip=-self.flip)

    @cached_property
    def _cdf_at_bounds(self) -> np.ndarray:
        return np.asarray(self._call("cdf", [self.low, self.high]))

    @property
    def mass(self) -> float:
        """The share of the kernel that truncation leaves."""
        return float(self._cdf_at_bounds[1] - self._cdf_at_bounds[0])

    def quantile(self, q: Any) -> np.ndarray:
        q = np.asarray(q) if self.flip > 0 else 1 - np.asarray(q)
        return self.flip * self._call("ppf", self._cdf_at_bounds[0] + q * self.mass)

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._call("logpdf", self.flip * x) - np.log(self.mass))

    def sample(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        return self.quantile(rng.uniform(size=size))
