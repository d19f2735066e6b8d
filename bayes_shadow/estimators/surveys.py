"""What the estimators for household surveys share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.data.survey import Group, Survey, read_survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.errors import InputError
from bayes_shadow.inference.parameters import log_priors
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import Sample, Settings
from bayes_shadow.inference.sandwich import LogDensity, design_adjusted
from bayes_shadow.results.record import Record, all_pooled, new_record
from bayes_shadow.specification import Specification


class SurveySpecification(Specification):
    consumption: str
    income: str
    covariates: tuple[str, ...]
    weights: str | None
    clusters: str | None
    strata: str | None

    def _survey(
        self,
        table: pd.DataFrame,
        unit: str | None,
        time: Time,
        names: Sequence[str],
        group: Group | None,
    ) -> Survey:
        if unit is not None or time is not None:
            raise InputError(
                "A household survey is one cross-section: leave out unit= and time=. For results "
                "by region or year, use fit.shadow(by=...)."
            )
        plan = self.weights, self.clusters, self.strata
        return read_survey(table, self.consumption, self.income, names, *plan, group)


def adjusted_draws(
    design: SurveyDesign, sampled: Sample, log_density: LogDensity, rng: np.random.Generator
) -> tuple[Values, np.ndarray]:
    """Pooled draws with the spread that the survey's design gives them, and their influence."""
    values, modes = all_pooled(sampled.values), sampled.statistics["mode"].ravel()
    return design_adjusted(values, modes, design.parameters, log_density, design.survey, rng)


def survey_record(
    model: SurveySpecification,
    design: SurveyDesign,
    settings: Settings,
    sampled: Sample,
    draws: Values,
    terms: Mapping[str, Sequence[str]],
    extras: Values,
) -> Record:
    """`draws`, and the measures among the `extras`, are pooled over chains."""
    shape = (settings.chains, settings.draws, -1)
    by_chain = {name: values.reshape(shape) for name, values in draws.items()}
    extras = extras | {"measures": extras["measures"].reshape(shape)}
    if design.survey.has_design:
        extras |= {f"unadjusted_{name}": own for name, own in sampled.values.items()}
    record = new_record(model, design, settings, sampled, by_chain, terms)
    return replace(record, extras=extras, log_prior=log_priors(design.parameters, sampled.values))
