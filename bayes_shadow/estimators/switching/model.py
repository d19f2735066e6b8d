"""Endogenous switching with unobserved separation (Lichard, Hanousek and Filer 2013).

    gap_i = log consumption_i - log reported income_i
    gap_i = X_i b_e + e_e   if Z_i d - e_s >= 0     (evading)
    gap_i = X_i b_n + e_n   otherwise               (reporting)

e_s is standard normal, with correlations rho_e and rho_n to the two errors. Nobody's regime is
observed. The regressors are centred, so the intercepts are the average household's, and evaders
are the regime with the larger mean gap because `shift`, the intercepts' difference, is positive.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import marked, period_cautions, read_survey
from bayes_shadow.errors import InputError
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.design import SurveyDesign, require_cross_section
from bayes_shadow.estimators.switching import coordinates, likelihood, rival, totals
from bayes_shadow.estimators.switching.fit import SwitchingFit
from bayes_shadow.estimators.switching.priors import switching_parameters
from bayes_shadow.inference.parameters import log_priors, prior_draws
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.progress import progress_bar
from bayes_shadow.inference.sampling import Settings, sample_modes, search, stream
from bayes_shadow.inference.sandwich import design_adjusted
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.survey_fit import sampling_error
from bayes_shadow.results.survey_measures import MEASURES, Totals, household_chunks


class SwitchingRegression(Estimator[SwitchingFit]):
    """Unreported income from a household survey, without saying beforehand who evades.

    consumption, income: columns of spending and of reported income.
    covariates: X, the columns that explain the gap between them; text columns are categorical.
    selection: the columns that Z adds to X, which affect only whether a household evades.
    weights, clusters, strata: the columns of survey weights, primary sampling units and strata.
    cannot_evade: a column that is 1 for households that cannot hide income, such as public
        employees. The estimate is net of what the model finds among them.
    endogenous: False fixes both correlations at zero.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = SwitchingFit
    consumption: str
    income: str
    covariates: tuple[str, ...]
    selection: tuple[str, ...]
    weights: str | None
    clusters: str | None
    strata: str | None
    cannot_evade: str | None
    endogenous: bool
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        consumption: str,
        income: str,
        covariates: Sequence[str],
        selection: Sequence[str] = (),
        weights: str | None = None,
        *,
        clusters: str | None = None,
        strata: str | None = None,
        cannot_evade: str | None = None,
        endogenous: bool = True,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            selection=arguments.column_names("selection", selection),
            weights=arguments.optional_column("weights", weights),
            clusters=arguments.optional_column("clusters", clusters),
            strata=arguments.optional_column("strata", strata),
            cannot_evade=arguments.optional_column("cannot_evade", cannot_evade),
            endogenous=arguments.flag("endogenous", endogenous),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        arguments.require_distinct([consumption, income, *self.covariates, *self.selection])
        if cannot_evade in (consumption, income, *self.covariates):
            raise InputError(
                f"cannot_evade={cannot_evade!r} also explains the gap, so its effect on the gap "
                "would hide its lack of evasion. Move it from covariates to selection."
            )

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> SurveyDesign:
        require_cross_section(unit, time)
        names = [*self.covariates, *self.selection]
        # The group must be free to differ from the rest, or the model would find the same in both.
        if self.cannot_evade and self.cannot_evade not in names:
            names.append(self.cannot_evade)
        survey = read_survey(
            table, self.consumption, self.income, names, self.weights, self.clusters, self.strata
        )
        cautions = period_cautions(survey, 0.3, 2.5)
        if len(names) == len(self.covariates):
            cautions.append(
                "selection is empty, so identification rests on functional form: on the errors "
                "being normal. Add columns that affect evasion but not the gap, such as the job."
            )
        covariates = survey.count(self.covariates)
        parameters = switching_parameters(survey, covariates, self.endogenous, self._priors)
        whom = "the households that cannot evade"
        placebo = marked(survey, self.cannot_evade, whom) if self.cannot_evade else None
        return SurveyDesign(table, survey, covariates, parameters, cautions, placebo)

    def _program(self, design: SurveyDesign) -> Program:
        return coordinates.program(design)

    def _run(self, design: SurveyDesign, settings: Settings) -> Record:
        program = self._program(design)
        survey, label = design.survey, "Switching regression"
        found = search(program, settings, label)
        advantage = rival.held_out_advantages(design, found, settings)
        one_regime = rival.is_no_better(survey, advantage[1])
        sampled = sample_modes(found, settings, brief=one_regime)
        modes = sampled.statistics["mode"]
        draws, influence = design_adjusted(
            {name: pooled(values) for name, values in sampled.values.items()},
            modes.ravel(),
            design.parameters,
            partial(likelihood.log_density, design),
            survey,
            settings.rng("design"),
        )
        draws["hiding_variance"] = totals.hiding_variance(draws, settings.rng("hiding"))
        draws["income_difference"] = totals.income_difference(design, draws, settings.rng("income"))
        evasion = progress_bar(
            f"{label}: households",
            settings.progress,
            iterable=totals.evasion(design, draws),
            total=len(household_chunks(len(survey), modes.size)),
        )
        overall = Totals(survey, evasion, placebo=design.placebo)
        error, rng = sampling_error(draws, influence), settings.rng("totals")
        extras = {
            "measures": overall.measures(error, rng).reshape(*modes.shape, -1),
            "influence": influence,
            "held_out_advantage": advantage[0],
            "advantage_over_normal": advantage[1],
        }
        if design.placebo is not None:
            extras["before_netting"] = overall.before_netting(error, rng)
        draws["evader_coefficient"] = draws["coefficient"] + draws["difference"]
        terms = {
            **program.outputs,
            "evader_coefficient": program.outputs["coefficient"],
            "hiding_variance": [""],
            "income_difference": totals.INCOME_TERMS,
        }
        by_chain = {name: values.reshape(*modes.shape, -1) for name, values in draws.items()}
        record = self._new_record(design, settings, sampled, design.parameters, by_chain, terms)
        if survey.has_design:
            extras |= {f"unadjusted_{name}": own for name, own in sampled.values.items()}
        return replace(
            record, extras=extras, log_prior=log_priors(design.parameters, sampled.values)
        )

    def _prior_shadow(
        self, design: SurveyDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        values = prior_draws(design.parameters, stream(seed, "prior"), draws)
        evasion = totals.evasion(design, values, given_gap=False)
        overall = Totals(design.survey, evasion, placebo=design.placebo).measures()
        return labelled({"measure": MEASURES}, overall[:, 0], prob)
