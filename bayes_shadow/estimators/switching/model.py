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

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import period_cautions, read_survey
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.design import SurveyDesign, require_cross_section
from bayes_shadow.estimators.switching import likelihood, rival
from bayes_shadow.estimators.switching.fit import SwitchingFit
from bayes_shadow.estimators.switching.priors import switching_parameters
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.survey_fit import MEASURES, measures


class SwitchingRegression(Estimator[SwitchingFit]):
    """Unreported income from a household survey, without saying beforehand who evades.

    consumption, income: columns of spending and of reported income.
    covariates: X, the columns that explain the gap between them; text columns are categorical.
    selection: the columns that Z adds to X, which affect only whether a household evades.
    weights: the column of survey weights.
    endogenous: False fixes both correlations at zero.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = SwitchingFit
    consumption: str
    income: str
    covariates: tuple[str, ...]
    selection: tuple[str, ...]
    weights: str | None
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
        endogenous: bool = True,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            selection=arguments.column_names("selection", selection),
            weights=None if weights is None else arguments.column_name("weights", weights),
            endogenous=arguments.flag("endogenous", endogenous),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        arguments.require_distinct([consumption, income, *self.covariates, *self.selection])

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> SurveyDesign:
        require_cross_section(unit, time)
        names = [*self.covariates, *self.selection]
        survey = read_survey(table, self.consumption, self.income, names, self.weights)
        cautions = period_cautions(survey, 0.3, 2.5)
        if not self.selection:
            cautions.append(
                "selection is empty, so identification rests on functional form: on the errors "
                "being normal. Add columns that affect evasion but not the gap, such as the job."
            )
        covariates = survey.count(self.covariates)
        parameters = switching_parameters(survey, covariates, self.endogenous, self._priors)
        return SurveyDesign(table, survey, covariates, parameters, cautions)

    def _program(self, design: SurveyDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: SurveyDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "Switching regression")
        draws = {
            **sampled.values,
            "evader_coefficient": sampled.values["coefficient"] + sampled.values["difference"],
        }
        terms = {**program.outputs, "evader_coefficient": program.outputs["coefficient"]}
        record = self._new_record(design, settings, sampled, design.parameters, draws, terms)
        evasion = likelihood.evasion(design, {name: pooled(v) for name, v in draws.items()})
        overall = measures(design.survey, evasion, np.zeros(design.rows_used, dtype=int))
        extras = {
            "measures": overall.reshape(*record.shape, -1),
            "held_out_advantage": rival.held_out_advantage(design, program, sampled, settings),
        }
        return replace(record, extras=extras)

    def _prior_shadow(
        self, design: SurveyDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng = stream(seed, "prior")
        values = {name: p.sample(rng, (draws,)) for name, p in design.parameters.items()}
        evasion = likelihood.evasion(design, values, given_gap=False)
        overall = measures(design.survey, evasion, np.zeros(design.rows_used, dtype=int))
        return labelled({"measure": MEASURES}, overall[:, 0], prob)
