"""The Engel curve's likelihood, which needs only each group's cross-products.

The sampled parameter is `log_multiplier` = shift / elasticity, so that a prior can be put on the
quantity of interest, and an elasticity near zero cannot send it to infinity.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.engel.design import GROUPS, is_self_employed
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.results.survey_measures import household_chunks


def _columns(design: SurveyDesign) -> np.ndarray:
    """Log consumption, centred log income, one, and the regressors with S after the covariates."""
    survey = design.survey
    income = survey.log_income - survey.shares @ survey.log_income
    return np.column_stack([survey.log_consumption, income, np.ones(len(survey)), survey.z])


def graph(tensors: Mapping[str, Any]) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    elasticity, slopes = tensors["elasticity"], tensors["income_coefficient"]
    rest = pt.zeros(slopes.shape[0] - tensors["coefficient"].shape[0] - 1)
    shift = elasticity * tensors["log_multiplier"]
    # A row of `_columns` times one of these is that row's error.
    own = pt.concatenate(
        [[1.0], -elasticity, -tensors["intercept"], -tensors["coefficient"], -shift, rest]
    )
    income = pt.concatenate(
        [[0.0, 1.0], tensors["mean_income"] - tensors["income_intercept"], -slopes]
    )
    deviance = 0
    for k in range(len(GROUPS)):
        spending = own - tensors["feedback"][k] * income if "feedback" in tensors else own
        for contrast, name in ((spending, "error_variance"), (income, "income_error_variance")):
            squares, variance = contrast @ (tensors["products"][k] @ contrast), tensors[name][k]
            deviance += tensors["sizes"][k] * pt.log(2 * np.pi * variance) + squares / variance
    pm.Potential("likelihood", -0.5 * deviance)


def program(design: SurveyDesign) -> Program:
    survey, table, group = design.survey, _columns(design), is_self_employed(design)
    weights = survey.weights * np.array([~group, group])
    arrays = {
        "products": np.array([table.T * own @ table for own in weights]),
        "sizes": weights.sum(axis=1),
        "mean_income": np.array([survey.shares @ survey.log_income]),
    }
    return Program(graph, (), design.parameters, arrays, preconditioned=True)


def errors(
    design: SurveyDesign, draws: Values, rows: slice = slice(None)
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For consumption and for income, by (draw, household): the error and its sd."""
    survey, group = design.survey, is_self_employed(design)[rows].astype(int)
    z, log_income = survey.z[rows], survey.log_income[rows]
    income = log_income - draws["income_intercept"] - draws["income_coefficient"] @ z.T
    centred = log_income - survey.shares @ survey.log_income
    spending = (
        survey.log_consumption[rows] - draws["intercept"] - draws["coefficient"] @ design.x[rows].T
    )
    spending -= draws["elasticity"] * (centred + draws["log_multiplier"] * z[:, design.covariates])
    if "feedback" in draws:
        spending -= draws["feedback"][:, group] * income
    return {
        "log_consumption": (spending, np.sqrt(draws["error_variance"])[:, group]),
        "log_income": (income, np.sqrt(draws["income_error_variance"])[:, group]),
    }


def log_density(design: SurveyDesign, draws: Values) -> Iterator[np.ndarray]:
    """Unweighted, by (draw, household), in chunks of households."""
    for rows in household_chunks(design.rows_used, len(draws["elasticity"])):
        both = errors(design, draws, rows).values()
        yield np.sum([-0.5 * ((e / sd) ** 2 + np.log(2 * np.pi * sd**2)) for e, sd in both], axis=0)
