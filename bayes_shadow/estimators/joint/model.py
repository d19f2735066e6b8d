"""Currency demand and MIMIC in one likelihood.

    shadow_nt = natural + b1'(x1_nt - best) + w b2'(x2_nt - best) + u_nt,     u autoregressive
    cash_nt   = a_n + shadow_nt + (1 - w) b2'x2_nt + b3'x3_nt + e_nt
    y_nt      = c_n + lambda shadow_nt + delta x_nt + error_nt

Cash is the indicator with loading one, which gives the scale; the distances from the best give the
level. So it needs no first stage and no outside benchmark.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.errors import InputError, require_count
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.currency_demand import unit_effects
from bayes_shadow.estimators.currency_demand.fit import as_stage
from bayes_shadow.estimators.currency_demand.model import CurrencyDemand
from bayes_shadow.estimators.currency_demand.priors import ASSUMED, other_signs
from bayes_shadow.estimators.dynamic import state_space
from bayes_shadow.estimators.dynamic.forecasting import PersistentError
from bayes_shadow.estimators.dynamic.state_space import MOST_LAGS
from bayes_shadow.estimators.joint import likelihood
from bayes_shadow.estimators.joint.design import JointDesign, joint_design
from bayes_shadow.estimators.joint.fit import JointFit
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled


class Joint(Estimator[JointFit]):
    """The shadow economy from cash and other indicators at once.

    cda: a CurrencyDemand. Its error structure and its trend apply to every indicator as well.
    indicators: a list of columns, or a mapping from each to its sign; values may be missing.
    direct: for some indicators, the determinants that also act on them directly.
    lags: the order of the latent error's autoregression.
    priors: a Prior for each `parameter` or `parameter[term]`, over and above those of `cda`.
    """

    _fit_class = JointFit
    cda: CurrencyDemand
    indicators: Mapping[str, str | None]
    direct: Mapping[str, tuple[str, ...]]
    lags: int
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        cda: CurrencyDemand,
        indicators: Sequence[str] | Mapping[str, str | None],
        *,
        direct: Mapping[str, Sequence[str]] | None = None,
        lags: int = 1,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        if not isinstance(cda, CurrencyDemand):
            raise InputError(
                "Joint takes a CurrencyDemand, not a fit or a table: it has one stage."
            )
        y = arguments.signed_columns("indicators", indicators, sign_needed=False)
        self._set(
            cda=cda,
            indicators=y,
            direct=arguments.direct_effects(direct, list(y), [*cda.determinants, *cda.payments]),
            lags=require_count("lags", lags, 1, MOST_LAGS),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("indicators", self.indicators)
        arguments.require_distinct(
            [cda.cash_ratio, *cda.determinants, *cda.payments, *cda.controls, *self.indicators]
        )

    def _with(self, setting: Mapping[str, Any]) -> Self:
        passed_on = {
            k: v
            for k, v in setting.items()
            if k in self.cda._arguments and k not in self._arguments
        }
        own = {key: value for key, value in setting.items() if key not in passed_on}
        return super()._with({"cda": self.cda._with(passed_on), **own})

    def _setting_names(self) -> list[str]:
        return list({**self._arguments, **self.cda._arguments})

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> JointDesign:
        return joint_design(self, self.cda._design(table, unit, time))

    def _program(self, design: JointDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: JointDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "Joint model")
        draws = self.cda._with_assumed(design, sampled.values, settings.rng("after sampling"))
        draws, terms = state_space.with_persistence(
            draws, {**dict.fromkeys(ASSUMED, ("",)), **program.outputs}, self.lags
        )
        flat = {name: pooled(values) for name, values in draws.items()}
        unknowns = likelihood.smoother(design).unknowns(flat, settings.rng("states"))
        states = unknowns[:, design.layout.state_column]
        scale = unit_effects.scales(flat | design.effects.arrays)[..., None, :]
        effects = unknowns[:, design.layout.effect_column] * scale
        own, of_own = design.effects.recorded(
            effects.reshape(settings.chains, settings.draws, *effects.shape[1:]),
            draws["coefficient"],
            design.panel.unit_names,
        )
        draws, terms = draws | own, terms | of_own
        record = self._new_record(design, settings, sampled, design.parameters, draws, terms)
        paths = pooled(design.shadow(draws))
        if design.noise:
            # The latent error holds what the noise hides of movements, but not of a unit's level.
            doubt = pooled(self.cda._paths(design, draws, settings.rng("noise"))) - paths
            paths += design.panel.means(doubt.T).T[:, design.panel.code]
        paths += states[:, design.layout.states.of_row]

        other = self._program(
            replace(design, parameters=other_signs(design.parameters, self.cda.signs))
        )
        excess = self.cda._excess_of(design, replace(other, thinning=1), settings)
        return replace(
            record,
            priors=self._prior_rows(design),
            paths=paths.reshape(*record.shape, -1),
            notes={**record.notes, "best": design.best.tolist()},
            extras={"states": states, "other_signs_excess": excess},
            # The checks need to know what cash says alone.
            stages={"cda": as_stage(self.cda._run(design.alone, settings), design.alone)},
        )

    def _prior_rows(self, design: JointDesign) -> list[dict[str, Any]]:
        return self.cda._prior_rows(design)

    def _prior_shadow(
        self, design: JointDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng = stream(seed, "prior")
        values = self.cda._prior_draws(design, draws, rng)
        states = np.empty((draws, len(design.layout.states.unit)))
        error = PersistentError(design.panel, states, values, values["latent_variance"], self.lags)
        return labelled(design.labels(), design.shadow(values) + error.fresh(rng), prob)
