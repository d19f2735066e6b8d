"""From the Engel curve's design to its draws."""

from functools import partial

import numpy as np

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.specification import EngelSpecification
from bayes_shadow.estimators.surveys import adjusted_draws, survey_record
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record
from bayes_shadow.results.survey_fit import sampling_error
from bayes_shadow.results.survey_measures import Totals


def engel_record(model: EngelSpecification, design: SurveyDesign, settings: Settings) -> Record:
    program, survey, rng = likelihood.program(design), design.survey, settings.rng("design")
    sampled = sample(program, settings, "Engel curve")
    draws, influence = adjusted_draws(design, sampled, partial(likelihood.log_density, design), rng)
    in_sample, pulls = totals.log_total_multiplier(design, draws)
    error = sampling_error(draws, influence)
    log_total, of_total = error.added(in_sample, survey.plan.root(pulls), survey.plan.freedom, rng)
    draws["total_multiplier"] = np.exp(log_total)
    draws["mean_log_ratio"] = totals.mean_log_ratio(draws, log_total, rng)
    of_ratio = (influence[:, :1] + of_total) / 2
    influence = np.hstack([influence, of_total * np.exp(log_total).mean(), of_ratio])
    error = sampling_error(draws, influence)
    overall = Totals(survey, totals.evasion(design, draws)).measures(error, settings.rng("totals"))
    terms = {**program.outputs, "total_multiplier": [""], "mean_log_ratio": [""]}
    extras = {"measures": overall, "influence": influence}
    return survey_record(model, design, settings, sampled, draws, terms, extras)
