"""The Engel-curve estimator of Pissarides and Weber (1989).

    log consumption_i = a + X_i b + elasticity log income_i + shift S_i + feedback_S v_i + e_i
    log income_i      = c + X_i p + instruments_i q + d S_i + v_i

S marks the self-employed, who alone are assumed to under-report. At equal reported income they
spend `shift` more, so their true income is exp(shift / elasticity) times what they report.
Consumption follows permanent income, so income's own error v biases the elasticity towards zero.
With instruments, the term in v removes that bias; without them it is left out. Both errors'
variances differ by group.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.engel.design import is_self_employed
from bayes_shadow.estimators.generative import (
    moments,
    survey_model,
    weigh,
)
from bayes_shadow.inference.plain_priors import Priors


def generative(design: SurveyDesign) -> pm.Model:
    survey, prior, own = design.survey, Priors(design.parameters), is_self_employed(design)
    group, log_income = own.astype(int), survey.log_income
    with survey_model(survey) as model:
        z = (
            pm.Data("z", survey.z + survey.centre, dims=("observation", "regressor"))
            - survey.centre
        )
        fitted = prior("income_intercept") + z @ prior("income_coefficient")
        sd = pt.sqrt(prior("income_error_variance"))[group]
        income = pm.Normal("log_income", fitted, sd, observed=log_income, dims="observation")

        true_income = (
            income - survey.shares @ log_income + prior("log_multiplier") * z[:, design.covariates]
        )
        mean = prior("intercept") + z[:, : design.covariates] @ prior("coefficient")
        mean += prior("elasticity") * true_income
        if "feedback" in prior:
            mean += prior("feedback")[group] * (income - fitted)
        given = moments(mean, pt.sqrt(prior("error_variance"))[group], "observation")
        spending = pm.Normal("log_consumption", **given, observed=survey.log_consumption)
        weigh(survey.weights, income, spending)

        # The totals, as totals.py derives them. The log gap lies between its two bounds.
        weights = survey.weights * np.array([~own, own])
        reported, expected = weights @ np.exp(log_income), weights @ pt.exp(fitted)
        extra = pt.log(reported[1] / expected[1]) - pt.log(reported[0] / expected[0])
        hidden = pt.expm1(prior("log_multiplier") - extra) * reported[1] / reported.sum()
        volatile = pm.Normal("volatility_or_hiding") > 0
        log_gap = (survey.shares @ own) * (prior("log_multiplier") - volatile * extra)
        shadow = 100 * pt.stack([log_gap, hidden, hidden / (1 + hidden)])
        pm.Deterministic("shadow", shadow, dims="measure")
    return model
