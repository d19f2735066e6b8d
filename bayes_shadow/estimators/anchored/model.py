"""A MIMIC whose latent variable is the share of GDP itself, tied to sparse benchmarks.

    eta_nt              = a + gamma'x_nt + sum_k (l_k L_kn + m_k M_knt) + u_n + d_nt
    logit(benchmark_nt) = eta_nt + b_(n,source) + e_nt

eta is the logit of the share, u a country effect, d an AR(1) drift and b a source's lasting error.
L and M are the level and the movements that indicator k shows beyond the causes (signals.py). Their
weights are learnt from the benchmarks alone, so proxies that share a bias cannot outvote them.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from bayes_shadow.estimators.anchored.design import AnchoredDesign
from bayes_shadow.estimators.anchored.likelihood import stated_variances
from bayes_shadow.estimators.generative import (
    Priors,
    autoregression,
    moments,
    panel_model,
)
from bayes_shadow.estimators.state_space.layout import states_of


def generative(design: AnchoredDesign) -> pm.Model:
    panel, prior, states = design.panel, Priors(design.parameters), states_of(design.panel)
    given = design.benchmarks.values()
    sources = [
        f"{panel.unit_names[k]} {s}"
        for k, figures in design.benchmarks.items()
        for s in figures.sources
    ]
    labels, source = np.unique(sources, return_inverse=True)
    with panel_model(panel, benchmark=design.benchmark_names(), source=list(labels)) as model:
        cause = prior("cause")
        x = (
            pm.Data("x", design.x + design.centre, dims=("observation", "cause_term"))
            - design.centre
        )
        eta = prior("intercept") + x @ cause + _indicated(design, prior)
        if "country_variance" in prior:
            eta += (
                pt.sqrt(prior("country_variance")) * pm.Normal("country", dims="unit")[panel.code]
            )
        carried = prior("persistence") ** panel.years_per_step
        eta += autoregression("drift", states, [carried], prior("drift_variance"))[states.of_row]
        # Beyond the range that benchmarks cover, a slope may be another.
        bent = design.extrapolation * cause * pm.Normal("bend", dims=("unit", "cause_term"))
        eta += (bent[panel.code] * (x - pt.clip(x, *design.benchmarked_range))).sum(axis=1)
        pm.Deterministic("shadow", 100 * pt.sigmoid(eta), dims="observation")

        lasting = pt.sqrt(prior("source_variance")) * pm.Normal("source_error", dims="source")
        mean = benchmark_places(design) @ eta + lasting[source]
        sd = pt.sqrt(prior("error_variance") + np.concatenate([*map(stated_variances, given)]))
        observed = logit(np.concatenate([figures.value for figures in given]) / 100)
        pm.Normal("logit_benchmark", **moments(mean, sd, "benchmark"), observed=observed)
    return model


def benchmark_places(design: AnchoredDesign) -> np.ndarray:
    """By benchmark, the weights of the rows that it measures."""
    rows = [(design.panel.slices[k], figures.places) for k, figures in design.benchmarks.items()]
    size = len(design.panel)
    return np.vstack([np.pad(places, ((0, 0), (at.start, size - at.stop))) for at, places in rows])


def _indicated(design: AnchoredDesign, prior: Priors) -> Any:
    """The sum of l L + m M, with each indicator's L and M drawn given its values."""
    panel, total = design.panel, 0.0
    position = 1 + np.arange(len(panel)) - panel.starts[panel.code]
    width = position.max() + 1
    for k, signal in enumerate(design.signals.values()):
        mean, root = np.zeros((len(panel.units), width)), np.zeros((len(panel.units), width, width))
        for unit, rows in enumerate(panel.slices):
            expected, covariance = signal.conditional(panel.years[rows], signal.residual[rows])
            sizes, axes = np.linalg.eigh(covariance)
            mean[unit, : len(expected)] = expected
            root[unit, : len(expected), : len(expected)] = axes * np.sqrt(sizes.clip(0))
        pm.modelcontext(None).add_coord("signal", range(width))
        drawn = mean + (root * pm.Normal(f"signal_{k}", dims=("unit", "signal"))[:, None]).sum(
            axis=2
        )
        total += prior("movement_weight")[k] * drawn[panel.code, position]
        total += prior("level_weight")[k] * drawn[panel.code, 0] if "level_weight" in prior else 0
    return total
