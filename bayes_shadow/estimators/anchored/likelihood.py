"""The benchmarks' likelihood: a small normal block for each benchmarked unit.

Country effects, drift and sources' errors are integrated out, so rows with no benchmark cost the
sampler nothing. With concepts, a total is no linear function of its parts' logits, so the effects
of the benchmarked countries are sampled. The drifts are small, and enter to first order.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.data.concepts import PARTS, SCOPES
from bayes_shadow.estimators.anchored.design import AnchoredDesign, ConceptDesign
from bayes_shadow.estimators.anchored.priors import SLOPES
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings

_SCALARS = ("intercept", "persistence", "_variance")
# A variance that few benchmarks inform has a long tail towards zero, and draws cost little.
_THINNING = 3


def moments(values: Mapping[str, Any], xp: Any) -> tuple[Any, Any]:
    """The logit benchmarks' mean and their covariance's flat blocks, for draws or for tensors."""
    mean = values["intercept"] + values["cause"] @ values["x"].T
    correlation = (values["persistence"] ** values["years_apart"]) @ values["lag_weights"].T
    entries = (
        values.get("country_variance", 0.0)
        + values["drift_variance"] * correlation[..., values["lag_pattern"]]
        + values["source_variance"] * values["same_source"]
        + values["error_variance"] * values["diagonal"]
        + values["stated"]
    )
    if "movement_weight" in values:
        moving = values["movement_weight"]
        level = values.get("level_weight", 0 * moving)
        mean = mean + xp.concatenate([level, moving], axis=-1) @ values["signal_mean"].T
        products = xp.concatenate([level**2, level * moving, moving**2], axis=-1)
        entries = entries + products @ values["signal_covariance"].T
    return mean, entries


def graph(tensors: Mapping[str, Any]) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_shadow.inference.operations import BlockNormal

    # A vector of one must say so, or PyTensor will not broadcast it.
    values = {name: t[0] if name.endswith(_SCALARS) else t for name, t in tensors.items()}
    mean, entries = moments(values, pt)
    density = BlockNormal()(tensors["observed"] - mean, entries, tensors["sizes"])
    pm.Potential("likelihood", density[0][0])


def logit_of_concept(informal: Any, underground: Any, counts: Any, xp: Any) -> tuple[Any, Any, Any]:
    """From the parts' logits, that of a concept, and its slopes in both.

    `counts` holds a one or a zero for each part, as the concept includes it.
    """
    # Informal, underground and recorded output are in the proportions first : second : 1.
    second = xp.exp(underground)
    odds = xp.exp(informal)
    first = odds * (1 + second)
    inside = counts[0] * first + counts[1] * second
    outside = 1 + (1 - counts[0]) * first + (1 - counts[1]) * second
    of_first, of_second = (counts[k] / inside - (1 - counts[k]) / outside for k in (0, 1))
    return xp.log(inside / outside), first * of_first, second * (odds * of_first + of_second)


def counts_of(concept: str) -> list[float]:
    return [float(concept in ("total", part)) for part in PARTS]


def means(values: Mapping[str, Any], xp: Any) -> tuple[Any, Any, Any]:
    """The logit benchmarks' mean, and its slopes in the two drifts; for draws or for tensors."""
    slopes = xp.concatenate([values[name] for name in SLOPES if name in values], axis=-1)
    logits = [slopes @ values[f"{part}_x"].T for part in PARTS]
    if "country_effect" in values:
        logits = [logits[k] + values["country_effect"][..., values["effect"] + k] for k in (0, 1)]
    counts = [values[f"{part}_counts"] for part in PARTS]
    mean, *weights = logit_of_concept(logits[0], logits[1], counts, xp)
    return mean + values["scope_gap"] @ values["scope"].T, weights[0], weights[1]


def error_covariance(values: Values) -> np.ndarray:
    """By draw, that of one unit's benchmarks given its path."""
    entries = (
        values["source_variance"] * values["same_source"]
        + values["error_variance"] * values["diagonal"]
        + values["stated"]
    )
    return np.asarray(entries.reshape(len(entries), len(values["observed"]), -1))


