"""The switching regression's default priors, scaled to the data."""

from collections.abc import Mapping

import numpy as np

from bayes_shadow.data.survey import Survey
from bayes_shadow.inference.parameters import POSITIVE, Parameter, Term, normal_terms, override
from bayes_shadow.inference.priors import Prior

REGIMES = ("evading", "reporting")
# At a correlation of one the likelihood has steps, which no gradient sampler can cross.
MOST_CORRELATION = 0.95


def switching_parameters(
    survey: Survey, covariates: int, endogenous: bool, priors: Mapping[str, Prior]
) -> dict[str, Parameter]:
    gap = survey.log_consumption - survey.log_income
    mean = survey.shares @ gap
    sd = float(np.sqrt(survey.shares @ (gap - mean) ** 2))
    precision = np.sqrt(survey.weights.sum()) / 5

    def slopes(name: str, count: int, size: float) -> Parameter:
        # Most slopes are small, and a few (age and its square) large. Wide normal priors on all of
        # them would favour whichever explanation leaves them least determined.
        terms = (
            Term(
                term,
                Prior("StudentT", nu=3, mu=0, sigma=size / span),
                step=2 * size / span / precision,
            )
            for term, span in zip(survey.terms[:count], survey.spans, strict=False)
        )
        return Parameter(name, tuple(terms))

    # The inverse gamma vanishes at zero, where a regime could shrink on to a few equal gaps.
    variance = Prior("InverseGamma", alpha=1.5, beta=0.15 * sd**2)
    step = sd / precision
    parameters = [
        Parameter(
            "intercept",
            (Term("", Prior("Normal", mu=mean, sigma=2.5 * sd), start=mean, step=step),),
        ),
        slopes("coefficient", covariates, sd),
        Parameter(
            "shift", (Term("", Prior("HalfNormal", sigma=2 * sd), POSITIVE, start=sd, step=step),)
        ),
        slopes("difference", covariates, 0.4 * sd),
        Parameter("selection_intercept", normal_terms([""], [1.0], precision)),
        slopes("selection", len(survey.terms), 0.4),
        Parameter(
            "error_variance",
            tuple(Term(regime, variance, POSITIVE, start=sd**2 / 2) for regime in REGIMES),
            is_scale=True,
        ),
    ]
    if endogenous:
        flat = Prior("Uniform", lower=-MOST_CORRELATION, upper=MOST_CORRELATION)
        parameters.append(Parameter("correlation", tuple(Term(r, flat, (-1, 1)) for r in REGIMES)))
    return override(parameters, priors)
