"""The steps of the hybrid."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data import simulate
from bayes_shadow.data.panel import Time
from bayes_shadow.errors import InputError
from bayes_shadow.estimators import other_signs
from bayes_shadow.estimators.base import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, Estimator, Example
from bayes_shadow.estimators.currency_demand.estimator import CurrencyDemand
from bayes_shadow.estimators.hybrid import likelihood
from bayes_shadow.estimators.hybrid.average_fit import AverageHybridFit, DynamicAverageHybridFit
from bayes_shadow.estimators.hybrid.design import HybridDesign, hybrid_design
from bayes_shadow.estimators.hybrid.first_stage import (
    anchor_on,
    mimic_stage,
    provisional_anchor,
    stage_on,
)
from bayes_shadow.estimators.hybrid.fit import DynamicHybridFit, HybridFit
from bayes_shadow.estimators.hybrid.maximum_likelihood import HybridEstimates
from bayes_shadow.estimators.hybrid.priors import stand_in_parameters
from bayes_shadow.estimators.hybrid.record import all_prior_rows, at_reference, hybrid_record
from bayes_shadow.estimators.hybrid.specification import HybridSpecification
from bayes_shadow.estimators.tanzi.estimator import Tanzi
from bayes_shadow.inference.compiler import compiled_meanwhile, is_lacking
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record

if TYPE_CHECKING:
    import pymc as pm

# `priors` and `build` need the first stage's posterior, and take no seed of their own.
_FIRST_STAGE = Settings(0, DRAWS, CHAINS, TUNE, TARGET_ACCEPT, progress=False)


class Hybrid(HybridSpecification, Estimator[HybridDesign, HybridFit]):
    __doc__ = HybridSpecification.__doc__
    _fit_class = HybridFit

    def maximum_likelihood(
        self, data: pd.DataFrame, unit: str | None = None, time: Time = None
    ) -> HybridEstimates:
        """Estimate the model by the paper's restricted maximum likelihood.

        The first stage's variances are taken as known. The model may have no direct effects or
        correlated errors, and its first stage may not be an average of `CurrencyDemand`.

        Parameters
        ----------
        data : DataFrame
            The data, with a row for each country and period.
        unit : str, optional
            The column of countries. Leave it out for a single country.
        time : str or list of str, optional
            The column of periods, or two columns such as ``["year", "quarter"]``.

        Returns
        -------
        HybridEstimates
            Point estimates with standard errors. Print it, or call `shadow` for the paths.
        """
        if self.direct:
            raise InputError(
                "Maximum likelihood follows Dybka and others (2017), whose model has no direct "
                "effects. Leave direct= out."
            )
        if self._keeps_first_stage:
            raise InputError(
                "Maximum likelihood is not available for a hybrid built on a ModelAverage. Give "
                "Hybrid the CurrencyDemand itself."
            )
        if self.correlated:
            raise InputError(
                "Maximum likelihood follows Dybka and others (2017), whose errors are "
                "uncorrelated. Leave correlated= out."
            )
        design = self._announced(data, unit, time)
        return HybridEstimates(self, mimic_stage(self, design, _FIRST_STAGE).anchor)

    @classmethod
    def _examples(cls) -> list[Example]:
        cda: Any = CurrencyDemand._examples()[0].model
        indicators = {"electricity": "+", "labour_participation": "-"}
        model = cls(cda, [*cda.determinants, *cda.payments], indicators)
        data = simulate.panel(4, 24, seed=0, latent_share=0.4)
        data.loc[5, "electricity"] = np.nan
        return [
            Example(example, data, "country", "quarter")
            for example in (model, model.replace(lags=1))
        ]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> HybridDesign:
        design = hybrid_design(self, table, unit, time)
        stand_in_parameters(self, design)
        return design

    def _generative(self, design: HybridDesign) -> "pm.Model":
        from bayes_shadow.estimators.hybrid.model import generative

        return generative(mimic_stage(self, design, _FIRST_STAGE))

    def _program(self, design: HybridDesign) -> Program:
        return likelihood.program(mimic_stage(self, design, _FIRST_STAGE))

    def _run(self, design: HybridDesign, settings: Settings) -> Record:
        with self._compiling_both_stages(design, settings):
            stage = mimic_stage(self, design, settings)
        return hybrid_record(self, stage, settings)

    def _with_other_signs(self, record: Record, design: HybridDesign, settings: Settings) -> Record:
        """Both stages take the other signs, the causes' own included."""
        if isinstance(self.cda, Estimator):
            equation: Any = design.cash or design.tanzi
            of_first = self.cda._with_other_signs(record.stages["cda"], equation, settings)
            record = replace(record, stages={"cda": of_first})
        fit = self._fit_of(record, design)
        first = None if fit.cda is None else fit.cda._other_signs
        if first is None and fit.cda is not None:
            return record

        def lifted(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
            # Something must still say which way is up.
            is_oriented = design.cash_indicator or any(self.indicators.values())
            switched = other_signs.switched(parameters, "cause", self._signs)
            return switched if is_oriented else dict(parameters)

        def run(brief: Settings) -> Record:
            stage = stage_on(self, anchor_on(self, design, first, brief))
            other = replace(stage.design, parameters=lifted(stage.design.parameters))
            return hybrid_record(self, replace(stage, design=other), brief, other_signs.LABEL)

        priors, slopes = fit._mimic_parameters, at_reference(record.draws)["cause"]
        binds = first is not fit.cda or other_signs.signs_bind(
            priors["cause"], lifted(priors)["cause"], slopes
        )
        return other_signs.with_other_signs(record, run if binds else None, "cause", settings)

    def _compiling_both_stages(
        self, design: HybridDesign, settings: Settings
    ) -> AbstractContextManager[None]:
        first: Any = design.cash or design.tanzi
        # Slopes by unit add a cause, which only the first stage's draws settle.
        if not isinstance(self.cda, CurrencyDemand | Tanzi) or self.cda.slopes != "common":
            return nullcontext()
        if not is_lacking(self.cda._program(first)):
            return nullcontext()
        program = likelihood.program(stage_on(self, provisional_anchor(design)))
        return compiled_meanwhile(program, "Hybrid", settings.progress)

    def _fit_of(self, record: Record, design: HybridDesign) -> HybridFit:
        if design.keeps_first_stage:
            return (DynamicAverageHybridFit if self.lags else AverageHybridFit)(
                self, record, design
            )
        return (DynamicHybridFit if self.lags else HybridFit)(self, record, design)

    def _prior_rows(self, design: HybridDesign) -> list[dict[str, Any]]:
        return all_prior_rows(mimic_stage(self, design, _FIRST_STAGE))

    def _prior_estimates(self, design: HybridDesign, draws: int, seed: int) -> np.ndarray:
        """The prior on the anchored variance ties the causes together, so it takes a sampler."""
        settings = replace(_FIRST_STAGE, seed=seed, draws=max(10, draws // CHAINS))
        record = hybrid_record(self, mimic_stage(self, design, settings), settings, observed=False)
        return self._fit_of(record, design)._draws("predictive")
