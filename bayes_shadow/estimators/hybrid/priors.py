"""The default priors of the hybrid's MIMIC stage, scaled to the data."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.dynamic.state_space import persistence_parameter
from bayes_shadow.estimators.hybrid.published import TABLE_ERROR
from bayes_shadow.estimators.measurement import slope_term
from bayes_shadow.inference.parameters import (
    Parameter,
    Term,
    correlation_terms,
    override,
    spread_term,
    variance_term,
)
from bayes_shadow.inference.priors import Prior

if TYPE_CHECKING:
    from bayes_shadow.estimators.hybrid.model import Hybrid

# Equal velocity makes a point of shadow economy a point of the cash ratio.
_CASH_LOADING = Prior("Normal", mu=1, sigma=0.1)


def hybrid_parameters(
    model: "Hybrid",
    sample: Panel,
    x: np.ndarray,
    y: np.ndarray,
    cash_indicator: str | None,
    latent_sd: float,
    published: bool = False,
) -> dict[str, Parameter]:
    """`y` has the cash indicator first, if there is one; `latent_sd` is the reference scale."""
    x_sd, y_sd = sample.within(x).std(axis=0), sample.within(y).std(axis=0)
    causes = [
        slope_term(*item, latent_sd / sd, len(sample))
        for item, sd in zip(model.causes.items(), x_sd, strict=True)
    ]
    own = zip(model.indicators.items(), y_sd[-len(model.indicators) :], strict=True)
    loadings = [slope_term(*item, sd / latent_sd, len(sample)) for item, sd in own]
    if cash_indicator:
        loadings.insert(0, Term(cash_indicator, _CASH_LOADING, start=1.0, step=0.1))
    names = [term.name for term in loadings]
    errors = (variance_term(name, sd**2 / 2, sd**2) for name, sd in zip(names, y_sd, strict=True))
    parameters = [
        Parameter("cause", tuple(causes)),
        Parameter("loading", tuple(loadings)),
        Parameter("error_variance", tuple(errors), is_scale=True),
    ]
    if len(sample.units) > 1:
        parameters.append(Parameter("error_spread", tuple(map(spread_term, names)), is_scale=True))
    if model.lags:
        parameters += [
            persistence_parameter(model.lags),
            Parameter("autocorrelation", correlation_terms(names, 0.7)),
        ]
    if published:
        parameters.append(TABLE_ERROR)
    hint = (
        " The latent variance's prior comes from currency demand (see prior_strength=), "
        "whose own priors go to CurrencyDemand."
    )
    return override(parameters, model._priors, hint)
