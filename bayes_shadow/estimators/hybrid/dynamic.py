"""The hybrid with a persistent latent error and autoregressive indicator errors.

The equations and the prior on var(eta_n) are the static hybrid's, with var(eps_n) now the
stationary variance of an autoregression. Excess cash then keeps the persistence that the first
stage found in it, instead of counting every period as fresh evidence.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.layout import layout
from bayes_shadow.estimators.state_space.system import Rows, Smoother


def system(lags: int, values: Mapping[str, Any], xp: Any) -> list[Rows]:
    series = values["series"]
    loading, fitted = values["loading"][series], values["x"] @ values["cause"]
    errors, rho = values["unit_error_variance"][values["cell"]], values["autocorrelation"][series]
    return [
        state_space.error_transitions(
            values, values["latent_variance"][values["state_unit"]], lags, xp
        ),
        state_space.observations(
            values, loading * fitted[values["observed_row"]], loading, errors, rho, xp
        ),
    ]


def smoother(design: HybridDesign, y: np.ndarray) -> Smoother:
    sample = design.sample
    placed = layout(sample, y, design.lags, autocorrelated=True, error_order=design.error_order)
    arrays = placed.arrays | {"x": sample.within(design.x)} | design.direct.by_observation(placed)
    return Smoother(partial(system, design.lags), arrays, placed)
