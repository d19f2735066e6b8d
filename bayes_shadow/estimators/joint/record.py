"""From the joint model's design to its draws."""

from dataclasses import replace

import numpy as np

from bayes_shadow.estimators.currency_demand import record as cash
from bayes_shadow.estimators.currency_demand import unit_effects
from bayes_shadow.estimators.joint import likelihood
from bayes_shadow.estimators.joint.design import JointDesign
from bayes_shadow.estimators.joint.specification import JointSpecification
from bayes_shadow.estimators.state_space.system import with_persistence
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, all_pooled, new_record, pooled


def joint_record(model: JointSpecification, design: JointDesign, settings: Settings) -> Record:
    program = likelihood.program(design)
    sampled = sample(program, settings, "Joint model")
    draws = design.with_assumed_draws(sampled.values, settings.rng("after sampling"))
    terms = {**design.assumed_terms, **program.outputs}
    draws, terms = with_persistence(draws, terms, design.lags)
    states, own, of_own = _integrated_out(design, draws, settings.rng("states"))
    draws, terms = draws | own, terms | of_own
    record = new_record(model, design, settings, sampled, draws, terms)
    paths = _paths(design, draws, states, settings.rng("noise"))
    excess = cash.other_signs_excess(likelihood.program, design, model.cda.signs, draws, settings)
    return replace(
        record,
        priors=cash.cash_prior_rows(design),
        paths=paths.reshape(*record.shape, -1),
        notes={**record.notes, "best": design.best.tolist()},
        extras={"states": states, "other_signs_excess": excess},
        # The checks need to know what cash says alone.
        stages={"cda": cash.as_stage(model.cda._run(design.alone, settings), design.alone)},
    )


def _integrated_out(
    design: JointDesign, draws: Values, rng: np.random.Generator
) -> tuple[np.ndarray, Values, dict[str, list[str]]]:
    """Draws of the states, and the units' own effects with their terms."""
    flat = all_pooled(draws)
    unknowns = likelihood.smoother(design).unknowns(flat, rng)
    scale = unit_effects.scales(flat | design.effects.arrays)[..., None, :]
    effects = unknowns[:, design.layout.effect_column] * scale
    own, terms = design.effects.recorded(
        effects.reshape(*draws["coefficient"].shape[:2], *effects.shape[1:]),
        draws["coefficient"],
        design.panel.unit_names,
    )
    return unknowns[:, design.layout.state_column], own, terms


def _paths(
    design: JointDesign, draws: Values, states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    paths = pooled(design.shadow(draws))
    if design.noise:
        # The latent error holds what the noise hides of movements, but not of a unit's level.
        doubt = pooled(cash.cash_paths(design, draws, rng)) - paths
        paths += design.panel.means(doubt.T).T[:, design.panel.code]
    paths += states[:, design.layout.states.of_row]
    return paths
