"""A MIMIC whose latent variable persists (Gillman and Cziraky 2004, equations 65 and 67).

    eta_t = phi_1 eta_(t-1) + ... + phi_p eta_(t-p) + gamma_0'x_t + ... + gamma_q'x_(t-q) + xi_t
    y_t   = a_n + lambda eta_t + delta x_t + error_t

`DynamicStructural` adds their equation for output growth (section 3.3.2):

    g_t = c_n + sum_(j=1..p) b_j g_(t-j) + sum_(j=0..p) effect_j eta_(t-j) + d'z_t + zeta_t

The direct effects delta are our addition. By default z holds the causes and their lags too.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.estimators.dynamic.design import DynamicDesign
from bayes_shadow.estimators.generative import (
    Priors,
    autoregression,
    error_variances,
    moments,
    observed_values,
    panel_model,
    partial_persistence,
    within,
)
from bayes_shadow.estimators.mimic.model import indicator_means


def generative(design: DynamicDesign) -> pm.Model:
    panel, prior, structure = design.panel, Priors(design.parameters), design.structure
    states, arrays = design.layout.states, design.arrays
    with panel_model(panel, series=structure.indicators, state=range(len(states.unit))) as model:
        cause, partial = prior("cause"), partial_persistence(prior, design.lags)
        x = pm.Data("x", arrays["inputs"], dims=("state", "cause_term"))
        xi = prior("latent_variance") if structure.reference else 1.0
        # Before the sample and in its gaps the causes are unknown, which adds to the shocks.
        xi += arrays["unseen"] * (cause @ arrays["input_covariance"] @ cause)
        stationary = xi / pt.prod([1 - root**2 for root in partial])
        eta = autoregression("shock", states, partial, stationary, x @ cause)
        pm.Deterministic("index", within(panel, eta[states.of_row]), dims="observation")

        mean = indicator_means(design, prior, x[states.of_row], eta[states.of_row])
        variance = error_variances(prior, len(panel.units))
        observed, mean, sd = observed_values(panel, design.layout, design.y, mean, variance, prior)
        pm.Normal("indicators", **moments(mean, sd, "value"), observed=observed)
        if design.growth_rows is not None:
            _growth(design, design.growth_rows, prior, eta)
    return model


def _growth(design: DynamicDesign, rows: np.ndarray, prior: Priors, eta: Any) -> None:
    """Growth and its regressors are taken about their unit's mean."""
    arrays, sample = design.arrays, design.panel.take(rows)
    pm.modelcontext(None).add_coord("growth_row", sample.row_names())
    past = design.layout.states.of_row[rows, None] - np.arange(design.lags + 1)
    level = pm.Normal("growth_level", 0, 25 * arrays["growth"].std(), dims="unit")
    mean = level[design.panel.code[rows]] + eta[past] @ prior("growth_effect")
    mean += arrays["growth_regressors"] @ prior("growth_coefficient")
    if "growth_direct" in prior:
        mean += arrays["growth_causes"] @ prior("growth_direct")
    sd = pt.sqrt(prior("growth_variance")[0])
    pm.Normal("growth", mean, sd, observed=arrays["growth"], dims="growth_row")
