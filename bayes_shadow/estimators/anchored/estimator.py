"""The steps of the anchored model."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_shadow.data import simulate
from bayes_shadow.data.panel import Time
from bayes_shadow.estimators.anchored import likelihood
from bayes_shadow.estimators.anchored.design import AnchoredDesign, anchored_design
from bayes_shadow.estimators.anchored.fit import AnchoredFit
from bayes_shadow.estimators.anchored.paths import all_shares
from bayes_shadow.estimators.anchored.specification import AnchoredSpecification
from bayes_shadow.estimators.base import Estimator, Example
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, all_pooled, new_record

if TYPE_CHECKING:
    import pymc as pm


class Anchored(AnchoredSpecification, Estimator[AnchoredDesign, AnchoredFit]):
    __doc__ = AnchoredSpecification.__doc__
    _fit_class = AnchoredFit

    @classmethod
    def _examples(cls) -> list[Example]:
        data = simulate.panel(16, 8, seed=0)
        names = {"country": "unit", "quarter": "time", "true_shadow": "value"}
        benchmarks = data.iloc[:100:3].rename(columns=names).assign(sd=0.3)
        model = cls(benchmarks, ["tax_time", "unemployment"], ["electricity"])
        return [Example(model, data, "country", "quarter")]

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> AnchoredDesign:
        return anchored_design(self, table, unit, time)

    def _generative(self, design: AnchoredDesign) -> "pm.Model":
        from bayes_shadow.estimators.anchored.model import generative

        return generative(design)

    def _program(self, design: AnchoredDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: AnchoredDesign, settings: Settings) -> Record:
        program, rng = self._program(design), settings.rng("paths")
        sampled = sample(program, likelihood.sampler_settings(design, settings), "Anchored")
        record = new_record(self, design, settings, sampled, sampled.values, program.outputs)
        shares = all_shares(design, all_pooled(sampled.values), lambda path: path.logits(rng))
        return replace(record, paths=shares.reshape(*record.shape, -1))

    def _implied(
        self, design: AnchoredDesign, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        return all_shares(design, values, lambda path: path.logits(rng, anchored=False))
