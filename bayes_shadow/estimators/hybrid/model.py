"""The hybrid of currency demand and MIMIC (Dybka et al. 2017, section 3).

    eta_nt = mu_n + gamma'x_nt + eps_nt         var(eta_n) = gamma'Phi_n gamma + var(eps_n)
    y_nt   = lambda eta_nt + delta x_nt + error_nt

on deviations from unit means. The currency demand posterior of each unit's mean and variance is
the prior of mu_n and of gamma'Phi_n gamma (in the paper, var(eta_n)).

The indicators say nothing of the level or of the scale that all units share. So the MIMIC is
sampled at a reference scale, and each of its draws then takes its levels and its common scale from
one currency demand draw.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.errors import InputError, is_number, require_choice, require_count
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, Estimator
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit, as_stage
from bayes_shadow.estimators.currency_demand.model import CurrencyDemand
from bayes_shadow.estimators.dynamic.state_space import MOST_LAGS, with_persistence
from bayes_shadow.estimators.hybrid import dynamic, likelihood
from bayes_shadow.estimators.hybrid.anchor import Anchor, anchor_from_fit, anchor_from_table
from bayes_shadow.estimators.hybrid.design import HybridDesign, hybrid_design
from bayes_shadow.estimators.hybrid.dynamic_fit import DynamicHybridFit
from bayes_shadow.estimators.hybrid.fit import HybridFit
from bayes_shadow.estimators.hybrid.paths import (
    SCALE_POWERS,
    anchored,
    at_reference,
    hybrid_paths,
    rescaled,
)
from bayes_shadow.estimators.hybrid.published import published_table
from bayes_shadow.estimators.hybrid.restricted import restricted_estimates
from bayes_shadow.estimators.mimic.maximum_likelihood import MaximumLikelihood
from bayes_shadow.inference.parameters import prior_rows
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled

_OWN_PRIORS = (
    "cause",
    "loading",
    "error_variance",
    "error_spread",
    "latent_ratio",
    "latent_spread",
    "direct",
    "persistence",
    "partial_persistence",
)
# `priors` and `build` need the first stage's posterior, and take no seed of their own.
_FIRST_STAGE = Settings(0, DRAWS, CHAINS, TUNE, TARGET_ACCEPT, progress=False)


class Hybrid(Estimator[HybridFit]):
    """A MIMIC model whose level and scale come from currency demand.

    cda: a CurrencyDemand, a fit of one, or a table with the columns unit, mean and sd (each
        unit's average shadow economy, and its standard deviation over time).
    causes, indicators: lists of columns, or mappings from each to the sign that theory gives it.
    anchor: whether the first stage's variance is what the causes have "explained", or the "total"
        as in the paper. By default it is the first for currency demand, and the second for a table.
    direct: for some indicators, the causes that also act on them directly.
    cause_covariance: each unit's own covariance of the causes ("by_unit"), or the paper's "pooled".
    cash_indicator: the indicator that currency demand adds: "excess_cash", the paper's
        "cda_estimate", or None. A table adds none.
    prior_strength: multiplies the precision of the prior on the units' total variances. With the
        anchor "explained" only the common scale is anchored, exactly, so it changes little.
    lags: above zero, the latent error is autoregressive of this order, and so are the indicators'.
    priors: a Prior for each `parameter` or `parameter[term]` of the MIMIC stage.

    Priors on `cause` and `loading` hold at the reference scale, and `build` gives the MIMIC stage
    alone, at that scale. A fit multiplies each draw by the parameter `scale`.
    """

    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    anchor: str | None
    direct: Mapping[str, tuple[str, ...]]
    cause_covariance: str
    cash_indicator: str | None
    prior_strength: float
    lags: int
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        cda: CurrencyDemand | CurrencyDemandFit | pd.DataFrame,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        *,
        anchor: str | None = None,
        direct: Mapping[str, Sequence[str]] | None = None,
        cause_covariance: str = "by_unit",
        cash_indicator: str | None = "excess_cash",
        prior_strength: float = 1.0,
        lags: int = 0,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        cash_indicator = None if cash_indicator == "none" else cash_indicator
        require_choice("anchor", anchor, ("explained", "total", None))
        require_choice("cause_covariance", cause_covariance, ("by_unit", "pooled"))
        require_choice("cash_indicator", cash_indicator, ("excess_cash", "cda_estimate", None))
        if not is_number(prior_strength) or not 0.01 <= prior_strength <= 100:
            raise InputError(f"prior_strength={prior_strength!r}: give a number from 0.01 to 100.")
        if not isinstance(cda, CurrencyDemand | CurrencyDemandFit):
            cda = published_table(cda)
        x = arguments.signed_columns("causes", causes, sign_needed=False)
        y = arguments.signed_columns("indicators", indicators, sign_needed=False)
        self._set(
            cda=cda,
            causes=x,
            indicators=y,
            anchor=anchor,
            direct=arguments.direct_effects(direct, list(y), list(x)),
            cause_covariance=cause_covariance,
            cash_indicator=cash_indicator,
            prior_strength=float(prior_strength),
            lags=require_count("lags", lags, 0, MOST_LAGS),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("causes", self.causes)
        arguments.require_some("indicators", self.indicators)
        arguments.require_distinct([*self.causes, *self.indicators])
        for cause in x if isinstance(cda, pd.DataFrame) or not cash_indicator else ():
            if all(cause in self.direct.get(name, ()) for name in y):
                raise InputError(
                    f"{cause!r} acts directly on every indicator, so its effect on the shadow "
                    "economy is not identified. Remove one direct effect, or keep a cash indicator."
                )

    @property
    def _fit_class(self) -> Any:
        return DynamicHybridFit if self.lags else HybridFit

    @property
    def cda(self) -> Any:
        source = self._arguments["cda"]
        return source.copy() if isinstance(source, pd.DataFrame) else source

    def maximum_likelihood(
        self, data: pd.DataFrame, unit: str | None = None, time: Time = None
    ) -> MaximumLikelihood:
        """The paper's restricted likelihood, with the first stage's variances taken as known."""
        if self.direct:
            raise InputError("The paper's likelihood has no direct effects. Leave direct= out.")
        design = self._announced(data, unit, time)
        anchor, names = self._anchor(design, _FIRST_STAGE), list(self.indicators)
        sd = np.median(anchor.sd, axis=0) if design.published is None else design.published[:, 1]
        loadings = [design.cash_indicator, *names] if design.cash_indicator else names
        return restricted_estimates(
            design.sample,
            design.x[:, : len(self.causes)],
            anchor.indicators,
            sd**2,
            self.cause_covariance == "pooled",
            {"cause": list(self.causes), "loading": loadings},
            -1.0 if self.indicators.get(loadings[0]) == "-" else 1.0,
        )

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> HybridDesign:
        return hybrid_design(self, table, unit, time)

    def _with(self, setting: Mapping[str, Any]) -> Self:
        source = self.cda
        if isinstance(source, pd.DataFrame):
            return super()._with(setting)
        cda = source.model if isinstance(source, CurrencyDemandFit) else source

        def is_own(key: str) -> bool:
            name, _, term = key.partition("[")
            if name in ("autocorrelation", "partial_autocorrelation"):
                return term[:-1].partition(", lag ")[0] in (*self.indicators, self.cash_indicator)
            return key in self._arguments or (name in _OWN_PRIORS and term != f"{cda.cash_ratio}]")

        passed_on = {key: value for key, value in setting.items() if not is_own(key)}
        own = {key: value for key, value in setting.items() if is_own(key)}
        for key in passed_on.keys() - cda._arguments.keys():
            if not isinstance(passed_on[key], Prior):
                own[key] = passed_on.pop(key)
        return super()._with({"cda": cda._with(passed_on) if passed_on else source, **own})

    def _setting_names(self) -> list[str]:
        return [*self._arguments, *list(inspect.signature(CurrencyDemand).parameters)[:-1]]

    def _anchor(self, design: HybridDesign, settings: Settings) -> Anchor:
        if design.cash is None:
            return anchor_from_table(design, settings)
        cda = self.cda
        if isinstance(cda, CurrencyDemand):
            cda = CurrencyDemandFit(
                cda, as_stage(cda._run(design.cash, settings), design.cash), design.cash
            )
        return anchor_from_fit(design, cda, settings)

    def _program(self, design: HybridDesign) -> Program:
        return likelihood.program(self, self._anchor(design, _FIRST_STAGE))

    def _run(self, design: HybridDesign, settings: Settings, *, observed: bool = True) -> Record:
        anchor = self._anchor(design, settings)
        design, program = anchor.design, likelihood.program(self, anchor, observed=observed)
        sampled = sample(program, settings, "Hybrid")
        draws = rescaled(sampled.values, anchor)
        own = {
            name: values for name, values in at_reference(draws).items() if name in sampled.values
        }
        record = self._new_record(
            design, settings, sampled, program.parameters, own, program.outputs
        )
        terms = record.terms
        if self.lags:
            draws, terms = with_persistence(draws, terms, self.lags)
        terms = {**terms, "scale": [""], "level": design.sample.unit_names}
        variance_prior = likelihood.variance_log_prior(
            program.arrays, anchored(sampled.values, design.anchor)
        )
        log_prior = {**record.log_prior, f"{design.anchor}_variance": variance_prior[..., None]}
        prior_terms = {**record.prior_terms, f"{design.anchor}_variance": [""]}
        first = anchor.first_stage
        record = replace(
            record,
            **_side_by_side("draws", "terms", first.draws, first.terms, draws, terms),
            **_side_by_side(
                "log_prior",
                "prior_terms",
                first.log_prior,
                first.prior_terms,
                log_prior,
                prior_terms,
            ),
            priors=_all_prior_rows(anchor, program),
            extras={"indicators": anchor.indicators, "first_stage_draw": anchor.picked},
            stages={}
            if anchor.cda is None
            else {"cda": as_stage(anchor.cda._record, anchor.cda._design)},
        )
        flat = {name: pooled(values) for name, values in draws.items()}
        rng = settings.rng("posterior")
        kind = "fitted" if self.lags else "posterior"
        paths = hybrid_paths(design, flat, anchor.indicators, anchor.paths(), kind, rng)
        extras = dict(record.extras)
        if design.own_slopes is not None:
            extras["own_slopes"] = design.own_slopes
        if self.lags:
            smoother = dynamic.smoother(design, anchor.indicators)
            extras["states"] = smoother.states(flat, rng)
            errors = extras["states"][:, smoother.layout.states.of_row]
            in_level = design.anchor == "total"
            paths[:, design.rows] += design.sample.within(errors.T).T if in_level else errors
        return replace(record, paths=paths.reshape(*record.shape, -1), extras=extras)

    def _prior_rows(self, design: HybridDesign) -> list[dict[str, Any]]:
        anchor = self._anchor(design, _FIRST_STAGE)
        return _all_prior_rows(anchor, likelihood.program(self, anchor))

    def _prior_shadow(
        self, design: HybridDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        settings = replace(_FIRST_STAGE, seed=seed, draws=max(10, draws // CHAINS))
        fit = self._fit_class(self, self._run(design, settings, observed=False), design)
        return labelled(design.panel.labels(), fit._draws("predictive"), prob)


def _all_prior_rows(anchor: Anchor, program: Program) -> list[dict[str, Any]]:
    handed_on = anchor.prior_rows()
    own = [
        {
            **row,
            "prior": row["prior"] + " at the reference scale" * (row["parameter"] in SCALE_POWERS),
        }
        for row in prior_rows(program.parameters)
    ]
    return anchor.first_stage.priors + handed_on + own


def _side_by_side(
    values_field: str,
    terms_field: str,
    first: Any,
    first_terms: Any,
    second: Any,
    second_terms: Any,
) -> dict[str, Any]:
    """Both stages' arrays under one set of names; where both have a name, the terms are joined."""
    values, terms = dict(first), dict(first_terms)
    for name, array in second.items():
        values[name] = np.concatenate([values[name], array], axis=-1) if name in values else array
        terms[name] = [*terms.get(name, []), *second_terms[name]]
    return {values_field: values, terms_field: terms}
