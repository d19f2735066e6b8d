"""The flexible one-regime models that two regimes have to beat out of sample.

The gap's location and log scale are linear in Z. In one model its standardised value r, passed
through sinh(stretch asinh(r) - skew), is Student-t, with the skew linear in Z too (Jones and Pewsey
2009; Rosco, Jones and Pewsey 2011). That allows heavy tails, but not a steep side, which two
regimes mimic well. So in the other, r may have any log-concave density, written as a spline.
A third has the flexible errors of the two-regime model, so that those alone cannot win it the test.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, expit, gammaln
from scipy.stats import norm

from bayes_shadow.data.survey import Survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.switching import coordinates, likelihood, shape
from bayes_shadow.inference.compiler import Compiled
from bayes_shadow.inference.modes import climb
from bayes_shadow.inference.parameters import override
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.progress import counted
from bayes_shadow.inference.sampling import Search, Settings, search
from bayes_shadow.shared_state import single_threaded

_FOLDS = 10
# Two regimes that lead a normal regression by no more standard errors than this are not there.
_NO_LEAD = 1.0
_MOST_SAY = 5.0
_CLEAR_LEAD, _SMALL_ERROR = 3.0, 10.0
# Priors that make flexible errors normal, with no need to compile another model.
_NORMAL = {
    "tail_weight": Prior("Gamma", alpha=1, beta=100),
    "outlier_share": Prior("Beta", alpha=1, beta=1e5),
}
# Prior sds, in standardised units, of the slopes of X and of the rest of Z in the location, and of
# those in the log scale and the skew. The best one counts, so that two regimes cannot win by its
# overfitting.
_RIVALS = ((2.5, 2.5, 0.5, 0.15), (2.5, 2.5, 0.03, 0.02), (0.15, 0.02, 0.02, 0.01))
# The log of the spline's curvature is a random walk over these knots, outwards from the mode.
_KNOTS, _CURVATURE_STEP = np.array([0, 0.4, 0.8, 1.2, 1.6, 2.0, 2.6, 3.4]), 0.7
# With less curvature, the density would have mass beyond the grid on which it is normalised.
_LEAST_CURVATURE = 0.03
_GRID = np.sinh(np.linspace(-4, 4, 401))
Density = Callable[..., tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]]


def lead(survey: Survey, advantage: np.ndarray) -> tuple[float, float, float]:
    """The sum of the households' advantages, its standard error, and their ratio."""
    total = float(survey.weights @ advantage)
    terms = survey.weights * (advantage - survey.shares @ advantage)
    error = float(np.linalg.norm(survey.plan.root(terms[:, None])))
    return total, error, total / max(error, 1e-12)


def is_no_better(survey: Survey, advantage: np.ndarray) -> bool:
    """No household has much say, so that one mistyped income cannot hide two regimes."""
    return lead(survey, advantage.clip(-_MOST_SAY, _MOST_SAY))[2] <= _NO_LEAD


def is_hopeless(survey: Survey, advantages: Sequence[np.ndarray]) -> bool:
    """Whether two regimes fail the test, so that long chains would be wasted on them."""
    best_rival, simple = advantages
    return is_no_better(survey, simple) or lead(survey, best_rival)[0] <= 0


def is_better(survey: Survey, advantage: np.ndarray) -> bool:
    """Whether two regimes clearly predict better than one.

    Were one regime true, a lead of 3 would have a chance of about exp(-3), or 5%. Where the two
    predict very differently, both may be wrong, and only the standard error can judge the lead.
    """
    total, error, score = lead(survey, advantage)
    return score > 2 or (total > max(_CLEAR_LEAD, error / 2) and error < _SMALL_ERROR)


def held_out_advantages(design: SurveyDesign, optima: Search, settings: Settings) -> np.ndarray:
    """Each household's held-out log density under two regimes, less that under one.

    The first row is against the best rival, and the second against a regression on X alone, whose
    errors are those of the two regimes. All are refitted, by their posterior mode, to each nine
    tenths of the survey.
    """
    survey, scale = design.survey, design.gap.std()
    gap = (design.gap - np.median(design.gap)) / scale
    z = np.column_stack([np.ones(len(survey)), survey.z / (survey.spans * survey.own_shares)])
    x, fold = z[:, : 1 + design.covariates], _folds(survey, gap, z)
    rivals, plain = _alternatives(x.shape[1], z.shape[1]), []
    if is_flexible := "tail_weight" in design.parameters:
        with_jobs, *plain = _with_the_same_errors(gap, x.shape[1], z.shape[1])
        rivals.append(with_jobs)

    def best(*densities: np.ndarray) -> np.ndarray:
        return max(densities, key=lambda density: survey.weights @ density)

    with single_threaded():
        models = counted("Two regimes or one", settings.progress, items=[*rivals, *plain])
        ones = [_one_regime_held_out(f, sds, gap, z, survey.weights, fold) for f, sds in models]
        simple = best(_normal_held_out(gap, x, survey.weights, fold), *ones[len(rivals) :])
        one, two = best(*ones), _two_regimes_held_out(design, optima, fold) + np.log(scale)
        is_close = lead(survey, two - one)[0] > -_CLEAR_LEAD and not is_better(survey, two - one)
        if is_flexible and is_close:
            # Like the rivals, two regimes may do without a flexibility that they do not need.
            pinned = replace(design, parameters=override([*design.parameters.values()], _NORMAL))
            found = search(coordinates.program(pinned), settings, "Two normal regimes")
            two = best(two, _two_regimes_held_out(pinned, found, fold) + np.log(scale))
    return np.array([two - one, two - simple])


