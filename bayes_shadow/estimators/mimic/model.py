"""The classic MIMIC model (Breusch 2016, equations 1 and 2).

    eta_t = gamma'x_t + xi_t
    y_t   = a_n + lambda eta_t + delta x_t + error_t

Each unit has its own intercepts a_n. Nothing in the model gives eta a level or a unit of measure,
so the result is an index until it is calibrated.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.estimators.generative import (
    error_variances,
    intercepts,
    moments,
    observed_values,
    panel_model,
    within,
)
from bayes_shadow.estimators.mimic.design import IndexDesign
from bayes_shadow.estimators.state_space.layout import Layout, layout
from bayes_shadow.inference.plain_priors import Priors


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
        if structure.correlated:
            mean, sd = _given_their_partners(design, placed, prior, observed, mean, sd)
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


def _given_their_partners(
    design: IndexDesign, placed: Layout, prior: Priors, observed: Any, mean: Any, sd: Any
) -> tuple[Any, Any]:
    """The second of two indicators with correlated errors is taken given the first."""
    place = np.full(design.y.shape, -1)
    place[placed.row, placed.series] = np.arange(len(placed.row))
    for k, pair in enumerate(design.structure.correlated):
        first, second = place[(place[:, pair] >= 0).all(axis=1)][:, pair].T
        rho = prior("error_correlation")[k]
        mean = pt.inc_subtensor(mean[second], rho * sd[second] * ((observed - mean) / sd)[first])
        sd = pt.set_subtensor(sd[second], sd[second] * pt.sqrt(1 - rho**2))
    return mean, sd
