"""The steps of the joint model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data import simulate
from bayes_shadow.data.panel import Time
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.currency_demand.estimator import CurrencyDemand
from bayes_shadow.estimators.currency_demand.reading import cash_design
from bayes_shadow.estimators.currency_demand.record import cash_prior_rows, with_unit_effects
from bayes_shadow.estimators.joint import likelihood
from bayes_shadow.estimators.joint.design import JointDesign, joint_design
from bayes_shadow.estimators.joint.fit import JointFit
from bayes_shadow.estimators.joint.record import joint_record
from bayes_shadow.estimators.joint.specification import JointSpecification
from bayes_shadow.estimators.state_space.forecasting import PersistentError
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record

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
