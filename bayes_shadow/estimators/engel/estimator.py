"""The steps of the Engel curve."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.simulate.households import engel_survey
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import EngelDesign, engel_design
from bayes_shadow.estimators.engel.fit import EngelFit
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.estimators.surveys import adjusted_draws, survey_record
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.drawn import Drawn
from bayes_shadow.results.record import Record
from bayes_shadow.results.survey_fit import sampling_error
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

    def _restore(self, record: Record) -> EngelFit | Drawn:
        if not record.notes.get("groups_by_order"):
            return super()._restore(record)
        return self._fit_of(record, engel_design(self, record.data, None, None, by_order=True))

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


def engel_record(model: EngelSpecification, design: EngelDesign, settings: Settings) -> Record:
    program, survey, rng = likelihood.program(design), design.survey, settings.rng("design")
    sampled = sample(program, settings, "Engel curve")
    draws, influence = adjusted_draws(design, sampled, partial(likelihood.log_density, design), rng)
    hiding = program.outputs["log_multiplier"]
    count, plan = len(hiding), survey.plan

    in_sample, pulls = totals.corrections(design, draws)
    common = np.tile(draws["log_multiplier"], in_sample.shape[1] // count)
    logs, of_logs = sampling_error(draws, influence).added(
        common + in_sample, plan.root(pulls), plan.freedom, rng, distinct=common.shape[1] > 1
    )
    draws |= totals.corrected(draws, logs - common)
    draws["mean_log_ratio"] = totals.mean_log_ratio(draws, logs[:, :count], rng)
    of_total = of_logs[:, :count]
    influence = np.hstack(
        [
            influence,
            of_total * draws["total_multiplier"].mean(axis=0),
            totals.less_the_whole(of_logs, count),
            (influence[:, :count] + of_total) / 2,
        ]
    )
    error = sampling_error(draws, influence)
    overall = Totals(survey, totals.evasion(design, draws)).measures(error, settings.rng("totals"))
    levels = [name for grouping in survey.groupings for name in grouping.names]
    terms = {**program.outputs, "total_multiplier": hiding, "mean_log_ratio": hiding}
    if levels:
        terms["total_variation"] = [
            f"{group}, {level}".removeprefix(", ") for level in levels for group in hiding
        ]
    extras = {"measures": overall, "influence": influence}
    return survey_record(model, design, settings, sampled, draws, terms, extras)
