"""The Engel-curve estimator of Pissarides and Weber (1989).

    log consumption_i = a + X_i b + elasticity log income_i + shift S_i + feedback_S v_i + e_i
    log income_i      = c + X_i p + instruments_i q + d S_i + v_i

S marks the self-employed, who alone are assumed to under-report. At equal reported income they
spend `shift` more, so their true income is exp(shift / elasticity) times what they report.
Consumption follows permanent income, so income's own error v biases the elasticity towards zero.
With instruments, the term in v removes that bias; without them it is left out. Both errors'
variances differ by group.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import marked, period_cautions, read_survey
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.design import SurveyDesign, require_cross_section
from bayes_shadow.estimators.engel import likelihood, totals
from bayes_shadow.estimators.engel.fit import EngelFit
from bayes_shadow.inference.parameters import log_priors, prior_draws
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.inference.sandwich import design_adjusted
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.survey_fit import sampling_error
from bayes_shadow.results.survey_measures import MEASURES, Totals


class EngelCurve(Estimator[EngelFit]):
    """Unreported income on the assumption that only the self-employed hide any.

    consumption, income: columns of spending (classically on food) and of reported income.
    covariates: columns that shift the Engel curve; text columns are categorical.
    self_employed: a column that is 1 for the group under suspicion and 0 for the rest.
    instruments: columns that predict permanent income, but not consumption beyond that.
    weights, clusters, strata: the columns of survey weights, primary sampling units and strata.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = EngelFit
    consumption: str
    income: str
    covariates: tuple[str, ...]
    self_employed: str
    instruments: tuple[str, ...]
    weights: str | None
    clusters: str | None
    strata: str | None
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        consumption: str,
        income: str,
        covariates: Sequence[str],
        self_employed: str,
        instruments: Sequence[str] = (),
        weights: str | None = None,
        *,
        clusters: str | None = None,
        strata: str | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            self_employed=arguments.column_name("self_employed", self_employed),
            instruments=arguments.column_names("instruments", instruments),
            weights=arguments.optional_column("weights", weights),
            clusters=arguments.optional_column("clusters", clusters),
            strata=arguments.optional_column("strata", strata),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        arguments.require_distinct([consumption, income, *self._regressors])

    @property
    def _regressors(self) -> list[str]:
        return [*self.covariates, self.self_employed, *self.instruments]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> SurveyDesign:
        require_cross_section(unit, time)
        survey = read_survey(
            table,
            self.consumption,
            self.income,
            self._regressors,
            self.weights,
            self.clusters,
            self.strata,
        )
        marked(survey, self.self_employed, "the self-employed")
        cautions = period_cautions(survey, 0.06, 2.5)
        if not self.instruments:
            cautions.append(
                "instruments is empty, so transitory income biases the elasticity down and the "
                "estimate away from zero. Add columns that predict permanent income, such as "
                "education."
            )
        covariates = survey.count(self.covariates)
        parameters = likelihood.engel_parameters(survey, covariates, self._priors)
        return SurveyDesign(table, survey, covariates, parameters, cautions)

    def _program(self, design: SurveyDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: SurveyDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "Engel curve")
        survey, rng, modes = design.survey, settings.rng("design"), sampled.statistics["mode"]
        draws, influence = design_adjusted(
            {name: pooled(values) for name, values in sampled.values.items()},
            modes.ravel(),
            design.parameters,
            partial(likelihood.log_density, design),
            survey,
            rng,
        )
        in_sample, pulls = totals.log_total_multiplier(design, draws)
        error = sampling_error(draws, influence)
        log_total, of_total = error.added(
            in_sample, survey.plan.root(pulls), survey.plan.freedom, rng
        )
        draws["total_multiplier"] = np.exp(log_total)
        draws["mean_log_ratio"] = totals.mean_log_ratio(draws, log_total, rng)
        of_ratio = (influence[:, :1] + of_total) / 2
        influence = np.hstack([influence, of_total * np.exp(log_total).mean(), of_ratio])
        error = sampling_error(draws, influence)
        overall = Totals(survey, totals.evasion(design, draws)).measures(
            error, settings.rng("totals")
        )
        terms = {**program.outputs, "total_multiplier": [""], "mean_log_ratio": [""]}
        by_chain = {name: values.reshape(*modes.shape, -1) for name, values in draws.items()}
        record = self._new_record(design, settings, sampled, design.parameters, by_chain, terms)
        extras = {"measures": overall.reshape(*modes.shape, -1), "influence": influence}
        if survey.has_design:
            extras |= {f"unadjusted_{name}": own for name, own in sampled.values.items()}
        return replace(
            record, extras=extras, log_prior=log_priors(design.parameters, sampled.values)
        )

    def _prior_shadow(
        self, design: SurveyDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng = stream(seed, "prior")
        values = prior_draws(design.parameters, rng, draws)
        log_total = values["log_multiplier"] - 0.5 * np.diff(values["income_error_variance"])
        values["total_multiplier"] = np.exp(log_total)
        values["mean_log_ratio"] = totals.mean_log_ratio(values, log_total, rng)
        overall = Totals(design.survey, totals.evasion(design, values)).measures()
        return labelled({"measure": MEASURES}, overall[:, 0], prob)
