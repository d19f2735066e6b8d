"""A MIMIC whose latent variable is the share of GDP itself, tied to sparse benchmarks.

    eta_nt              = a + gamma'x_nt + sum_k (l_k L_kn + m_k M_knt) + u_n + d_nt
    logit(benchmark_nt) = eta_nt + b_(n,source) + e_nt

eta is the logit of the share, u a country effect, d an AR(1) drift and b a source's lasting error.
L and M are the level and the movements that indicator k shows beyond the causes (signals.py). Their
weights are learnt from the benchmarks alone, so proxies that share a bias cannot outvote them.

With concepts, the informal sector and the underground economy are each tied to the benchmarks that
measure them. For part p, country n and period t, with m_n the country's mean causes:

    eta_pnt          = a_p + gamma_p'm_n + delta_p'(x_nt - m_n) + u_pn + d_pnt
    informal         = expit(eta_1)
    underground      = expit(eta_2) (1 - informal)
    total            = informal + underground
    logit(benchmark) = logit(its concept) + gap_scope + c_(n,source,scope) + b_(n,source) + e

u is a country effect, normal or Student's t, and b a source's lasting error. d is an AR(1) drift
less its mean in that country, which no data could tell from u. A figure of a narrower or wider
scope has a gap to its concept, partly common and partly its own (data/concepts.py).
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from bayes_shadow.data.concepts import CONCEPTS, PARTS, SCOPES
from bayes_shadow.estimators.anchored.design import AnchoredDesign, ConceptDesign
from bayes_shadow.estimators.anchored.likelihood import standard_effects, stated_variances
from bayes_shadow.estimators.anchored.priors import SLOPES
from bayes_shadow.estimators.generative import Priors, autoregression, moments, panel_model, within
from bayes_shadow.estimators.state_space.layout import states_of


def generative(design: AnchoredDesign) -> pm.Model:
    prior = Priors(design.parameters)
    with empty_model(design) as model:
        if isinstance(design, ConceptDesign):
            slopes = pt.concatenate([prior(name) for name in SLOPES if name in prior])
            eta = part_logits(design, prior, slopes)
            record_shares(100 * shares_of(eta + cause_doubts(design, prior)))
        else:
            eta = _logits(design, prior)
            pm.Deterministic("shadow", 100 * pt.sigmoid(eta), dims="observation")
        observe_benchmarks(design, prior, eta)
    return model


def empty_model(design: AnchoredDesign) -> Any:
    parts = {"part": PARTS} if isinstance(design, ConceptDesign) else {}
    return panel_model(design.panel, benchmark=design.benchmark_names(), **parts)


def _logits(design: AnchoredDesign, prior: Priors) -> Any:
    """eta, by observation."""
    panel, states = design.panel, states_of(design.panel)
    cause = prior("cause")
    x = pm.Data("x", design.x + design.centre, dims=("observation", "cause_term")) - design.centre
    eta = prior("intercept") + x @ cause + _indicated(design, prior)
    if "country_variance" in prior:
        eta += pt.sqrt(prior("country_variance")) * pm.Normal("country", dims="unit")[panel.code]
    carried = prior("persistence") ** panel.years_per_step
    eta += autoregression("drift", states, [carried], prior("drift_variance"))[states.of_row]
    # Beyond the range that benchmarks cover, a slope may be another.
    bent = design.extrapolation * cause * pm.Normal("bend", dims=("unit", "cause_term"))
    return eta + (bent[panel.code] * (x - pt.clip(x, *design.benchmarked_range))).sum(axis=1)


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
        standard = pm.Normal(f"signal_{k}", dims=("unit", "signal"))
        drawn = mean + (root * standard[:, None]).sum(axis=2)
        total += prior("movement_weight")[k] * drawn[panel.code, position]
        total += prior("level_weight")[k] * drawn[panel.code, 0] if "level_weight" in prior else 0
    return total


def part_logits(design: ConceptDesign, prior: Priors, slopes: Any) -> Any:
    """eta, by part and observation."""
    panel, states = design.panel, states_of(design.panel)
    eta = slopes[design.slope_places] @ design.regressors.T
    if "country_variance" in prior:
        freedom = prior("degrees_of_freedom") if "degrees_of_freedom" in prior else None
        country = standard_effects(freedom, dims=("part", "unit"))[:, panel.code]
        eta += pt.sqrt(prior("country_variance"))[:, None] * country
    carried = [prior("persistence") ** panel.years_per_step]
    drifts = [
        autoregression(f"{part}_drift", states, carried, prior("drift_variance")[k])
        for k, part in enumerate(PARTS)
    ]
    return eta + pt.stack([within(panel, drift[states.of_row]) for drift in drifts])


def cause_doubts(design: ConceptDesign, prior: Priors) -> Any:
    """A slope may be another beyond the benchmarked range, and a filled-in cause may be wrong."""
    causes = [term.partition(": ")[2] for term in prior.terms("cause")]
    pm.modelcontext(None).add_coord("regressor", causes[: len(causes) // len(PARTS)])
    bend = pm.Normal("bend", dims=("part", "unit", "regressor"))[:, design.panel.code]
    mistake = pm.Normal("cause_error", dims=("unit", "regressor"))[design.panel.code]
    off = design.extrapolation * design.beyond(design.x) * bend + design.cause_sd * mistake
    return (prior("cause").reshape((len(PARTS), 1, -1)) * off).sum(axis=2)


def shares_of(eta: pt.TensorVariable) -> pt.TensorVariable:
    """The total, the informal sector and the underground part."""
    informal = pt.sigmoid(eta[0])
    underground = pt.sigmoid(eta[1]) * (1 - informal)
    return pt.stack([informal + underground, informal, underground])


def record_shares(shares: Any) -> None:
    for k, name in enumerate(("shadow", *PARTS)):
        pm.Deterministic(name, shares[k], dims="observation")


def observe_benchmarks(design: AnchoredDesign, prior: Priors, eta: Any) -> None:
    panel, given = design.panel, design.benchmarks
    sources = [f"{panel.unit_names[k]} {name}" for k in given for name in given[k].sources]
    # By benchmark, the weights of the rows that it measures.
    rows = [(panel.slices[k], figures.places) for k, figures in given.items()]
    places = np.vstack([np.pad(w, ((0, 0), (at.start, len(panel) - at.stop))) for at, w in rows])
    if isinstance(design, ConceptDesign):
        mean = _logits_of_scopes(design, prior, eta @ places.T, sources)
    else:
        mean = places @ eta
    mean += pt.sqrt(prior("source_variance")) * _shared_errors("source_error", "source", sources)
    sd = pt.sqrt(prior("error_variance") + np.concatenate([*map(stated_variances, given.values())]))
    observed = logit(np.concatenate([figures.value for figures in given.values()]) / 100)
    pm.Normal("logit_benchmark", **moments(mean, sd, "benchmark"), observed=observed)


def _logits_of_scopes(design: ConceptDesign, prior: Priors, eta: Any, sources: list[str]) -> Any:
    """From eta by part and benchmark, the logit of what each benchmark covers."""
    scopes = np.concatenate([figures.concepts for figures in design.benchmarks.values()])
    series = [f"{source} {scope}" for source, scope in zip(sources, scopes, strict=True)]
    concept = [CONCEPTS.index(SCOPES[name].concept) for name in scopes]
    own_sd = np.array([SCOPES[name].own_sd for name in scopes])
    return (
        pm.math.logit(shares_of(eta)[concept, np.arange(len(concept))])
        + np.concatenate([design.offsets(k) for k in design.benchmarks])
        + (scopes[:, None] == np.array(prior.terms("scope_gap"))) @ prior("scope_gap")
        + own_sd * _shared_errors("scope_error", "series", series)
    )


def _shared_errors(name: str, dim: str, labels: list[str]) -> Any:
    """By benchmark, a standard normal that is the same for those with the same label."""
    distinct, which = np.unique(labels, return_inverse=True)
    pm.modelcontext(None).add_coord(dim, list(distinct))
    return pm.Normal(name, dims=dim)[which]
