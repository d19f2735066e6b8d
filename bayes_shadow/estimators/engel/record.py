"""From the Engel curve's design to its draws."""

from functools import partial

import numpy as np

from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.design import EngelDesign
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.estimators.surveys import adjusted_draws, survey_record
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record
from bayes_shadow.results.survey_fit import sampling_error
from bayes_shadow.results.survey_measures import Totals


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
            f"{own}, {level}".removeprefix(", ") for level in levels for own in hiding
        ]
    extras = {"measures": overall, "influence": influence}
    return survey_record(model, design, settings, sampled, draws, terms, extras)
