"""The steps of Tanzi's method."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.simulate.currency import currency_economy
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.currency_demand import likelihood
from bayes_shadow.estimators.currency_demand.record import with_unit_effects
from bayes_shadow.estimators.tanzi.design import TanziDesign
from bayes_shadow.estimators.tanzi.fit import TanziFit
from bayes_shadow.estimators.tanzi.reading import tanzi_design
from bayes_shadow.estimators.tanzi.record import tanzi_record
from bayes_shadow.estimators.tanzi.specification import TanziSpecification
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record

if TYPE_CHECKING:
    import pymc as pm


class Tanzi(TanziSpecification, Estimator[TanziDesign, TanziFit]):
    __doc__ = TanziSpecification.__doc__
    _fit_class = TanziFit

    @classmethod
    def _examples(cls) -> list[Example]:
        model = cls("currency", {"tax": "+"}, "gdp", ["interest_rate"], best={"tax": 0})
        return [Example(model, currency_economy(1, 60, seed=0), "country", "year")]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> TanziDesign:
        return tanzi_design(self, table, unit, time)

    def _generative(self, design: TanziDesign) -> "pm.Model":
        from bayes_shadow.estimators.tanzi.model import generative

        return generative(design)

    def _program(self, design: TanziDesign) -> Program:
        return likelihood.program(design.equation)

    def _run(self, design: TanziDesign, settings: Settings) -> Record:
        return tanzi_record(self, design, settings)

    def _implied(self, design: TanziDesign, values: Values, rng: np.random.Generator) -> np.ndarray:
        values = with_unit_effects(design.equation, values, rng)
        return design.shadow(values, design.excess(values), rng)[0]
