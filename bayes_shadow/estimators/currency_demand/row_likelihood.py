"""The likelihood of the cash ratio row by row, for errors of any order and units' own effects.

A unit's unknowns are its fixed effect, with a flat prior, and its other effects over their prior
sds, which are standard normal. All are integrated out exactly.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_shadow.estimators.currency_demand import unit_effects
from bayes_shadow.estimators.currency_demand.design import CashDesign, all_slopes
from bayes_shadow.estimators.error_filter import error_filter, order_of
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.layout import sparsity
from bayes_shadow.inference.program import Values


def graph(tensors: Mapping[str, Any]) -> None:
    import pytensor.tensor as pt

    from bayes_shadow.inference.graph import output, pooled_variances

    variance = tensors["error_variance"][0]
    if "error_spread" in tensors:
        variance = output("unit_error_variance", pooled_variances(tensors))[tensors["owner"]]
    rho = tensors["autocorrelation"][tensors["root"]] if "autocorrelation" in tensors else 0.0
    higher = [tensors["partial_autocorrelation"][k] for k in range(order_of(tensors) - 1)]
    whitening = error_filter(tensors, [rho, *higher], variance)
    residual = tensors["cash"] - tensors["x"] @ all_slopes(tensors, pt)
    scale = pt.concatenate([pt.ones(1), unit_effects.scales(tensors)])
    columns = whitening.applied(tensors["own"]).T * scale
    blocks = [
        state_space.Rows(whitening.applied(residual), columns, whitening.variance),
        state_space.standard_normals(tensors["effect_zeros"], pt),
    ]
    state_space.add_likelihood(tensors, blocks)


def arrays(design: CashDesign) -> Values:
    panel, effects = design.panel, design.effects
    unknowns = np.arange(len(panel.units) * (1 + effects.count)).reshape(len(panel.units), -1)
    return {
        "cash": panel.within(design.cash),
        "x": panel.within(design.regressors),
        "own": np.vstack([np.ones(len(panel)), effects.columns.T]),
        "owner": panel.code,
        "root": panel.code * (design.errors == "panel_ar1"),
        "effect_zeros": np.zeros(unknowns[:, 1:].size),
        **effects.arrays,
        **design.filter_arrays(),
        **sparsity([unknowns[panel.code], unknowns[:, 1:].reshape(-1, 1)], unknowns.size),
    }
