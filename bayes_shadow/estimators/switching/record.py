"""From the switching regression's design to its draws."""

from functools import partial

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.surveys import adjusted_draws, survey_record
from bayes_shadow.estimators.switching import coordinates, likelihood, rival, totals
from bayes_shadow.estimators.switching.specification import SwitchingSpecification
from bayes_shadow.inference.progress import counted
from bayes_shadow.inference.sampling import Settings, sample_modes, search
from bayes_shadow.results.record import Record
from bayes_shadow.results.survey_fit import sampling_error
from bayes_shadow.results.survey_measures import Totals, household_chunks

_LABEL = "Switching regression"


def switching_record(
    model: SwitchingSpecification, design: SurveyDesign, settings: Settings
) -> Record:
    program, survey = coordinates.program(design), design.survey
    found = search(program, settings, _LABEL)
    advantage = rival.held_out_advantages(design, found, settings)
    sampled = sample_modes(found, settings, brief=rival.is_no_better(survey, advantage[1]))
    density = partial(likelihood.log_density, design)
    draws, influence = adjusted_draws(design, sampled, density, settings.rng("design"))
    draws |= totals.corrections(design, draws, settings.seed)
    evasion = counted(
        f"{_LABEL}: households",
        settings.progress,
        items=totals.evasion(design, draws),
        total=len(household_chunks(len(survey), len(draws["shift"]))),
    )
    overall = Totals(survey, evasion, placebo=design.placebo)
    error, rng = sampling_error(draws, influence), settings.rng("totals")
    extras = {
        "measures": overall.measures(error, rng),
        "influence": influence,
        "held_out_advantage": advantage[0],
        "advantage_over_normal": advantage[1],
    }
    if design.placebo is not None:
        extras["before_netting"] = overall.before_netting(error, rng)
    draws["evader_coefficient"] = draws["coefficient"] + draws["difference"]
    terms = {
        **program.outputs,
        **totals.TERMS,
        "evader_coefficient": program.outputs["coefficient"],
    }
    return survey_record(model, design, settings, sampled, draws, terms, extras)
