"""The benchmarks' likelihood. Country effects, drift and sources' errors are integrated out.

What is left is a small normal block for each benchmarked unit, so rows with no benchmark cost the
sampler nothing.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.estimators.anchored.design import AnchoredDesign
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
    values = {
        name: tensor[0] if name.endswith(_SCALARS) else tensor for name, tensor in tensors.items()
    }
    mean, entries = moments(values, pt)
    density = BlockNormal()(tensors["observed"] - mean, entries, tensors["sizes"])
    pm.Potential("likelihood", density[0][0])


def stated_variances(figures: UnitBenchmarks) -> np.ndarray:
    """The benchmarks' sds as variances of their logits."""
    return np.asarray((100 * figures.sd / (figures.value * (100 - figures.value))) ** 2)


def block_arrays(design: AnchoredDesign, number: int) -> Values:
    """A unit's benchmarks as `observed`, and the patterns of their covariance."""
    figures, rows = design.benchmarks[number], design.panel.slices[number]
    places, years = figures.places, design.panel.years[rows]
    first, second = np.nonzero(places)
    apart = np.round(np.abs(years[second][:, None] - years[second]), 6).ravel()
    years_apart, which = np.unique(apart, return_inverse=True)
    weights = np.zeros((len(figures) ** 2, len(years_apart)))
    products = np.outer(places[first, second], places[first, second]).ravel()
    np.add.at(weights, ((first[:, None] * len(figures) + first).ravel(), which), products)
    sources = np.array(figures.sources)
    return {
        "observed": logit(figures.value / 100),
        "years_apart": years_apart,
        "lag_weights": weights,
        "lag_pattern": np.arange(len(weights)),
        "same_source": 1.0 * (sources[:, None] == sources).ravel(),
        "diagonal": np.eye(len(figures)).ravel(),
        "stated": np.diag(stated_variances(figures)).ravel(),
    }


def unit_arrays(design: AnchoredDesign, number: int) -> Values:
    """What `moments` needs for one unit."""
    figures, rows = design.benchmarks[number], design.panel.slices[number]
    places, years = figures.places, design.panel.years[rows]
    arrays = block_arrays(design, number) | {"x": places @ design.x[rows]}
    means, covariances = [], []
    for signal in design.signals.values():
        mean, covariance = signal.conditional(years, signal.residual[rows])
        means.append([np.full(len(figures), mean[0]), places @ mean[1:]])
        across = places @ covariance[1:, 0]
        moving = places @ covariance[1:, 1:] @ places.T
        covariances.append([covariance[0, 0] + 0 * moving, across[:, None] + across, moving])
    if means:
        arrays["signal_mean"] = np.swapaxes(means, 0, 1).reshape(-1, len(figures)).T
        arrays["signal_covariance"] = (
            np.swapaxes(covariances, 0, 1).reshape(-1, len(figures) ** 2).T
        )
    return arrays


def unit_moments(
    design: AnchoredDesign, number: int, draws: Values
) -> tuple[np.ndarray, np.ndarray]:
    """By draw, a unit's logit benchmarks less their mean, and their covariance."""
    arrays = unit_arrays(design, number)
    mean, entries = moments(draws | arrays, np)
    return arrays["observed"] - mean, entries.reshape(*mean.shape, -1)


def program(design: AnchoredDesign) -> Program:
    arrays = stacked([unit_arrays(design, number) for number in design.benchmarks])
    return Program(graph, (), design.parameters, arrays, thinning=_THINNING, preconditioned=True)


def stacked(units: list[Values]) -> Values:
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
