"""The steps of the Engel curve."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import EngelDesign, engel_design
from bayes_shadow.estimators.engel.evidence import chances_of_hiding
from bayes_shadow.estimators.engel.fit import EngelFit, EngelPosterior
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.estimators.steps import Steps
from bayes_shadow.estimators.surveys import adjusted_draws, survey_record
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample_modes, search
from bayes_shadow.results.record import Record
from bayes_shadow.results.survey_measures import Totals
from bayes_shadow.results.survey_posterior import sampling_error


class EngelCurveSteps(Steps[EngelDesign]):
    model: "EngelCurve"
    classes = EngelPosterior, EngelFit

    def design(self, table: pd.DataFrame, unit: str | None, time: Time) -> EngelDesign:
        return engel_design(self.model, table, unit, time)

    def restored(self, record: Record) -> Any:
        if not record.notes.get("groups_by_order"):
            return super().restored(record)
        design = engel_design(self.model, record.data, None, None, by_order=True)
        return self.result(self.posterior(record, design))

    def program(self, design: EngelDesign) -> Program:
        return likelihood.program(design)

    def record(self, design: EngelDesign, settings: Settings) -> Record:
        return engel_record(self.model, design, settings)

    def estimates_at(
        self, design: EngelDesign, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        permanent = totals.extra_permanent_variance(values)
        log_total = values["log_multiplier"] - (totals.extra_variance(values) - permanent) / 2
        values["total_multiplier"] = np.exp(log_total)
        values["mean_log_ratio"] = totals.mean_log_ratio(values, log_total, rng)
        return Totals(design.survey, totals.evasion(design, values)).measures()[:, 0]


class EngelCurve(EngelSpecification, Estimator[EngelFit]):
    __doc__ = EngelSpecification.__doc__
    _steps = EngelCurveSteps


def engel_record(model: EngelSpecification, design: EngelDesign, settings: Settings) -> Record:
    program, survey, rng = likelihood.program(design), design.survey, settings.rng("design")
    optima = search(program, settings, "Engel curve")
    sampled = sample_modes(optima, settings)
    draws, influence = adjusted_draws(design, sampled, partial(likelihood.log_density, design), rng)
    hiding = program.outputs["log_multiplier"]
    count, plan = len(hiding), survey.plan

    weight = rng.uniform(size=(len(draws["elasticity"]), 1))
    in_sample, pulls = totals.corrections(design, draws, weight)
    common = np.tile(draws["log_multiplier"], in_sample.shape[1] // count)
    logs, of_logs = sampling_error(draws, influence).added(
        common + in_sample, plan.root(pulls), plan.freedom, rng, distinct=common.shape[1] > 1
    )
    draws |= totals.corrected(draws, logs - common)
    draws["mean_log_ratio"] = totals.mean_log_ratio(draws, logs[:, :count], rng)
    of_total = of_logs[:, :count]
    of_multiplier = of_total * draws["total_multiplier"].mean(axis=0)
    of_ratio = (influence[:, :count] + of_total) / 2
    of_variation = totals.less_the_whole(of_logs, count)
    influence = np.hstack([influence, of_multiplier, of_variation, of_ratio])
    error = sampling_error(draws, influence)
    overall = Totals(survey, totals.evasion(design, draws)).measures(error, settings.rng("totals"))
    levels = [name for grouping in survey.groupings for name in grouping.names]
    terms = {**program.outputs, "total_multiplier": hiding, "mean_log_ratio": hiding}
    if levels:
        terms["total_variation"] = [
            f"{group}, {level}".removeprefix(", ") for level in levels for group in hiding
        ]
    extras = {"measures": overall, "influence": influence}
    extras["chances_of_hiding"] = chances_of_hiding(design, optima)
    return survey_record(model, design, settings, sampled, draws, terms, extras)
