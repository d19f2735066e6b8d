"""The switching regression's data, and its default priors scaled to them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import Group, Survey, period_cautions
from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.surveys import leading_columns, survey_of, variation_spreads
from bayes_shadow.estimators.switching.specification import SwitchingSpecification
from bayes_shadow.inference.parameters import POSITIVE, Parameter, Term, normal_terms, override
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import priors_of

REGIMES = ("evading", "reporting")
# At a correlation of one the likelihood has steps, which no gradient sampler can cross.
MOST_CORRELATION = 0.95
# What counts as a large change in a contrast between the groups of `varies_by`. The data see the
# amounts more sharply than the chances, and equal amounts must not pool the chances too.
CONTRAST_SPANS = {"selection": 0.5, "difference": 1.5}


def switching_design(
    model: SwitchingSpecification, table: pd.DataFrame, unit: str | None, time: Time
) -> SurveyDesign:
    names = list(dict.fromkeys([*leading_columns(model), *model.selection]))
    # The group must be free to differ from the rest, or the model would find the same in both.
    if model.cannot_evade and model.cannot_evade not in names:
        names.append(model.cannot_evade)
    whom = "the households that cannot evade"
    groups = [Group(model.cannot_evade, whom)] if model.cannot_evade else []
    survey = survey_of(model, table, unit, time, names, groups)
    cautions = period_cautions(survey, 0.3, 2.5)
    if len(names) == len(leading_columns(model)):
        cautions.append(
            "No selection variables are given, so identification rests on the functional form, "
            "which is the assumed shape of the errors. Give selection= columns that affect evasion "
            "but not the gap between spending and income, such as occupation."
        )
    covariates = survey.count(leading_columns(model))
    parameters = switching_parameters(model, survey, covariates)
    placebo = survey.kinds == 1 if groups else None
    return SurveyDesign(
        table, None, None, survey, covariates, cautions, placebo, parameters=parameters
    )


def _contrast(name: str, scale: float, precision: float, spread: str) -> Term:
    return Term(name, Prior("Normal", mu=0, sigma=scale), step=2 * scale / precision, spread=spread)


def switching_parameters(
    model: SwitchingSpecification, survey: Survey, covariates: int
) -> dict[str, Parameter]:
    gap = survey.log_consumption - survey.log_income
    mean = survey.shares @ gap
    sd = float(np.sqrt(survey.shares @ (gap - mean) ** 2))
    precision = np.sqrt(survey.weights.sum()) / 5

    by_group = variation_spreads(survey, 0.3)

    def slopes(name: str, count: int, size: float, spread: str | None = None) -> Parameter:
        # Regressors that nearly repeat each other, such as age and its square, need large slopes.
        scales = size / (survey.spans * survey.own_shares)[:count]
        terms = (
            Term(term, Prior("StudentT", nu=3, mu=0, sigma=scale), step=2 * scale / precision)
            for term, scale in zip(survey.terms, scales, strict=False)
        )
        if spread:
            terms = (
                _contrast(term.name, size / CONTRAST_SPANS[name], precision, by_group[column].name)
                if column
                else term
                for term, column in zip(terms, survey.varies, strict=False)
            )
        return Parameter(name, tuple(terms), spread=spread)

    # The inverse gamma vanishes at zero, where a regime could shrink on to a few equal gaps. So
    # does the shift's prior, since at zero the regimes would trade names.
    variance = Prior("InverseGamma", alpha=0.5, beta=0.05 * sd**2)
    shift = Prior("Gamma", alpha=2, beta=0.5 / sd)
    # A slope of selection moves the gap in proportion to the shift. So a fixed prior that is wider
    # than the slopes would count against a large shift, once for each of them. The differences
    # get more room than selection could need, or their smallness would decide the correlations.
    spread = Prior("LogNormal", mu=np.log(0.3), sigma=1)
    step = sd / precision
    intercept = Term("", Prior("Normal", mu=mean, sigma=2.5 * sd), start=mean, step=step)
    variances = tuple(Term(regime, variance, POSITIVE, start=sd**2 / 2) for regime in REGIMES)
    selection = slopes("selection", len(survey.terms), 0.4, "slope_spread")
    parameters = [
        Parameter("intercept", (intercept,)),
        slopes("coefficient", covariates, sd),
        Parameter("shift", (Term("", shift, POSITIVE, start=sd, step=step),)),
        slopes("difference", covariates, 0.6 * sd, "slope_spread"),
        Parameter("selection_intercept", normal_terms([""], [1.0], precision)),
        _with_free_placebo(selection, survey, model.cannot_evade),
        Parameter("slope_spread", (Term("", spread, POSITIVE, start=0.3),), is_scale=True),
        *by_group.values(),
        Parameter("error_variance", variances, is_scale=True),
    ]
    if model.endogenous:
        flat = Prior("Uniform", lower=-MOST_CORRELATION, upper=MOST_CORRELATION)
        parameters.append(Parameter("correlation", tuple(Term(r, flat, (-1, 1)) for r in REGIMES)))
    if model.errors == "flexible":
        parameters += _shape_parameters()
    return override(parameters, priors_of(model))


def _with_free_placebo(selection: Parameter, survey: Survey, placebo: str | None) -> Parameter:
    """The net estimate rests on this one slope. Pooling would shrink both towards zero."""
    if placebo is None:
        return selection
    wide = Prior("Normal", mu=0, sigma=1.5)
    terms = (
        replace(term, prior=wide)
        if origin == placebo and not varies
        else replace(term, spread=term.spread or selection.spread)
        for term, origin, varies in zip(selection.terms, survey.origins, survey.varies, strict=True)
    )
    return Parameter(selection.name, tuple(terms))


def _shape_parameters() -> list[Parameter]:
    # A correlation skews a regime too, so these two stay near zero unless the data insist.
    tails = Term("", Prior("Gamma", alpha=1, beta=4), POSITIVE, start=0.3, step=0.1)
    outliers = Term("", Prior("Beta", alpha=1, beta=200), (0, 1), start=0.003)
    return [
        Parameter("tail_weight", (tails,)),
        Parameter("skew", (Term("", Prior("StudentT", nu=3, mu=0, sigma=0.25), step=0.3),)),
        Parameter("outlier_share", (outliers,)),
    ]


def overspending_margin(design: SurveyDesign) -> float:
    """How far the evaders' mean gap may lie below the others', as the sd of a penalty."""
    return 0.02 * float(design.gap.std())
