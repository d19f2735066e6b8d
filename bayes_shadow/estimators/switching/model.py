"""Endogenous switching with unobserved separation (Lichard, Hanousek and Filer 2013).

    gap_i = log consumption_i - log reported income_i
    gap_i = X_i b_e + e_e   if Z_i d - e_s >= 0     (evading)
    gap_i = X_i b_n + e_n   otherwise               (reporting)

e_s is standard normal, with correlations rho_e and rho_n to the two errors. Nobody's regime is
observed. The regressors are centred, so the intercepts are the average household's, and evaders
are the regime with the larger mean gap because `shift`, the intercepts' difference, is positive.
The Potential `overspending` keeps the correlations from reversing that among the households in each
regime. Flexible errors (shape.py) are these normal ones, bent.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.generative import Priors, survey_model, weigh
from bayes_shadow.estimators.switching.design import overspending_margin
from bayes_shadow.estimators.switching.likelihood import overspending_penalty
from bayes_shadow.estimators.switching.shape import Outliers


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
        given = _given_selection(index, mean, sd, prior) if "correlation" in prior else (mean, sd)
        model.add_coord("regime", ["evading", "reporting"])
        dims = ("observation", "regime")
        chance = pm.Deterministic("chance", pm.math.invprobit(index[:, None] * [1, -1]), dims=dims)
        expected = pm.Deterministic("expected", given[0], dims=dims)
        error_sd = pm.Deterministic("error_sd", given[1], dims="regime")
        observed = {"observed": design.gap, "dims": "observation"}
        if "tail_weight" in prior:
            score = (expected - mean) / sd, error_sd / sd
            gap, parts = _flexible_mixture(chance, mean, sd, score, prior, observed)
        else:
            gap = pm.NormalMixture("gap", chance, expected, error_sd, **observed)
            parts = pt.log(chance) + pm.logp(pm.Normal.dist(expected, error_sd), gap[:, None])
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


def _bent(median: Any, sd: Any, mu: Any, sigma: Any, tail_weight: Any, skew: Any, size: Any) -> Any:
    angle = pm.Normal.dist(tail_weight * mu + skew, tail_weight * sigma, size=size)
    scale = sd / (tail_weight * pt.cosh(skew))
    return median - scale * pt.sinh(skew) + scale * pt.sinh(angle)


def _flexible_mixture(
    chance: Any, median: Any, sd: Any, score: tuple[Any, Any], prior: Priors, observed: Any
) -> tuple[Any, Any]:
    """The gap, and by regime the log of its joint density. `score` has a mean and an sd."""
    share, outliers = prior("outlier_share"), Outliers.about(observed["observed"])
    shapes = prior("tail_weight"), prior("skew")
    kinds = [
        pm.CustomDist.dist(*(part[..., k] for part in (median, sd, *score)), *shapes, dist=_bent)
        for k in range(2)
    ]
    kinds.append(pm.StudentT.dist(4, mu=outliers.median, sigma=outliers.scale))
    weights = pt.concatenate([(1 - share) * chance, share * pt.ones_like(chance[:, :1])], axis=1)
    gap = pm.Mixture("gap", weights, kinds, **observed)
    *regular, outlying = (pm.logp(kind, gap) for kind in kinds)
    either = pt.log1p(-share) + pt.stack(regular, axis=1), pt.log(share) + outlying[:, None]
    return gap, pt.log(chance) + pt.logaddexp(*either)
