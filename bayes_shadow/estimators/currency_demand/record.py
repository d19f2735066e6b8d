"""From the cash equation's design to its draws."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_shadow.estimators.currency_demand import likelihood, residuals, unit_effects
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.priors import other_signs
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.parameters import Parameter, prior_row, prior_rows
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, all_pooled, new_record, pooled

_FAR_SDS = 4.0


def equation_record(
    model: CashSpecification, design: CashDesign, settings: Settings, label: str
) -> Record:
    program = likelihood.program(design)
    sampled = sample(program, settings, label)
    rng = settings.rng("after sampling")
    draws = design.with_assumed_draws(sampled.values, rng)
    effects, of_effects = residuals.draw_unit_effects(design, draws, rng)
    draws |= effects
    terms = {**program.outputs, **design.assumed_terms, **of_effects}
    record = new_record(model, design, settings, sampled, draws, terms)
    return replace(
        record,
        priors=cash_prior_rows(design),
        paths=cash_paths(design, draws, rng),
        notes={**record.notes, "best": design.best.tolist()},
    )


def cash_record(model: CashSpecification, design: CashDesign, settings: Settings) -> Record:
    record = equation_record(model, design, settings, "Currency demand")
    excess = other_signs_excess(likelihood.program, design, model.signs, record.draws, settings)
    return replace(record, extras={"other_signs_excess": excess})


def as_stage(record: Record, design: CashDesign) -> Record:
    """Without noise the paths follow from the draws at once, and would double the memory."""
    return record if design.has_noise else replace(record, paths=None)


def cash_paths(design: CashDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
    paths = design.shadow(draws)
    if design.has_noise:
        paths += design.noise_effect(all_pooled(draws), rng).reshape(paths.shape)
    return paths


def other_signs_excess(
    program: Callable[[Any], Program],
    design: CashDesign,
    signs: str,
    own: Values,
    settings: Settings,
) -> np.ndarray:
    """Draws of the average excess over the natural level, had the `signs` been the others."""
    parameters = other_signs(design.parameters, signs)
    if not _signs_bind(design.parameters["coefficient"], parameters["coefficient"], own):
        return pooled(design.average_excess(own))
    other = replace(program(replace(design, parameters=parameters)), thinning=1)
    brief = replace(settings, draws=min(settings.draws, 500), chains=2, tune=200)
    sampled = sample(other, brief, "Sign assumption")
    draws = design.with_assumed_draws(sampled.values, settings.rng("other signs"))
    return pooled(design.average_excess(draws))


def _signs_bind(own: Parameter, other: Parameter, draws: Values) -> bool:
    """Not if the two priors differ only by a cut that lies far from every draw."""
    slopes = pooled(draws["coefficient"])
    margins = np.abs(slopes.mean(axis=0)) / slopes.std(axis=0)
    return any(
        (first.prior, first.density.flip) != (second.prior, second.density.flip)
        or margin < _FAR_SDS
        or (slope > 0) != (first.sign == "+")
        for first, second, margin, slope in zip(
            own.terms, other.terms, margins, slopes[0], strict=True
        )
        if first.sign
    )


def cash_prior_rows(design: CashDesign) -> list[dict[str, Any]]:
    fixed = [
        prior_row(name, "", f"fixed at {value:g}", "user", [value] * 3)
        for name, value in design.fixed.items()
        if name not in design.parameters
    ]
    return prior_rows(design.parameters) + fixed


def with_unit_effects(design: CashDesign, values: Values, rng: np.random.Generator) -> Values:
    """Draws from the priors, with all else that a path needs."""
    scale = unit_effects.scales(values | design.effects.arrays)[..., None, :]
    effects = scale * rng.normal(size=(len(values["coefficient"]), *design.effects.means.shape))
    own, _ = design.effects.recorded(effects, values["coefficient"], design.panel.unit_names)
    return design.with_assumed_draws(values | own, rng)
