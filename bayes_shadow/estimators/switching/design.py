"""The switching regression's data."""

import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import Group, period_cautions
from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.switching.priors import switching_parameters
from bayes_shadow.estimators.switching.specification import SwitchingSpecification


def switching_design(
    model: SwitchingSpecification, table: pd.DataFrame, unit: str | None, time: Time
) -> SurveyDesign:
    names = list(dict.fromkeys([*model._leading, *model.selection]))
    # The group must be free to differ from the rest, or the model would find the same in both.
    if model.cannot_evade and model.cannot_evade not in names:
        names.append(model.cannot_evade)
    whom = "the households that cannot evade"
    groups = [Group(model.cannot_evade, whom)] if model.cannot_evade else []
    survey = model._survey(table, unit, time, names, groups)
    cautions = period_cautions(survey, 0.3, 2.5)
    if len(names) == len(model._leading):
        cautions.append(
            "selection is empty, so identification rests on functional form: on the errors "
            "being normal. Add columns that affect evasion but not the gap, such as the job."
        )
    covariates = survey.count(model._leading)
    parameters = switching_parameters(survey, covariates, model.endogenous, model._priors)
    placebo = survey.kinds == 1 if groups else None
    return SurveyDesign(
        table, None, None, survey, covariates, cautions, placebo, parameters=parameters
    )
