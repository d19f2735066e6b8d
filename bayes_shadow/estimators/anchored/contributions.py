"""A country's estimate, split among its causes and its own official figures.

The estimate is reached in two stretches: from a country with average causes to this country's
average, and from there to each period. On each, a term's part is its change in the logits times the
estimate's mean slope along the way (the Aumann-Shapley rule). So the parts add up, their order does
not matter, and a change is weighed at the country's own level.
"""

import numpy as np
from scipy.special import expit

from bayes_shadow.data.concepts import PARTS
from bayes_shadow.estimators.anchored.paths import PartPaths, shares
from bayes_shadow.inference.program import Values
from bayes_shadow.results.parts_posterior import AVERAGE_CAUSES, OWN_FIGURES

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def parts_of_path(paths: PartPaths, logits: np.ndarray, causes: list[str]) -> Values:
    """By term, its points of the informal sector and of the total, as (those two, period, draw).

    `logits` are the unit's, by (part, period, draw). What the terms leave of them is unexplained.
    """
    design, draws = paths.design, paths.draws
    rows, terms = design.panel.slices[paths.number or 0], {}
    for k, cause in enumerate(causes):
        terms[cause] = sum(
            x[rows, k, None] * draws[name].T.reshape(len(PARTS), len(causes), 1, -1)[:, k]
            for x, name in ((design.x, "cause"), (design.movements, "movement"))
            if name in draws
        )
    terms[OWN_FIGURES] = paths.from_own_figures()
    start, middle = draws["intercept"].T[:, None], logits.mean(axis=1, keepdims=True)
    between, within = _mean_slopes(start, middle), _mean_slopes(middle, logits)
    parts = {AVERAGE_CAUSES: np.broadcast_to(shares(start), logits.shape)}
    for name, term in terms.items():
        level = np.mean(term, axis=1, keepdims=True)
        parts[name] = (between * level + within * (term - level)).sum(axis=1)
    return parts


def _mean_slopes(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Of the informal sector and the total, in each part's logit, along the line between two."""
    slopes = np.zeros((2, *end.shape))
    for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
        informal, hidden = expit(start + node * (end - start))
        slopes[0, 0] += weight * informal * (1 - informal)
        slopes[1] += weight * (1 - informal) * (1 - hidden) * np.array([informal, hidden])
    return 100 * slopes
