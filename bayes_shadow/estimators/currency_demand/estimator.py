"""The steps of currency demand."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data import simulate
from bayes_shadow.data.panel import Time
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.currency_demand import likelihood, record
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.currency_demand.level import at_velocity
from bayes_shadow.estimators.currency_demand.reading import cash_design
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record

if TYPE_CHECKING:
    import pymc as pm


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
        return record.cash_record(self, design, settings)

    def _prior_rows(self, design: CashDesign) -> list[dict[str, Any]]:
        return record.cash_prior_rows(design)

    def _implied(self, design: CashDesign, values: Values, rng: np.random.Generator) -> np.ndarray:
        values = record.with_unit_effects(design, values, rng)
        return np.asarray(at_velocity(design.shadow(values), values))

    def _extend(self, design: CashDesign) -> None:
        likelihood.add_shadow(design)
