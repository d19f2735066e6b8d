"""The steps of the Engel curve."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.simulate.households import engel_survey
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import EngelDesign, engel_design
from bayes_shadow.estimators.engel.fit import EngelFit
from bayes_shadow.estimators.engel.record import engel_record
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record
from bayes_shadow.results.survey_measures import Totals

if TYPE_CHECKING:
    import pymc as pm


class EngelCurve(EngelSpecification, Estimator[EngelDesign, EngelFit]):
    __doc__ = EngelSpecification.__doc__
    _fit_class = EngelFit

    @classmethod
    def _examples(cls) -> list[Example]:
        model = cls("food", "income", ["size"], "self_employed", ["schooling"])
        return [Example(model, engel_survey(800, seed=0))]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> EngelDesign:
        return engel_design(self, table, unit, time)

    def _restore(self, record: Record) -> EngelFit:
        by_order = record.notes.get("groups_by_order", False)
        return self._fit_of(record, engel_design(self, record.data, None, None, by_order=by_order))

    def _generative(self, design: EngelDesign) -> "pm.Model":
        from bayes_shadow.estimators.engel.model import generative

        return generative(design)

    def _program(self, design: EngelDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: EngelDesign, settings: Settings) -> Record:
        return engel_record(self, design, settings)

    def _implied(self, design: EngelDesign, values: Values, rng: np.random.Generator) -> np.ndarray:
        log_total = values["log_multiplier"] - totals.extra_variance(values) / 2
        values["total_multiplier"] = np.exp(log_total)
        values["mean_log_ratio"] = totals.mean_log_ratio(values, log_total, rng)
        return Totals(design.survey, totals.evasion(design, values)).measures()[:, 0]
