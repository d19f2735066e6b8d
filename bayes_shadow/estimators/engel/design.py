"""The Engel curve's data and priors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import Group, Survey, period_cautions
from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.inference.parameters import (
    POSITIVE,
    Parameter,
    Term,
    normal_terms,
    override,
    variance_term,
)
from bayes_shadow.inference.priors import Prior

GROUPS = ("employees", "self-employed")


def engel_design(
    model: EngelSpecification,
    table: pd.DataFrame,
    unit: str | None,
    time: Time,
    *,
    by_order: bool = False,
) -> SurveyDesign:
    """`by_order` takes the second label for the self-employed, as fits before format 3 did."""
    group = Group(model.self_employed, "the self-employed", is_signed=not by_order)
    survey = model._survey(table, unit, time, model._regressors, group)
    cautions = period_cautions(survey, 0.06, 2.5)
    if not model.instruments:
        cautions.append(
            "instruments is empty, so transitory income biases the elasticity down and the "
            "estimate away from zero. Add columns that predict permanent income, such as "
            "education."
        )
    covariates = survey.count(model.covariates)
    parameters = engel_parameters(survey, covariates, model._priors)
    return SurveyDesign(table, None, None, survey, covariates, cautions, parameters=parameters)


def engel_parameters(
    survey: Survey, covariates: int, priors: Mapping[str, Prior]
) -> dict[str, Parameter]:
    precision = np.sqrt(survey.weights.sum())

    def equation(prefix: str, values: np.ndarray, count: int) -> list[Parameter]:
        mean, sd = survey.shares @ values, values.std()
        intercept = Term(
            "", Prior("Normal", mu=mean, sigma=2.5 * sd), start=mean, step=sd / precision
        )
        slopes = normal_terms(survey.terms[:count], 2.5 * sd / survey.spans[:count], precision)
        variances = tuple(variance_term(group, sd**2 / 2, 4 * sd**2) for group in GROUPS)
        return [
            Parameter(f"{prefix}intercept", (intercept,)),
            Parameter(f"{prefix}coefficient", slopes),
            Parameter(f"{prefix}error_variance", variances, is_scale=True),
        ]

    elasticity = Term("", Prior("Normal", mu=0.5, sigma=1), POSITIVE, start=0.5, step=1 / precision)
    parameters = [
        Parameter("log_multiplier", normal_terms([""], [1.0], precision / 10)),
        Parameter("elasticity", (elasticity,)),
        *equation("", survey.log_consumption, covariates),
        *equation("income_", survey.log_income, len(survey.terms)),
    ]
    if len(survey.terms) > covariates + 1:
        parameters.append(Parameter("feedback", normal_terms(GROUPS, [1.0, 1.0], precision)))
    return override(parameters, priors)


def is_self_employed(design: SurveyDesign) -> np.ndarray:
    return np.asarray(design.survey.z[:, design.covariates] > 0)
