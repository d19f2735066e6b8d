"""From the hybrid's MIMIC stage to the draws of both stages."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_shadow.estimators.currency_demand.record import as_stage
from bayes_shadow.estimators.hybrid import dynamic, likelihood
from bayes_shadow.estimators.hybrid.paths import (
    SCALE_POWERS,
    anchored,
    at_reference,
    hybrid_paths,
    rescaled,
)
from bayes_shadow.estimators.hybrid.specification import HybridSpecification
from bayes_shadow.estimators.hybrid.stage import Stage
from bayes_shadow.estimators.state_space.system import with_persistence
from bayes_shadow.inference.parameters import prior_rows
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, all_pooled, new_record


def hybrid_record(
    model: HybridSpecification, stage: Stage, settings: Settings, *, observed: bool = True
) -> Record:
    own = _mimic_record(model, stage, settings, observed)
    paths, extras = _paths(stage, all_pooled(own.draws), settings.rng("posterior"))
    record = _beside_first_stage(own, stage)
    return replace(record, paths=paths.reshape(*own.shape, -1), extras=record.extras | extras)


def _mimic_record(
    model: HybridSpecification, stage: Stage, settings: Settings, observed: bool
) -> Record:
    """The MIMIC's draws at the first stage's scale, with its log priors at the reference scale."""
    design, program = stage.design, likelihood.program(stage, observed=observed)
    sampled = sample(program, settings, "Hybrid")
    draws = rescaled(sampled.values, stage.anchor)
    own = {name: values for name, values in at_reference(draws).items() if name in sampled.values}
    record = new_record(model, design, settings, sampled, own, program.outputs)
    terms = record.terms
    if design.lags:
        draws, terms = with_persistence(draws, terms, design.lags)
    name, variance = f"{design.anchor}_variance", anchored(sampled.values, design.anchor)
    variance_prior = likelihood.variance_log_prior(stage.variance_prior, variance)
    return replace(
        record,
        draws=draws,
        terms={**terms, "scale": [""], "level": design.sample.unit_names},
        log_prior={**record.log_prior, name: variance_prior[..., None]},
        prior_terms={**record.prior_terms, name: [""]},
    )


def _beside_first_stage(own: Record, stage: Stage) -> Record:
    anchor, first, cda = stage.anchor, stage.anchor.first_stage, stage.anchor.cda
    stages = {} if cda is None else {"cda": as_stage(cda._record, cda._design)}
    stages |= {} if anchor.tanzi is None else {"cda": anchor.tanzi._record}
    return replace(
        own,
        draws=side_by_side(first.draws, own.draws),
        terms=_joined_terms(first.terms, own.terms),
        log_prior=side_by_side(first.log_prior, own.log_prior),
        prior_terms=_joined_terms(first.prior_terms, own.prior_terms),
        priors=all_prior_rows(stage),
        extras={"indicators": anchor.indicators, "first_stage_draw": anchor.picked},
        stages=stages,
    )


def _paths(stage: Stage, draws: Values, rng: np.random.Generator) -> tuple[np.ndarray, Values]:
    """The paths, and what a fit needs to work out others."""
    design, anchor = stage.design, stage.anchor
    kind = "fitted" if design.lags else "posterior"
    paths = hybrid_paths(design, draws, anchor.indicators, anchor.paths(), kind, rng)
    extras = {} if design.own_slopes is None else {"own_slopes": design.own_slopes}
    if design.keeps_first_stage:
        extras["reference_scale"] = np.array([anchor.reference_scale])
    if anchor.additions is not None:
        extras["additions"] = anchor.additions
    if design.lags:
        smoother = dynamic.smoother(design, anchor.indicators)
        extras["states"] = smoother.states(draws, rng)
        errors = extras["states"][:, smoother.layout.states.of_row]
        in_level = design.anchor == "total"
        paths[:, design.rows] += design.sample.within(errors.T).T if in_level else errors
    return paths, extras


def all_prior_rows(stage: Stage) -> list[dict[str, Any]]:
    own = [
        {
            **row,
            "prior": row["prior"] + " at the reference scale" * (row["parameter"] in SCALE_POWERS),
        }
        for row in prior_rows(stage.design.parameters)
    ]
    return stage.anchor.first_stage.priors + stage.anchor.prior_rows() + own


def side_by_side(first: Values, second: Values) -> Values:
    """Both stages' arrays under one set of names; where both have a name, the terms are joined."""
    return {
        name: np.concatenate([own[name] for own in (first, second) if name in own], axis=-1)
        for name in first | second
    }


def _joined_terms(
    first: dict[str, list[str]], second: dict[str, list[str]]
) -> dict[str, list[str]]:
    return {name: [*first.get(name, []), *second.get(name, [])] for name in first | second}
