"""A MIMIC whose latent variable is the share of GDP itself, tied to sparse benchmarks.

    eta_nt              = a + gamma'x_nt + sum_k (l_k L_kn + m_k M_knt) + u_n + d_nt
    logit(benchmark_nt) = eta_nt + b_(n,source) + e_nt

eta is the logit of the share, u a country effect, d an AR(1) drift and b a source's lasting error.
L and M are the level and the movements that indicator k shows beyond the causes (signals.py). Their
weights are learnt from the benchmarks alone, so proxies that share a bias cannot outvote them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.data.panel import Time
from bayes_shadow.errors import InputError, is_number
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.anchored import likelihood
from bayes_shadow.estimators.anchored.design import AnchoredDesign, anchored_design
from bayes_shadow.estimators.anchored.fit import AnchoredFit
from bayes_shadow.estimators.anchored.paths import all_shares
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled


class Anchored(Estimator[AnchoredFit]):
    """The shadow economy of every unit and period, on the scale of direct measurements.

    benchmarks: a DataFrame of unit, time and value in percent of GDP, with optional sd and source.
    causes, indicators: lists of columns, or mappings from each to the sign that theory gives it.
        Indicators may be missing almost everywhere.
    transforms: "log" for the columns to be taken in logs.
    extrapolation: the relative sd of a cause's slope beyond the range that benchmarks cover.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = AnchoredFit
    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    transforms: Mapping[str, tuple[str, ...]]
    extrapolation: float
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        benchmarks: pd.DataFrame,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None] | None = None,
        *,
        transforms: Mapping[str, Sequence[str]] | None = None,
        extrapolation: float = 0.5,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        x = arguments.signed_columns("causes", causes, sign_needed=False)
        y = arguments.signed_columns("indicators", indicators, sign_needed=False)
        arguments.require_some("causes", x)
        arguments.require_distinct([*x, *y])
        limits.require_within(len(y), limits.INDICATORS, "indicators", "Use fewer.")
        if not is_number(extrapolation) or not 0 <= extrapolation <= 10:
            raise InputError(f"extrapolation={extrapolation!r}: give a number from 0 to 10.")
        self._set(
            benchmarks=benchmark_table(benchmarks, by_source=True),
            causes=x,
            indicators=y,
            transforms=arguments.lists_by_column(
                "transforms", transforms, [*x, *y], ["log"], "{'gdp_per_capita': 'log'}"
            ),
            extrapolation=float(extrapolation),
            priors=arguments.prior_mapping(priors),
        )

    @property
    def benchmarks(self) -> pd.DataFrame:
        return self._arguments["benchmarks"].copy()

    def _with(self, setting: Mapping[str, Any]) -> Self:
        """A setting that drops a column drops its transform too."""
        kept = [
            name
            for role in ("causes", "indicators")
            for name in setting.get(role, getattr(self, role)) or ()
        ]
        transforms = {name: steps for name, steps in self.transforms.items() if name in kept}
        return super()._with({"transforms": transforms, **setting})

    def _without_unit(self, unit: str) -> Self:
        table = self.benchmarks
        if "unit" not in table:
            return self
        others = [name != unit for name in spelt_as(list(table["unit"]), [unit])]
        return self.replace(benchmarks=table[others])

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> AnchoredDesign:
        return anchored_design(self, table, unit, time)

    def _program(self, design: AnchoredDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: AnchoredDesign, settings: Settings) -> Record:
        program, rng = self._program(design), settings.rng("paths")
        sampled = sample(program, likelihood.sampler_settings(design, settings), "Anchored")
        record = self._new_record(
            design, settings, sampled, design.parameters, sampled.values, program.outputs
        )
        flat = {name: pooled(values) for name, values in sampled.values.items()}
        shares = all_shares(design, flat, lambda path: path.logits(rng))
        return replace(record, paths=shares.reshape(*record.shape, -1))

    def _prior_shadow(
        self, design: AnchoredDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng = stream(seed, "prior")
        values = {name: p.sample(rng, (draws,)) for name, p in design.parameters.items()}
        shares = all_shares(design, values, lambda path: path.logits(rng, anchored=False))
        return labelled(design.labels(), shares, prob)