def standard_effects(freedom: Any, **size: Any) -> Any:
    """The country effects with a variance of one: Student's t, or normal without `freedom`."""
    import pymc as pm

    if freedom is None:
        return pm.Normal("country", **size)
    nu = freedom.sum()
    return pm.StudentT("country", nu=nu, sigma=(1 - 2 / nu) ** 0.5, **size)


def concept_graph(tensors: Mapping[str, Any]) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_shadow.estimators.anchored.kernel_op import ConceptDensity
    from bayes_shadow.inference.graph import output

    values = dict(tensors)
    if "country_variance" in tensors:
        standard = standard_effects(tensors.get("degrees_of_freedom"), shape=tensors["part"].shape)
        sd = pt.sqrt(tensors["country_variance"])[tensors["part"]]
        values["country_effect"] = output("country_effect", sd * standard)
    mean, *weights = means(values, pt)
    sds = [pt.sqrt(tensors["drift_variance"][k]) * weight for k, weight in enumerate(weights)]
    correlation = tensors["lag_weights"] @ tensors["persistence"][0] ** tensors["years_apart"]
    centring = tensors["centring"] @ tensors["persistence"][0] ** tensors["lags"]
    density = ConceptDensity()(
        pt.concatenate([tensors["observed"] - mean, *sds, centring]),
        pt.concatenate([tensors["source_variance"], tensors["error_variance"], correlation]),
        *(tensors[name] for name in ("lag_pattern", "same_source", "stated", "sizes")),
    )
    pm.Potential("likelihood", density[0][0])


def stated_variances(figures: UnitBenchmarks) -> np.ndarray:
    """The benchmarks' sds as variances of their logits."""
    return np.asarray((100 * figures.sd / (figures.value * (100 - figures.value))) ** 2)


def unit_arrays(design: AnchoredDesign, number: int) -> Values:
    """A unit's benchmarks as `observed`, and what their mean and covariance need."""
    figures, rows = design.benchmarks[number], design.panel.slices[number]
    places, years = figures.places, design.panel.years[rows]
    first, second = np.nonzero(places)
    apart = np.round(np.abs(years[second][:, None] - years[second]), 6).ravel()
    years_apart, which = np.unique(apart, return_inverse=True)
    weights = np.zeros((len(figures) ** 2, len(years_apart)))
    products = np.outer(places[first, second], places[first, second]).ravel()
    np.add.at(weights, ((first[:, None] * len(figures) + first).ravel(), which), products)
    sources = np.array(figures.sources)
    arrays = {
        "observed": logit(figures.value / 100),
        "years_apart": years_apart,
        "lag_weights": weights,
        "lag_pattern": np.arange(len(weights)),
        "same_source": 1.0 * (sources[:, None] == sources).ravel(),
        "diagonal": np.eye(len(figures)).ravel(),
        "stated": np.diag(stated_variances(figures)).ravel(),
    }
    if isinstance(design, ConceptDesign):
        return _with_concepts(arrays, design, number)
    arrays["x"] = places @ design.x[rows]
    expected, covariances = [], []
    for signal in design.signals.values():
        mean, covariance = signal.conditional(years, signal.residual[rows])
        expected.append([np.full(len(figures), mean[0]), places @ mean[1:]])
        across = places @ covariance[1:, 0]
        moving = places @ covariance[1:, 1:] @ places.T
        covariances.append([covariance[0, 0] + 0 * moving, across[:, None] + across, moving])
    if expected:
        count = len(figures)
        arrays["signal_mean"] = np.swapaxes(expected, 0, 1).reshape(-1, count).T
        arrays["signal_covariance"] = np.swapaxes(covariances, 0, 1).reshape(-1, count**2).T
    return arrays


def _lags(design: ConceptDesign) -> np.ndarray:
    """Every distance between two periods, in years."""
    return np.arange(np.ptp(design.panel.period) + 1) / design.panel.per_year


