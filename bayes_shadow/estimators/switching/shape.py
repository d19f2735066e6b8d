"""Skewed and heavy-tailed errors: Johnson's (1949) SU distribution, and a few outliers.

    error / sd = (sinh(tail_weight t + skew) - sinh(skew)) / (tail_weight cosh(skew))

The normal score t is standard normal. The ratio equals t near its median of zero, and everywhere if
`tail_weight` is zero. Were its mean zero instead, the far tail would decide where the bulk of a
regime lies. The choice to evade is correlated with t, so equation 14 keeps its form.
"""

from typing import Any, NamedTuple, Self

import numpy as np

# Below this the errors are normal to six digits, and the formulas lose more than that.
LEAST_TAIL_WEIGHT = 1e-4
# The outliers' scale, in interquartile ranges of the gap.
_OUTLIER_RANGES = 3.0


def normal_scores(errors: Any, tail_weight: Any, skew: Any) -> tuple[Any, Any]:
    """Of standardised errors, with the scores' derivatives in them."""
    tail_weight, centre = np.maximum(tail_weight, LEAST_TAIL_WEIGHT), np.sinh(skew)
    slope = np.sqrt(1 + centre**2)
    bent = centre + tail_weight * slope * errors
    return (np.arcsinh(bent) - skew) / tail_weight, slope / np.sqrt(1 + bent**2)


def errors_of(scores: Any, tail_weight: Any, skew: Any) -> Any:
    tail_weight = np.maximum(tail_weight, LEAST_TAIL_WEIGHT)
    return (np.sinh(tail_weight * scores + skew) - np.sinh(skew)) / (tail_weight * np.cosh(skew))


class Outliers(NamedTuple):
    """A Student-t with four degrees of freedom, far wider than the gaps.

    Nothing of it is estimated, so an outlier moves no coefficient.
    """

    median: float
    scale: float

    @classmethod
    def about(cls, gap: np.ndarray) -> Self:
        lower, median, upper = np.quantile(gap, [0.25, 0.5, 0.75])
        return cls(median, _OUTLIER_RANGES * (upper - lower or gap.std()))

    def density(self, gap: np.ndarray) -> np.ndarray:
        standard = (gap - self.median) / self.scale
        return np.asarray(12 / (4 + standard**2) ** 2.5 / self.scale)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.median + self.scale * rng.standard_t(4, count)
