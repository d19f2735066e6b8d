"""Giving draws the spread that a survey's design gives the errors.

This is the adjustment of Williams and Savitsky (2021), with each household's score found by
regressing its log density on the draws. Whatever spread the priors leave is kept, so a direction
that the data do not determine cannot shrink.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy.special import expit, logit

from bayes_shadow.data.survey import Survey
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.inference.program import Values

# From draws by (draw, term), the unweighted log densities by (draw, household), in chunks.
LogDensity = Callable[[Values], Iterable[np.ndarray]]
_DRAWS_PER_TERM, _MOST_EXCESS = 15, 1.5


def design_adjusted(
    values: Values,
    modes: np.ndarray,
    parameters: Mapping[str, Parameter],
    log_density: LogDensity,
    survey: Survey,
    rng: np.random.Generator,
) -> tuple[Values, np.ndarray]:
    """The draws, and by (cluster, term) the root of their mean's sampling covariance.

    Each mode is adjusted by itself, and only if the survey has weights, clusters or strata.
    """
    edges = np.cumsum([len(p.terms) for p in parameters.values()])[:-1]
    supports = [term.density.support for p in parameters.values() for term in p.terms]
    draws = np.hstack([values[name] for name in parameters])
    influence = np.zeros((len(survey.plan.stratum), draws.shape[1]))

    def named(draws: np.ndarray) -> Values:
        return dict(zip(parameters, np.split(draws, edges, axis=1), strict=True))

    for mode in np.unique(modes):
        in_mode = draws[modes == mode]
        if len(np.unique(in_mode[:, 0])) < 2 * in_mode.shape[1]:
            continue
        free = np.column_stack(
            [_free(v, *ends) for v, ends in zip(in_mode.T, supports, strict=True)]
        )
        centre = free.mean(axis=0)
        white, colour = np.linalg.qr((free - centre) / np.sqrt(len(in_mode)))
        white *= np.sqrt(len(in_mode))
        some = slice(None, None, max(1, len(in_mode) // (_DRAWS_PER_TERM * in_mode.shape[1])))
        slopes = np.linalg.pinv(white[some] - white[some].mean(axis=0))
        scores = np.hstack([slopes @ part for part in log_density(named(in_mode[some]))]).T
        root = survey.plan.root(survey.weights[:, None] * scores)
        influence += root @ (white.T @ (in_mode - in_mode.mean(axis=0))) / len(draws)
        if survey.has_design:
            informed = scores.T * survey.weights @ scores
            of_priors = _power(np.eye(len(informed)) - informed, 1)
            widening = np.sqrt(
                survey.plan.freedom / rng.chisquare(survey.plan.freedom, len(in_mode))
            )
            moved = (
                centre + widening[:, None] * white @ _power(root.T @ root + of_priors, 0.5) @ colour
            )
            draws[modes == mode] = np.column_stack(
                [_bounded(v, *ends) for v, ends in zip(moved.T, supports, strict=True)]
            )
    return named(draws), influence


class SamplingError:
    """Adds the error of sums over the sample to quantities that take the sample as given."""

    def __init__(self, draws: np.ndarray, influence: np.ndarray) -> None:
        spread = draws.std(axis=0) + 1e-300
        self._slopes = np.linalg.pinv((draws - draws.mean(axis=0)) / spread, rtol=1e-8)
        self._influence = influence / spread

    def added(
        self,
        quantities: np.ndarray,
        direct: np.ndarray,
        freedom: int,
        rng: np.random.Generator,
        *,
        distinct: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of closely related quantities, and the root of their whole sampling covariance.

        `direct` is that root at fixed parameters. The same households move the parameters, so part
        of the error goes with the draws, and the rest is noise. The noise of `distinct` quantities
        is only as correlated as `direct` says.
        """
        deviations = quantities - quantities.mean(axis=0)
        indirect = self._influence @ (self._slopes @ deviations)
        variance, direct_variance = deviations.var(axis=0) + 1e-300, (direct**2).sum(axis=0)
        # Quantities that nearly repeat each other can leave `indirect` mostly noise, and too large.
        indirect /= np.maximum(
            np.linalg.norm(indirect, axis=0) / np.sqrt(variance) / _MOST_EXCESS, 1
        )
        most = np.sqrt(direct_variance) / np.sqrt(variance)
        along = np.clip((direct * indirect).sum(axis=0) / variance, -most, most)
        rest = np.sqrt(np.maximum(direct_variance - along**2 * variance, 0))
        noise = rng.standard_t(freedom, (len(quantities), 1))
        if distinct:
            standard = direct / np.sqrt(direct_variance + 1e-300)
            noise = rng.normal(size=quantities.shape) @ _power(standard.T @ standard, 0.5)
            noise *= np.sqrt(freedom / rng.chisquare(freedom, (len(quantities), 1)))
        noise -= noise.mean(axis=0)
        return quantities + along * deviations + rest * noise, direct + indirect


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    """A power of a symmetric matrix's positive part."""
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(sizes, 0) ** power @ axes.T)


def _free(values: np.ndarray, low: float, high: float) -> np.ndarray:
    if np.isfinite([low, high]).all():
        return np.asarray(logit(np.clip((values - low) / (high - low), 1e-12, 1 - 1e-12)))
    if np.isinf([low, high]).all():
        return values
    return np.asarray(np.log(np.maximum(values - low if low > -np.inf else high - values, 1e-300)))


def _bounded(free: np.ndarray, low: float, high: float) -> np.ndarray:
    if np.isfinite([low, high]).all():
        return np.asarray(low + (high - low) * expit(free))
    if np.isinf([low, high]).all():
        return free
    return np.asarray(low + np.exp(free) if low > -np.inf else high - np.exp(free))
