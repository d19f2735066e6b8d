"""The steps of the switching regression."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import MEASURES
from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.steps import Steps
from bayes_shadow.estimators.surveys import adjusted_draws, survey_record
from bayes_shadow.estimators.switching import coordinates, likelihood, totals
from bayes_shadow.estimators.switching.design import switching_design
from bayes_shadow.estimators.switching.fit import SwitchingFit, SwitchingPosterior
from bayes_shadow.estimators.switching.one_regime import held_out_advantages, is_hopeless
from bayes_shadow.estimators.switching.specification import SwitchingSpecification
from bayes_shadow.inference.own_model import OwnModel
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.progress import counted
from bayes_shadow.inference.sampling import Settings, sample_modes, search
from bayes_shadow.results.drawn import Drawn
from bayes_shadow.results.own_record import named_draws
from bayes_shadow.results.record import Record, all_pooled, pooled
from bayes_shadow.results.survey_measures import Totals, household_chunks
from bayes_shadow.results.survey_posterior import sampling_error

# What the shares of income need from a user's own draws.
_DRAWN = (
    *("intercept", "coefficient", "shift", "difference"),
    *("selection_intercept", "selection", "error_variance"),
)
_LABEL = "Switching regression"


class SwitchingRegressionSteps(Steps[SurveyDesign]):
    model: "SwitchingRegression"
    classes = SwitchingPosterior, SwitchingFit

    def design(self, table: pd.DataFrame, unit: str | None, time: Time) -> SurveyDesign:
        return switching_design(self.model, table, unit, time)

    def program(self, design: SurveyDesign) -> Program:
        return coordinates.program(design)

    def record(self, design: SurveyDesign, settings: Settings) -> Record:
        return switching_record(self.model, design, settings)

    def estimates_at(
        self, design: SurveyDesign, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        evasion = totals.evasion(design, values, given_gap=False)
        return Totals(design.survey, evasion, placebo=design.placebo).measures()[:, 0]

    def drawn(
        self, draws: xr.Dataset, diverging: np.ndarray, design: SurveyDesign, own: OwnModel | None
    ) -> Drawn:
        """The model holds the paper's log gap; the shares of income are worked out here."""
        names = [*_DRAWN, *["correlation"] * ("correlation" in draws)]
        values = all_pooled({name: named_draws(draws, name) for name in names})
        households = [str(label) for label in design.index]
        values["log_odds"] = pooled(named_draws(draws, "log_odds", households))
        values |= totals.corrections(design, values, 0)
        hidden = Totals(design.survey, totals.evasion(design, values), placebo=design.placebo)
        shadow = (("chain", "draw", "measure"), hidden.measures().reshape(*diverging.shape, -1))
        draws = draws.drop_dims("measure", errors="ignore").assign(shadow=shadow)
        return super().drawn(draws.assign_coords(measure=list(MEASURES)), diverging, design, own)


class SwitchingRegression(SwitchingSpecification, Estimator[SwitchingFit]):
    __doc__ = SwitchingSpecification.__doc__
    _steps = SwitchingRegressionSteps


def switching_record(
    model: SwitchingSpecification, design: SurveyDesign, settings: Settings
) -> Record:
    program, survey = coordinates.program(design), design.survey
    optima = search(program, settings, _LABEL)
    advantage = held_out_advantages(design, optima, settings)
    sampled = sample_modes(optima, settings, brief=is_hopeless(survey, [*advantage]))
    density = partial(likelihood.log_density, design)
    draws, influence = adjusted_draws(design, sampled, density, settings.rng("design"))
    draws |= totals.corrections(design, draws, settings.seed)
    label, chunks = f"{_LABEL}: households", household_chunks(len(survey), len(draws["shift"]))
    hidden = totals.evasion(design, draws)
    evasion = counted(label, settings.progress, items=hidden, total=len(chunks))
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
    terms = {**program.outputs, **{k: v for k, v in totals.TERMS.items() if k in draws}}
    terms["evader_coefficient"] = terms["coefficient"]
    return survey_record(model, design, settings, sampled, draws, terms, extras)
