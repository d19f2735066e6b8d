"""A MIMIC whose latent variable persists (Gillman and Cziraky 2004, section 3.3).

    eta_t = phi_1 eta_(t-1) + ... + phi_p eta_(t-p) + gamma_0'x_t + ... + gamma_q'x_(t-q) + xi_t
    y_t   = a_n + lambda eta_t + delta x_t + error_t

`DynamicStructural` adds their equation for output growth (section 3.3.2):

    g_t = c_n + sum_(j=1..p) b_j g_(t-j) + sum_(j=0..p) effect_j eta_(t-j) + d'z_t + zeta_t

By default z holds the causes and their lags too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.errors import require_count
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.dynamic import likelihood, state_space
from bayes_shadow.estimators.dynamic.design import DynamicDesign, dynamic_design
from bayes_shadow.estimators.dynamic.fit import DynamicFit, StructuralFit
from bayes_shadow.estimators.dynamic.state_space import MOST_LAGS
from bayes_shadow.estimators.mimic.specification import along_its_ridge, shared_arguments
from bayes_shadow.estimators.mimic.structure import structure_of
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled


class DynamicMimic(Estimator[DynamicFit]):
    """An index of a shadow economy that persists, for one series or a panel.

    causes, indicators, direct, transforms, scale, priors: as for `Mimic`. An annual indicator can
        sit beside quarterly ones: leave its other quarters empty.
    lags: the order of the latent variable's autoregression.
    cause_lags: how many earlier periods of each cause also enter.
    autocorrelated: give each indicator's error an AR(1) coefficient.
    """

    _fit_class: Any = DynamicFit
    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    lags: int
    cause_lags: int
    autocorrelated: bool
    direct: Mapping[str, tuple[str, ...]]
    transforms: Mapping[str, tuple[str, ...]]
    scale: str
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        lags: int = 1,
        *,
        cause_lags: int = 0,
        autocorrelated: bool = False,
        direct: Mapping[str, Sequence[str]] | None = None,
        transforms: Mapping[str, Sequence[str]] | None = None,
        scale: str = "first_loading",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set_dynamic(
            shared_arguments(causes, indicators, direct, transforms, scale),
            lags,
            cause_lags,
            autocorrelated,
            priors,
        )

    def _set_dynamic(
        self, shared: dict[str, Any], lags: Any, cause_lags: Any, autocorrelated: Any, priors: Any
    ) -> None:
        self._set(
            **shared,
            lags=require_count("lags", lags, 1, MOST_LAGS),
            cause_lags=require_count("cause_lags", cause_lags, 0, MOST_LAGS),
            autocorrelated=arguments.flag("autocorrelated", autocorrelated),
            priors=arguments.prior_mapping(priors),
        )
        structure_of(self).require_identified()

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> DynamicDesign:
        return dynamic_design(self, table, unit, time)

    def _program(self, design: DynamicDesign) -> Program:
        return along_its_ridge(likelihood.program(design), design)

    def _run(self, design: DynamicDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "Dynamic MIMIC")
        draws, terms = state_space.with_persistence(sampled.values, program.outputs, self.lags)
        record = self._new_record(design, settings, sampled, design.parameters, draws, terms)
        flat = {name: pooled(values) for name, values in draws.items()}
        return replace(
            record,
            extras={"states": likelihood.smoother(design).states(flat, settings.rng("states"))},
        )

    def _prior_shadow(
        self, design: DynamicDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        rng, states = stream(seed, "prior"), design.layout.states
        values = {name: p.sample(rng, (draws,)) for name, p in design.parameters.items()}
        unknown = np.full((draws, len(states.unit)), np.nan)
        paths = likelihood.simulate(design, values, states, design.arrays, unknown, rng, noisy=True)
        return labelled(design.labels(), design.panel.within(paths[:, states.of_row].T).T, prob)


class DynamicStructural(DynamicMimic):
    """A dynamic MIMIC with the shadow economy's effect on output growth.

    growth: the column of output growth (or of output, with a transform).
    controls: columns that also act on growth; causes may be among them.
    direct_growth: let each cause and its lags act on growth directly too.
        Without that, as in the paper, such an effect passes for the shadow economy's.
    lags: the order of the latent variable, of growth, and of the effect of one on the other.
    The other arguments are those of `DynamicMimic`.
    """

    _fit_class = StructuralFit
    growth: str
    controls: tuple[str, ...]
    direct_growth: bool

    def __init__(
        self,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        growth: str,
        controls: Sequence[str] = (),
        lags: int = 4,
        *,
        direct_growth: bool = True,
        cause_lags: int = 0,
        autocorrelated: bool = False,
        direct: Mapping[str, Sequence[str]] | None = None,
        transforms: Mapping[str, Sequence[str]] | None = None,
        scale: str = "first_loading",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        own: dict[str, Any] = {
            "growth": arguments.column_name("growth", growth),
            "controls": arguments.column_names("controls", controls),
            "direct_growth": arguments.flag("direct_growth", direct_growth),
        }
        shared = shared_arguments(
            causes, indicators, direct, transforms, scale, [growth, *own["controls"]]
        )
        arguments.require_distinct([growth, *shared["indicators"], *own["controls"]])
        arguments.require_distinct([growth, *shared["causes"]])
        self._set_dynamic(shared | own, lags, cause_lags, autocorrelated, priors)
