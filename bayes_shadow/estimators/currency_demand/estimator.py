"""The steps of currency demand, from its design to its draws."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data import simulate
from bayes_shadow.data.panel import Time
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.currency_demand import likelihood, residuals
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.currency_demand.level import at_velocity
from bayes_shadow.estimators.currency_demand.preparation import cash_design
from bayes_shadow.estimators.currency_demand.priors import other_signs
from bayes_shadow.estimators.currency_demand.regressors import scales
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.parameters import Parameter, prior_row, prior_rows
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, all_pooled, new_record, pooled

if TYPE_CHECKING:
    import pymc as pm

_FAR_SDS = 4.0


class CurrencyDemand(CashSpecification, Estimator[CashDesign, CurrencyDemandFit]):
    __doc__ = CashSpecification.__doc__
    _fit_class = CurrencyDemandFit

    @classmethod
    def _examples(cls) -> list[Example]:
        signs = {"unemployment": "+", "tax_time": "+", "rule_of_law": "-"}
        controls = ["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"]
        model = cls("cash_m1", signs, {"cards_per_capita": "-"}, controls)
        return [Example(model, simulate.panel(6, 20, seed=0), "country", "quarter")]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> CashDesign:
        return cash_design(self, table, unit, time)

    def _generative(self, design: CashDesign) -> "pm.Model":
        from bayes_shadow.estimators.currency_demand.model import generative

        return generative(design)

    def _program(self, design: CashDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: CashDesign, settings: Settings) -> Record:
        return cash_record(self, design, settings)

    def _prior_rows(self, design: CashDesign) -> list[dict[str, Any]]:
        return cash_prior_rows(design)

    def _implied(self, design: CashDesign, values: Values, rng: np.random.Generator) -> np.ndarray:
        values = with_unit_effects(design, values, rng)
        return np.asarray(at_velocity(design.shadow(values), values))

    def _extend(self, design: CashDesign) -> None:
        likelihood.add_shadow(design)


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
    draws_as_fitted: Values,
    settings: Settings,
) -> np.ndarray:
    """Draws of the average excess over the natural level, had the `signs` been the others."""
    parameters = other_signs(design.parameters, signs)
    if not _signs_bind(
        design.parameters["coefficient"], parameters["coefficient"], draws_as_fitted
    ):
        return pooled(design.average_excess(draws_as_fitted))
    other = replace(program(replace(design, parameters=parameters)), thinning=1)
    brief = replace(settings, draws=min(settings.draws, 500), chains=2, tune=200)
    sampled = sample(other, brief, "Sign assumption")
    draws = design.with_assumed_draws(sampled.values, settings.rng("other signs"))
    return pooled(design.average_excess(draws))


def _signs_bind(as_fitted: Parameter, other: Parameter, draws: Values) -> bool:
    """Not if the two priors differ only by a cut that lies far from every draw."""
    slopes = pooled(draws["coefficient"])
    margins = np.abs(slopes.mean(axis=0)) / slopes.std(axis=0)
    return any(
        (first.prior, first.density.flip) != (second.prior, second.density.flip)
        or margin < _FAR_SDS
        or (slope > 0) != (first.sign == "+")
        for first, second, margin, slope in zip(
            as_fitted.terms, other.terms, margins, slopes[0], strict=True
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
    scale = scales(values | design.effects.arrays)[..., None, :]
    effects = scale * rng.normal(size=(len(values["coefficient"]), *design.effects.means.shape))
    of_units, _ = design.effects.recorded(effects, values["coefficient"], design.panel.unit_names)
    return design.with_assumed_draws(values | of_units, rng)
