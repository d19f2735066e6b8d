"""The classic MIMIC model (Breusch 2016, equations 2 and 1).

    eta_t = gamma'x_t + xi_t
    y_t   = a_n + lambda eta_t + delta x_t + error_t

Each country has its own intercepts a_n, and the direct effects delta are as in Smrckova and Bruna's
equation 3. Nothing gives eta a level or a unit of measure, so it is an index until calibrated.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.estimators.generative import (
    Priors,
    error_variances,
    given_their_partners,
    intercepts,
    moments,
    observed_values,
    panel_model,
    within,
)
from bayes_shadow.estimators.mimic.design import IndexDesign
from bayes_shadow.estimators.state_space.layout import layout


def generative(design: IndexDesign) -> pm.Model:
    panel, prior, structure = design.panel, Priors(design.parameters), design.structure
    placed = layout(panel, design.y, 0, autocorrelated=False)
    with panel_model(panel, series=structure.indicators, regressor=structure.causes) as model:
        x = pm.Data("x", design.x, dims=("observation", "regressor"))
        x -= panel.means(design.x)[panel.code]
        sd = pt.sqrt(prior("latent_variance")) if structure.reference else 1.0
        eta = x @ prior("cause") + sd * pm.Normal("shock", dims="observation")
        pm.Deterministic("index", within(panel, eta), dims="observation")

        mean = indicator_means(design, prior, x, eta)
        variance = error_variances(prior, len(panel.units))
        observed, mean, sd = observed_values(panel, placed, design.y, mean, variance, prior)
        mean, sd = given_their_partners(structure.correlated, placed, prior, observed, mean, sd)
        pm.Normal("indicators", **moments(mean, sd, "value"), observed=observed)
    return model


def indicator_means(design: IndexDesign, prior: Priors, x: Any, eta: Any) -> Any:
    """a_n + lambda eta + delta x, by row and indicator."""
    structure, loading = design.structure, prior("loading")
    if structure.reference:
        loading = pt.concatenate([[structure.reference], loading])
    mean = intercepts("indicator_level", design.panel, design.y, "series") + eta[:, None] * loading
    for k, (indicator, cause) in enumerate(structure.direct):
        mean = pt.inc_subtensor(mean[:, indicator], prior("direct")[k] * x[:, cause])
    return mean
