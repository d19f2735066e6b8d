"""The Engel-curve estimator of Pissarides and Weber (1989).

    log consumption_i = a + X_i b + elasticity (log income_i + hiding_i) + feedback v_i + e_i
    log income_i      = c + X_i p + instruments_i q + S_i d + v_i
    hiding_i          = log(1 + S_i (exp(log_multiplier) - 1))

S marks the self-employed, who alone are assumed to under-report. At equal reported income they
spend more, by the elasticity times `log_multiplier`. S may also mark several groups, or hold the
shares of several sources in the income (Feldman and Slemrod 2007). With sources, the second
equation is for true income.
Consumption follows permanent income, so income's own error v biases the elasticity towards zero.
With instruments, the term in v removes that bias; without them it is left out. Both errors'
variances differ by group.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.estimators.engel.design import EngelDesign
from bayes_shadow.estimators.generative import Priors, moments, survey_model, weigh


def generative(design: EngelDesign) -> pm.Model:
    survey, prior = design.survey, Priors(design.parameters)
    cells, kind = design.cells, design.kinds
    log_income, shares = survey.log_income, cells.shares[cells.codes]
    count = shares.shape[1]
    with survey_model(survey) as model:
        z = pm.Data("z", survey.z + survey.centre, dims=("observation", "regressor"))
        z -= survey.centre
        log_multiplier = prior("log_multiplier")
        if "variation" in prior:
            variation = prior("variation").reshape((count, -1))
            log_multiplier += cells.contrasts[cells.codes] @ variation.T
        scaled, rest = shares * pt.exp(log_multiplier), 1 - shares.sum(axis=1)
        given_shares = z[:, design.covariates :][:, :count] + survey.shares @ shares
        hiding = pt.log1p((given_shares * pt.expm1(log_multiplier)).sum(axis=1))
        hiding -= survey.shares @ pt.log(rest + scaled.sum(axis=1))

        fitted = prior("income_intercept") + z @ prior("income_coefficient")
        if design.explains_true_income:
            fitted -= hiding
        sd = pt.sqrt(prior("income_error_variance"))[kind]
        income = pm.Normal("log_income", fitted, sd, observed=log_income, dims="observation")

        mean = prior("intercept") + z[:, : design.covariates] @ prior("coefficient")
        mean += prior("elasticity") * (income - survey.shares @ log_income + hiding)
        if "feedback" in prior:
            mean += prior("feedback")[kind] * (income - fitted)
        given = moments(mean, pt.sqrt(prior("error_variance"))[kind], "observation")
        spending = pm.Normal("log_consumption", **given, observed=survey.log_consumption)
        weigh(survey.weights, income, spending)

        spread = pt.exp(_extra_permanent_variance(prior) / 2)[kind]
        shadow = _measures(design, pt.exp(fitted) * spread, rest, scaled)
        pm.Deterministic("shadow", shadow, dims="measure")
    return model


def _extra_permanent_variance(prior: Priors) -> Any:
    """By group, beyond the reference group's. It lies between totals.py's two measures of it."""
    elasticity, of_income = prior("elasticity"), prior("income_error_variance")
    slope = elasticity + (prior("feedback") if "feedback" in prior else 0)
    by_covariance = slope * of_income / elasticity
    by_variance = (prior("error_variance") + slope**2 * of_income) / elasticity**2
    both = by_covariance + pm.Uniform("spread_weight") * (by_variance - by_covariance)
    return pt.clip(both - both[0], -of_income[0], of_income)


def _measures(design: EngelDesign, fitted: Any, rest: np.ndarray, scaled: Any) -> Any:
    """The totals, as totals.py derives them, but with one correction for the whole survey."""
    survey = design.survey
    weights = survey.weights * (design.kinds == np.arange(len(design.kind_names))[:, None])
    reported = weights * np.exp(survey.log_income)
    expected = weights @ (fitted * (rest + scaled.sum(axis=1)))
    true = reported[0].sum() * expected / expected[0]
    factors = pt.linalg.solve(reported[1:] @ scaled, (true - reported @ rest)[1:])
    hidden = true.sum() / reported.sum() - 1
    # The log gap lies between its two bounds.
    volatile = pm.Normal("volatility_or_hiding") > 0
    log_gap = survey.shares @ pt.log(rest + scaled @ pt.switch(volatile, factors, 1))
    return 100 * pt.stack([log_gap, hidden, hidden / (1 + hidden)])
