"""The default priors of the hybrid's MIMIC stage, scaled to the data."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.hybrid.published import TABLE_ERROR
from bayes_shadow.inference.parameters import (
    SIGN_RANGE,
    Parameter,
    Term,
    override,
    spread_term,
    variance_term,
)
from bayes_shadow.inference.priors import Prior

if TYPE_CHECKING:
    from bayes_shadow.estimators.hybrid.model import Hybrid

# Equal velocity makes a point of shadow economy a point of the cash ratio.
_CASH_LOADING = Prior("Normal", mu=1, sigma=0.1)
_SLOPE_SDS = 2.5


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
    precision = np.sqrt(len(sample))

    def slope(name: str, sign: str | None, size: float) -> Term:
        prior = Prior("Normal", mu=0, sigma=_SLOPE_SDS * size)
        start = {"+": 0.3, "-": -0.3, None: 0.0}[sign] * size
        return Term(name, prior, SIGN_RANGE[sign], sign, start, size / precision)

    causes = [
        slope(*item, latent_sd / sd) for item, sd in zip(model.causes.items(), x_sd, strict=True)
    ]
    own = zip(model.indicators.items(), y_sd[-len(model.indicators) :], strict=True)
    loadings = [slope(*item, sd / latent_sd) for item, sd in own]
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
    if published:
        parameters.append(TABLE_ERROR)
    hint = (
        " The latent variance's prior comes from currency demand (see prior_strength=), "
        "whose own priors go to CurrencyDemand."
    )
    return override(parameters, model._priors, hint)
