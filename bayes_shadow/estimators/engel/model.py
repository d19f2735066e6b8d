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

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import period_cautions, read_survey
from bayes_shadow.errors import InputError
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.design import SurveyDesign, require_cross_section
from bayes_shadow.estimators.engel import likelihood
from bayes_shadow.estimators.engel.fit import EngelFit
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.survey_fit import MEASURES, measures

_LEAST_IN_GROUP = 10


class EngelCurve(Estimator[EngelFit]):
    """Unreported income on the assumption that only the self-employed hide any.

    consumption, income: columns of spending (classically on food) and of reported income.
    covariates: columns that shift the Engel curve; text columns are categorical.
    self_employed: a column that is 1 for the group under suspicion and 0 for the rest.
    instruments: columns that predict permanent income, but not consumption beyond that.
    weights: the column of survey weights.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = EngelFit
    consumption: str
    income: str
    covariates: tuple[str, ...]
    self_employed: str
    instruments: tuple[str, ...]
    weights: str | None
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
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            self_employed=arguments.column_name("self_employed", self_employed),
            instruments=arguments.column_names("instruments", instruments),
            weights=None if weights is None else arguments.column_name("weights", weights),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        arguments.require_distinct([consumption, income, *self._regressors])

    @property
    def _regressors(self) -> list[str]:
        return [*self.covariates, self.self_employed, *self.instruments]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> SurveyDesign:
        require_cross_section(unit, time)
        survey = read_survey(table, self.consumption, self.income, self._regressors, self.weights)
        group = columns.numbers(survey.table, self.self_employed)
        if set(group) != {0, 1} or min(group.sum(), (1 - group).sum()) < _LEAST_IN_GROUP:
            raise InputError(
                f"Column {self.self_employed!r} must be 1 for the self-employed and 0 for the "
                f"rest, with at least {_LEAST_IN_GROUP} usable households of each."
            )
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
        draws = sampled.values
        record = self._new_record(
            design, settings, sampled, design.parameters, draws, program.outputs
        )
        overall = _overall(design, {name: pooled(values) for name, values in draws.items()})
        return replace(record, extras={"measures": overall.reshape(*record.shape, -1)})

    def _prior_shadow(
        self, design: SurveyDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng = stream(seed, "prior")
        values = {name: p.sample(rng, (draws,)) for name, p in design.parameters.items()}
        return labelled({"measure": MEASURES}, _overall(design, values), prob)


def _overall(design: SurveyDesign, draws: Values) -> np.ndarray:
    everyone = np.zeros(design.rows_used, dtype=int)
    return measures(design.survey, likelihood.evasion(design, draws), everyone)[:, 0]
