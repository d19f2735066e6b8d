"""The steps of the joint model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data import simulate
from bayes_shadow.data.panel import Time
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.currency_demand.estimator import (
    CurrencyDemand,
    as_stage,
    cash_paths,
    cash_prior_rows,
    other_signs_excess,
    with_unit_effects,
)
from bayes_shadow.estimators.currency_demand.preparation import cash_design
from bayes_shadow.estimators.currency_demand.regressors import scales
from bayes_shadow.estimators.joint import likelihood
from bayes_shadow.estimators.joint.design import JointDesign, joint_design
from bayes_shadow.estimators.joint.fit import JointFit
from bayes_shadow.estimators.joint.specification import JointSpecification
from bayes_shadow.estimators.state_space.fit import PersistentError
from bayes_shadow.estimators.state_space.system import with_persistence
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, all_pooled, new_record, pooled

if TYPE_CHECKING:
    import pymc as pm


class Joint(JointSpecification, Estimator[JointDesign, JointFit]):
    __doc__ = JointSpecification.__doc__
    _fit_class = JointFit

    @classmethod
    def _examples(cls) -> list[Example]:
        cda: Any = CurrencyDemand._examples()[0].model
        model = cls(cda, {"electricity": "+", "labour_participation": "-"})
        data = simulate.panel(4, 20, seed=0, latent_share=0.4)
        data.loc[[5, 30], "electricity"] = np.nan
        return [Example(model, data, "country", "quarter")]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> JointDesign:
        return joint_design(
            self, cash_design(self.cda, table, unit, time, transforms=self._transforms())
        )

    def _generative(self, design: JointDesign) -> "pm.Model":
        from bayes_shadow.estimators.joint.model import generative

        return generative(design)

    def _program(self, design: JointDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: JointDesign, settings: Settings) -> Record:
        return joint_record(self, design, settings)

    def _prior_rows(self, design: JointDesign) -> list[dict[str, Any]]:
        return cash_prior_rows(design)

    def _implied(self, design: JointDesign, values: Values, rng: np.random.Generator) -> np.ndarray:
        values = with_unit_effects(design, values, rng)
        states = np.empty((len(values["loading"]), len(design.layout.states.unit)))
        error = PersistentError(design.panel, states, values, values["latent_variance"], self.lags)
        return np.asarray(design.shadow(values) + error.fresh(rng))


def joint_record(model: JointSpecification, design: JointDesign, settings: Settings) -> Record:
    program = likelihood.program(design)
    sampled = sample(program, settings, "Joint model")
    draws = design.with_assumed_draws(sampled.values, settings.rng("after sampling"))
    terms = {**design.assumed_terms, **program.outputs}
    draws, terms = with_persistence(draws, terms, design.lags)
    states, effects, of_own = _integrated_out(design, draws, settings.rng("states"))
    draws, terms = draws | effects, terms | of_own
    record = new_record(model, design, settings, sampled, draws, terms)
    paths = _paths(design, draws, states, settings.rng("noise"))
    excess = other_signs_excess(likelihood.program, design, model.cda.signs, draws, settings)
    return replace(
        record,
        priors=cash_prior_rows(design),
        paths=paths.reshape(*record.shape, -1),
        notes={**record.notes, "best": design.best.tolist()},
        extras={"states": states, "other_signs_excess": excess},
        # The checks need to know what cash says alone.
        stages={"cda": as_stage(model.cda._run(design.alone, settings), design.alone)},
    )


def _integrated_out(
    design: JointDesign, draws: Values, rng: np.random.Generator
) -> tuple[np.ndarray, Values, dict[str, list[str]]]:
    """Draws of the states, and the units' own effects with their terms."""
    flat = all_pooled(draws)
    unknowns = likelihood.smoother(design).unknowns(flat, rng)
    scale = scales(flat | design.effects.arrays)[..., None, :]
    effects = unknowns[:, design.layout.effect_column] * scale
    recorded, terms = design.effects.recorded(
        effects.reshape(*draws["coefficient"].shape[:2], *effects.shape[1:]),
        draws["coefficient"],
        design.panel.unit_names,
    )
    return unknowns[:, design.layout.state_column], recorded, terms


def _paths(
    design: JointDesign, draws: Values, states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    paths = pooled(design.shadow(draws))
    if design.noise:
        # The latent error holds what the noise hides of movements, but not of a unit's level.
        doubt = pooled(cash_paths(design, draws, rng)) - paths
        paths += design.panel.means(doubt.T).T[:, design.panel.code]
    paths += states[:, design.layout.states.of_row]
    return paths
