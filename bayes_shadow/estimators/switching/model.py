"""Endogenous switching with unobserved separation (Lichard, Hanousek and Filer 2013).

    gap_i = log consumption_i - log reported income_i
    gap_i = X_i b_e + e_e   if Z_i d - e_s >= 0     (evading)
    gap_i = X_i b_n + e_n   otherwise               (reporting)

e_s is standard normal, with correlations rho_e and rho_n to the two errors. Nobody's regime is
observed. The regressors are centred, so the intercepts are the average household's, and evaders
are the regime with the larger mean gap because `shift`, the intercepts' difference, is positive.
The Potential `overspending` keeps the correlations from reversing that among the households in each
regime. shape.py describes the flexible errors.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.generative import Priors, survey_model, weigh
from bayes_shadow.estimators.switching.design import overspending_margin
from bayes_shadow.estimators.switching.likelihood import overspending_penalty
from bayes_shadow.estimators.switching.shape import Outliers, errors_of


def generative(design: SurveyDesign) -> pm.Model:
    survey, prior = design.survey, Priors(design.parameters)
    with survey_model(survey, ["log_gap"]) as model:
        z = pm.Data("z", survey.z + survey.centre, dims=("observation", "regressor"))
        z -= survey.centre
        x = z[:, : design.covariates]

        # Equations 9 to 12.
        index = prior("selection_intercept") + z @ prior("selection")
        reporting = prior("intercept") + x @ prior("coefficient")
        excess = prior("shift") + x @ prior("difference")
        mean = pt.stack([reporting + excess, reporting], axis=1)
        sd = pt.sqrt(prior("error_variance"))
        if "correlation" in prior:
            average = prior("shift"), prior("selection_intercept"), prior("correlation") * sd
            margin = overspending_margin(design)
            pm.Potential("overspending", overspending_penalty(*average, margin))
        model.add_coord("regime", ["evading", "reporting"])
        dims, is_flexible = ("observation", "regime"), "tail_weight" in prior
        if "correlation" in prior and not is_flexible:
            mean, sd = _given_selection(index, mean, sd, prior)
        chance = pm.Deterministic("chance", pm.math.invprobit(index[:, None] * [1, -1]), dims=dims)
        mean = pm.Deterministic("expected", mean, dims=dims)
        sd = pm.Deterministic("error_sd", sd, dims="regime")
        observed: dict[str, Any] = {"observed": design.gap, "dims": "observation"}
        if is_flexible:
            rho = prior("correlation") if "correlation" in prior else pt.zeros(2)
            shape = prior("tail_weight"), prior("skew"), prior("outlier_share")
            given = index, *shape, mean[:, 0], sd[0], rho[0], mean[:, 1], sd[1], rho[1]
            outliers = Outliers.about(design.gap)
            methods = {"logp": partial(_logp, outliers), "random": partial(_random, outliers)}
            gap = pm.CustomDist("gap", *given, **methods, **observed)
            parts = pt.stack(_log_parts(outliers, gap, *given), axis=1)
        else:
            gap = pm.NormalMixture("gap", chance, mean, sd, **observed)
            parts = pt.log(chance) + pm.logp(pm.Normal.dist(mean, sd), gap[:, None])
        weigh(survey.weights, gap)

        # Equations 19 and 18.
        odds = pm.Deterministic("log_odds", parts[:, 0] - parts[:, 1], dims="observation")
        log_gap = 100 * (survey.shares * pt.sigmoid(odds) * excess).sum(keepdims=True)
        pm.Deterministic("shadow", log_gap, dims="measure")
    return model


def _given_selection(index: Any, mean: Any, sd: Any, prior: Priors) -> tuple[Any, Any]:
    """Each regime's mean and sd, given e_s as it would be in that regime."""
    below = pm.TruncatedNormal("e_s_if_evading", upper=index, dims="observation")
    above = pm.TruncatedNormal("e_s_if_reporting", lower=index, dims="observation")
    correlation = prior("correlation")
    shifted = mean + correlation * sd * pt.stack([below, above], axis=1)
    return shifted, sd * pt.sqrt(1 - correlation**2)


def _log_parts(outliers: Outliers, gap: Any, *given: Any) -> list[Any]:
    """Equation 14's two terms for flexible errors, with e_s summed out so that chains mix."""
    index, tail_weight, skew, share, *regimes = given
    standard, parts = pm.Normal.dist(), []
    outlying = pm.logp(pm.StudentT.dist(4, mu=outliers.median, sigma=outliers.scale), gap)
    for side, (median, sd, rho) in ((1, regimes[:3]), (-1, regimes[3:])):
        bent = pt.sinh(skew) + tail_weight * pt.cosh(skew) * (gap - median) / sd
        score = (pt.arcsinh(bent) - skew) / tail_weight
        density = pm.logp(standard, score) + pt.log(pt.cosh(skew) / sd) - pt.log1p(bent**2) / 2
        chosen = pm.logcdf(standard, side * (index - rho * score) / pt.sqrt(1 - rho**2))
        as_outlier = pt.log(share) + outlying + pm.logcdf(standard, side * index)
        parts.append(pt.logaddexp(pt.log1p(-share) + density + chosen, as_outlier))
    return parts


def _logp(outliers: Outliers, gap: Any, *given: Any) -> Any:
    return pt.logaddexp(*_log_parts(outliers, gap, *given))


def _random(outliers: Outliers, *given: Any, rng: Any = None, size: Any = None) -> Any:
    index, tail_weight, skew, share, *regimes = given
    choice, own = rng.normal(size=(2, *(np.shape(index) if size is None else size)))
    median, sd, rho = (np.where(index >= choice, regimes[k], regimes[k + 3]) for k in range(3))
    gap = median + sd * errors_of(rho * choice + np.sqrt(1 - rho**2) * own, tail_weight, skew)
    is_outlier = rng.uniform(size=gap.shape) < share
    gap[is_outlier] = outliers.draw(is_outlier.sum(), rng)
    return gap
