"""From the MIMIC's draws to the hybrid's paths."""

import numpy as np

from bayes_shadow.estimators import measurement
from bayes_shadow.estimators.hybrid.anchor import Anchor
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.inference.program import Values

# The power of the latent variable's scale that each parameter carries.
SCALE_POWERS = {"cause": 1, "loading": -1, "latent_variance": 2, "total_variance": 2}


def anchored(draws: Values, anchor: str) -> np.ndarray:
    """By unit, the variance that the first stage speaks of."""
    return draws["total_variance"] - (anchor == "explained") * draws["latent_variance"]


def rescaled(sampled: Values, anchor: Anchor) -> Values:
    """Give each draw the common scale and the levels of its first-stage draw."""
    shape = (*sampled["cause"].shape[:2], -1)
    own_scale = np.sqrt(anchored(sampled, anchor.design.anchor).mean(axis=-1, keepdims=True))
    scale = anchor.scale.reshape(shape) / own_scale
    if anchor.design.keeps_first_stage:
        scale = np.ones_like(scale)
    draws = {name: values * scale ** SCALE_POWERS.get(name, 0) for name, values in sampled.items()}
    if anchor.design.left_to_cash:
        draws |= _left_to_cash(draws, anchor)
    return {**draws, "scale": scale, "level": anchor.level.reshape(shape)}


def at_reference(draws: Values) -> Values:
    """Draws at the scale at which they were sampled, and at which their priors hold."""
    return {name: v / draws["scale"] ** SCALE_POWERS.get(name, 0) for name, v in draws.items()}


def _left_to_cash(draws: Values, anchor: Anchor) -> Values:
    """A cause that acts on every indicator directly takes its slope from the first stage.

    Only cash speaks of it, and the first stage knows cash's errors best. The direct effects make up
    the difference, so the indicators are fitted as before.
    """
    design, cause, direct = anchor.design, draws["cause"].copy(), draws["direct"].copy()
    for name, slope in anchor.slopes_left_to_cash().items():
        k, own = (
            design.causes.index(name),
            np.flatnonzero(np.array(design.direct.regressors) == name),
        )
        slope = slope.reshape(*cause.shape[:2], 1)
        loading = draws["loading"] @ design.direct.owner[own].T
        direct[..., own] += loading * (cause[..., [k]] - slope)
        cause[..., [k]] = slope
    return {"cause": cause, "direct": direct}


def hybrid_paths(
    design: HybridDesign,
    draws: Values,
    indicators: np.ndarray,
    cda_paths: np.ndarray | None,
    kind: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """(draw, row) paths, written over `cda_paths` wherever the MIMIC has something to say."""
    sample, x = design.sample, design.sample.within(design.x)
    paths = np.empty((len(draws["cause"]), len(sample))) if cda_paths is None else cda_paths
    units = measurement.by_unit(
        sample, design.x, indicators, draws, design.direct.effect, design.correlated
    )
    for number, (rows, unit) in enumerate(zip(sample.slices, units, strict=True)):
        base = draws["level"][:, [number]]
        if design.keeps_first_stage:
            base = paths[:, design.rows[rows]] - (draws["cause"] * design.is_driver) @ x[rows].T
        paths[:, design.rows[rows]] = base + unit.latent(kind, rng)
        if kind == "posterior" and design.anchor == "explained":
            # The first stage's level lacks the latent error's mean, which no indicator can see.
            sd = np.sqrt(unit.latent_variance / sample.sizes[number])
            paths[:, design.rows[rows]] += rng.normal(0, sd)
    return paths
