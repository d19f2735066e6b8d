"""The classic MIMIC model (Breusch 2016, equations 1 and 2).

    eta_t = gamma'x_t + xi_t
    y_t   = a_n + lambda eta_t + delta x_t + error_t

Each unit has its own intercepts a_n. Nothing in the model gives eta a level or a unit of measure,
so the result is an index until it is calibrated.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.errors import InputError
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.mimic import likelihood, specification
from bayes_shadow.estimators.mimic.fit import MimicFit
from bayes_shadow.estimators.mimic.maximum_likelihood import MaximumLikelihood, classic_estimates
from bayes_shadow.estimators.mimic.specification import IndexDesign
from bayes_shadow.estimators.mimic.structure import structure_of
from bayes_shadow.inference.parameters import Parameter, correlation_terms, override
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record
from bayes_shadow.results.summaries import labelled


class Mimic(Estimator[MimicFit]):
    """An index of the shadow economy, from a cross-section (no `time`), a series or a panel.

    causes, indicators: lists of columns, or mappings from each to the sign that theory gives it.
        Indicators may have missing values.
    direct: for some indicators, the causes that also act on them directly.
    correlated: pairs of indicators whose errors are correlated; no indicator in two pairs.
    transforms: for some columns, steps among "log", "lag", "diff" and "growth", applied in order.
    scale: "first_loading" fixes the first loading at 1, or at -1 if its sign is "-";
        "unit_variance" fixes the latent error's variance at 1.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = MimicFit
    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    direct: Mapping[str, tuple[str, ...]]
    correlated: tuple[tuple[str, ...], ...]
    transforms: Mapping[str, tuple[str, ...]]
    scale: str
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        direct: Mapping[str, Sequence[str]] | None = None,
        *,
        correlated: Sequence[Sequence[str]] = (),
        transforms: Mapping[str, Sequence[str]] | None = None,
        scale: str = "first_loading",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        shared = specification.shared_arguments(causes, indicators, direct, transforms, scale)
        pairs = tuple(arguments.column_names("correlated", pair) for pair in correlated or ())
        named = [name for pair in pairs for name in pair]
        if len(set(named) & set(shared["indicators"])) != len(named) or any(
            len(p) != 2 for p in pairs
        ):
            raise InputError(
                "correlated takes pairs of indicators, as in [('cash', 'gdp')], with none in two "
                "pairs: that keeps their covariance positive definite."
            )
        self._set(**shared, correlated=pairs, priors=arguments.prior_mapping(priors))
        structure_of(self, pairs).require_identified()

    def maximum_likelihood(
        self,
        data: pd.DataFrame,
        unit: str | None = None,
        time: Time = None,
        *,
        restricted: bool = False,
    ) -> MaximumLikelihood:
        """What lavaan or Stata would report, from the rows that have every indicator.

        Variances may come out negative, unless `restricted` holds them at zero or above.
        """
        return classic_estimates(self._announced(data, unit, time), restricted)

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> IndexDesign:
        structure = structure_of(self, self.correlated)
        panel = specification.transformed_panel(
            self, table, unit, time, [*self.causes, *self.indicators]
        )
        x, y = specification.index_data(self, panel)
        parameters = specification.index_parameters(self, panel, x, y, structure)
        if self.correlated:
            terms = correlation_terms(structure.terms["error_correlation"])
            parameters.append(Parameter("error_correlation", terms))
        design = IndexDesign(
            table, unit, time, panel, [], x, y, structure, override(parameters, self._priors)
        )
        if design.from_covariance and self.transforms:
            raise InputError("A covariance matrix cannot be transformed. Remove transforms.")
        return design

    def _program(self, design: IndexDesign) -> Program:
        return specification.along_its_ridge(likelihood.program(design), design)

    def _run(self, design: IndexDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "MIMIC")
        return self._new_record(
            design, settings, sampled, design.parameters, sampled.values, program.outputs
        )

    def _prior_shadow(
        self, design: IndexDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng = stream(seed, "prior")
        values: Any = {name: p.sample(rng, (draws,)) for name, p in design.parameters.items()}
        fitted = values["cause"] @ design.panel.within(design.x).T
        index = rng.normal(fitted, np.sqrt(design.structure.latent_variance(values)))
        return labelled(design.labels(), index, prob)