def _two_regimes_held_out(design: SurveyDesign, optima: Search, fold: np.ndarray) -> np.ndarray:
    program, mode, density = optima.compiled.program, optima.modes[0], np.empty(len(fold))
    for k in np.unique(fold):
        weights = design.survey.weights * (fold != k)
        compiled = Compiled(replace(program, arrays={**program.arrays, "weights": weights}))
        _, point = climb(compiled, mode.point, mode)
        values = {name: value[None] for name, value in compiled.values(point).items()}
        density[fold == k] = np.hstack(list(likelihood.log_density(design, values)))[0, fold == k]
    return density


def _one_regime_held_out(
    family: Density,
    sds: np.ndarray,
    gap: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    fold: np.ndarray,
) -> np.ndarray:
    whole, density = _fit_one_regime(family, gap, z, weights, 0 * sds, sds), np.empty(len(fold))
    for k in np.unique(fold):
        theta = _fit_one_regime(family, gap, z, weights * (fold != k), whole, sds)
        density[fold == k] = family(theta, gap[fold == k], z[fold == k])[0]
    return density


def _normal_held_out(
    gap: np.ndarray, x: np.ndarray, weights: np.ndarray, fold: np.ndarray
) -> np.ndarray:
    density = np.empty(len(fold))
    for k in np.unique(fold):
        kept = weights * (fold != k)
        residual = gap - x @ np.linalg.lstsq(x.T * kept @ x, x.T * kept @ gap)[0]
        variance = np.average(residual**2, weights=kept)
        density[fold == k] = norm.logpdf(residual[fold == k], scale=np.sqrt(variance))
    return density