def _with_concepts(arrays: Values, design: ConceptDesign, number: int) -> Values:
    figures, rows = design.benchmarks[number], design.panel.slices[number]
    names = np.array(figures.concepts)
    arrays["observed"] = arrays["observed"] - design.offsets(number)
    scopes = [SCOPES[name] for name in names]
    same_scope = (names[:, None] == names) * np.array([scope.own_sd**2 for scope in scopes])
    arrays["stated"] = arrays["stated"] + arrays["same_source"] * same_scope.ravel()
    arrays["scope"] = 1.0 * (names[:, None] == np.array(design.parameters["scope_gap"].names))
    arrays["effect"] = np.full(len(figures), len(PARTS) * list(design.benchmarks).index(number))
    # By lag, the weights of a benchmark's covariance with the mean drift, less half its variance.
    period, count = design.panel.period[rows], len(_lags(design))
    apart = np.abs(period[:, None] - period)
    with_mean = np.array([np.bincount(kind, minlength=count) for kind in apart]) / len(period)
    arrays["centring"] = figures.places @ with_mean - with_mean.mean(axis=0) / 2
    for k, part in enumerate(PARTS):
        x = np.zeros((len(figures), design.slope_places.size))
        x[:, design.slope_places[k]] = figures.places @ design.regressors[rows]
        arrays[f"{part}_x"] = x
        arrays[f"{part}_counts"] = np.array([counts_of(scope.concept)[k] for scope in scopes])
    return arrays


def unit_moments(
    design: AnchoredDesign, number: int, draws: Values
) -> tuple[np.ndarray, np.ndarray]:
    """By draw, a unit's logit benchmarks less their mean, and their covariance."""
    values = draws | unit_arrays(design, number)
    if not isinstance(design, ConceptDesign):
        mean, entries = moments(values, np)
        return values["observed"] - mean, entries.reshape(*mean.shape, -1)
    mean, *weights = means(values, np)
    sds = np.stack(weights, axis=-1) * np.sqrt(values["drift_variance"])[:, None]
    correlation = (values["persistence"] ** values["years_apart"]) @ values["lag_weights"].T
    centring = (values["persistence"] ** _lags(design)) @ values["centring"].T
    centred = correlation.reshape(*mean.shape, -1) - centring[:, None] - centring[..., None]
    drift = (sds @ sds.swapaxes(1, 2)) * centred
    return values["observed"] - mean, drift + error_covariance(values)


def program(design: AnchoredDesign) -> Program:
    arrays = _stacked([unit_arrays(design, number) for number in design.benchmarks])
    program_of = partial(Program, options=(), parameters=design.parameters, preconditioned=True)
    if not isinstance(design, ConceptDesign):
        return program_of(graph, arrays=arrays, thinning=_THINNING)
    arrays["lags"] = _lags(design)
    if "country_variance" not in design.parameters:
        return program_of(concept_graph, arrays=arrays, thinning=2)
    names = [f"{design.panel.unit_names[k]}: {part}" for k in design.benchmarks for part in PARTS]
    arrays["part"] = np.arange(len(names)) % len(PARTS)
    terms, latent = {"country_effect": names}, {"country": (len(names),)}
    return program_of(concept_graph, arrays=arrays, terms=terms, latent=latent, plain_latent=True)


def _stacked(units: list[Values]) -> Values:
    """The units' arrays end to end, with each pattern of lags kept once."""
    years_apart = np.unique(np.concatenate([arrays["years_apart"] for arrays in units]))
    for unit in units:
        unit["lag_weights"] = unit["lag_weights"] @ (unit["years_apart"][:, None] == years_apart)
    arrays = {name: np.concatenate([arrays[name] for arrays in units]) for name in units[0]}
    patterns, which = np.unique(arrays["lag_weights"], axis=0, return_inverse=True)
    arrays |= {"years_apart": years_apart, "lag_weights": patterns, "lag_pattern": which.ravel()}
    return arrays | {"sizes": np.array([len(arrays["observed"]) for arrays in units])}


def sampler_settings(design: AnchoredDesign, settings: Settings) -> Settings:
    """One unit's few benchmarks let every variance near zero, where the steps must be small.

    They must be fairly small too where country effects are sampled, as they are with concepts.
    """
    least = 0.97 if len(design.benchmarks) == 1 else 0.9 * ("scope_gap" in design.parameters)
    return replace(settings, target_accept=max(settings.target_accept, least))