def _folds(survey: Survey, gap: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whole clusters, dealt so that neither the rows' order nor the seed moves the verdict."""
    cluster = survey.plan.cluster
    keys = [np.bincount(cluster, column) for column in (*z.T, gap)]
    fold = np.empty(len(keys[0]), dtype=int)
    fold[np.lexsort(keys)] = np.random.default_rng(0).permutation(len(fold)) % _FOLDS
    return np.asarray(fold[cluster])


def one_regime_density(
    theta: np.ndarray, gap: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Each row's log density, and a function that gives the gradient of their weighted sum."""
    location, log_scale, skew = theta[:-2].reshape(3, -1) @ z.T
    stretch, nu = np.exp(theta[-2]), 10 * np.exp(theta[-1])
    r = (gap - location) * np.exp(-log_scale)
    angle = stretch * np.arcsinh(r) - skew
    t, slope = np.sinh(angle), np.cosh(angle)
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(nu * np.pi)
    kernel = np.log1p(t**2 / nu)
    jacobian = np.log(stretch * slope) - 0.5 * np.log1p(r**2) - log_scale

    def gradient(weights: np.ndarray) -> np.ndarray:
        by_angle = t / slope - (nu + 1) * t * slope / (nu + t**2)
        by_r = by_angle * stretch / np.sqrt(1 + r**2) - r / (1 + r**2)
        linear = np.array([-by_r * np.exp(-log_scale), -by_r * r - 1, -by_angle]) * weights @ z
        by_nu = digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / nu - kernel
        by_nu += (nu + 1) * t**2 / (nu * (nu + t**2))
        by_stretch = weights @ (by_angle * (angle + skew) + 1)
        return np.r_[linear.ravel(), by_stretch, weights @ by_nu * nu / 2]

    return constant - (nu + 1) / 2 * kernel + jacobian, gradient


def log_concave_density(
    theta: np.ndarray, gap: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """As `one_regime_density`. The last terms are the steps of the log curvature on each side."""
    count = len(_KNOTS)
    location, log_scale = theta[: -2 * count].reshape(2, -1) @ z.T
    curvature = np.exp(theta[-2 * count :].reshape(2, count).cumsum(axis=1))
    jumps = np.diff(curvature + _LEAST_CURVATURE, prepend=0, axis=1).ravel()

    def hinges(r: np.ndarray) -> np.ndarray:
        return np.maximum(np.array([-r, r])[:, None] - _KNOTS[:, None], 0).reshape(2 * count, -1)

    r = (gap - location) * np.exp(-log_scale)
    at_residuals, on_grid = hinges(r), hinges(_GRID) ** 2 / 2
    squares, masses = at_residuals**2 / 2, np.exp(-jumps @ on_grid) * np.gradient(_GRID)

    def gradient(weights: np.ndarray) -> np.ndarray:
        by_r = -np.sign(r) * (jumps @ at_residuals)
        linear = np.array([-by_r * np.exp(-log_scale), -by_r * r - 1]) * weights @ z
        by_jump = weights.sum() * on_grid @ masses / masses.sum() - squares @ weights
        by_log = -np.diff(by_jump.reshape(2, count), append=0, axis=1) * curvature
        return np.r_[linear.ravel(), by_log[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()]

    return -jumps @ squares - np.log(masses.sum()) - log_scale, gradient


def johnson_density(
    outliers: Callable[[np.ndarray], np.ndarray], theta: np.ndarray, gap: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """As `one_regime_density`. The last terms set the tail weight, the skew and the outliers."""
    location, log_scale = theta[:-3].reshape(2, -1) @ z.T
    tail_weight, skew, share = 0.4 * np.exp(theta[-3]), theta[-2], expit(theta[-1] - 6)
    r, sinh, cosh = (gap - location) * np.exp(-log_scale), np.sinh(skew), np.cosh(skew)
    bent = sinh + tail_weight * cosh * r
    length, score = np.sqrt(1 + bent**2), (np.arcsinh(bent) - skew) / tail_weight
    regular = np.exp(-0.5 * score**2 - log_scale) * cosh / length / np.sqrt(2 * np.pi)
    whole = (1 - share) * regular + share * outliers(gap)

    def gradient(weights: np.ndarray) -> np.ndarray:
        inside = weights * (1 - share) * regular / whole
        by_bent = -inside * (score / tail_weight + bent / length) / length
        by_r = by_bent * tail_weight * cosh
        by_skew = by_bent * (cosh + tail_weight * sinh * r)
        by_skew += inside * (score / tail_weight + sinh / cosh)
        linear = np.array([-by_r * np.exp(-log_scale), -by_r * r - inside]) @ z
        by_share = (1 - share) * weights.sum() - inside.sum()
        return np.r_[linear.ravel(), by_r @ r + inside @ score**2, by_skew.sum(), by_share]

    return np.log(whole), gradient


def _with_the_same_errors(
    gap: np.ndarray, in_x: int, in_z: int
) -> list[tuple[Density, np.ndarray]]:
    """The first has its location and scale depend on Z. The others are regressions on X."""
    outliers = shape.Outliers.about(gap).density
    families: list[tuple[Density, np.ndarray]] = []
    for of_x, of_rest, of_scale in ((1.0, 0.3, 0.1), (1.0, 1e-6, 1e-6), (0.15, 1e-6, 1e-6)):
        sds = np.repeat([[of_rest], [of_scale]], in_z, axis=1)
        sds[0, :in_x], sds[:, 0] = of_x, 3.0
        families.append((partial(johnson_density, outliers), np.r_[sds.ravel(), 1.0, 1.0, 1.5]))
    return families


def _alternatives(in_x: int, in_z: int) -> list[tuple[Density, np.ndarray]]:
    """Each with its terms' prior sds."""
    families: list[tuple[Density, np.ndarray]] = []
    for of_x, of_rest, *of_shape in _RIVALS:
        sds = np.repeat([[of_rest], *([sd] for sd in of_shape)], in_z, axis=1)
        sds[0, :in_x], sds[:, 0] = of_x, 3.0
        steps = np.full(2 * len(_KNOTS), _CURVATURE_STEP)
        families.append((one_regime_density, np.r_[sds.ravel(), 0.5, 1.5]))
        families.append((log_concave_density, np.r_[sds[:2].ravel(), steps]))
    return families


def _fit_one_regime(
    log_density: Density,
    gap: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    sds: np.ndarray,
) -> np.ndarray:
    step = (weights.sum() + sds**-2) ** -0.5

    def downhill(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        theta = scaled * step
        density, gradient = log_density(theta, gap, z)
        value = weights @ density - 0.5 * ((theta / sds) ** 2).sum()
        if not np.isfinite(value):
            return 1e30, np.zeros_like(theta)
        return -value, (theta / sds**2 - gradient(weights)) * step

    with np.errstate(all="ignore"):
        best = minimize(downhill, start / step, jac=True, method="L-BFGS-B", options={"ftol": 1e-7})
    return np.asarray(best.x * step)
