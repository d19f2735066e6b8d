"""The anchored model's default priors, on the logit of the share. None looks at the benchmarks."""

from typing import Any

import numpy as np
from scipy.special import logit

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.anchored.specification import AnchoredSpecification
from bayes_shadow.inference.parameters import SIGN_RANGE, Parameter, Term, variance_term
from bayes_shadow.inference.priors import Prior

_TYPICAL_SHARE = float(logit(0.15))
# The scale of each half-normal sd. At a share of 15%, 0.1 on the logit is 1.3 points.
_SDS = {
    "country_variance": 0.7,
    "drift_variance": 0.25,
    "source_variance": 0.2,
    "error_variance": 0.1,
}
# What all causes together, or all indicators, move the logit by for one sd.
_CAUSES_BETWEEN, _CAUSES_WITHIN = 1.0, 0.3
_WEIGHTS = {"level_weight": 0.3, "movement_weight": 0.15}


def anchored_parameters(
    model: AnchoredSpecification, panel: Panel, x: np.ndarray
) -> dict[str, Parameter]:
    """The defaults, before the user's priors take their place."""
    several = len(panel.units) > 1

    def slopes(name: str, signs: Any, sds: np.ndarray) -> Parameter:
        terms = (
            Term(term, Prior("Normal", mu=0, sigma=sd), SIGN_RANGE[sign], sign, step=sd / 4)
            for (term, sign), sd in zip(signs.items(), sds / np.sqrt(len(signs)), strict=True)
        )
        return Parameter(name, tuple(terms))

    level = Term("", Prior("Normal", mu=_TYPICAL_SHARE, sigma=1.5), start=_TYPICAL_SHARE, step=0.2)
    persistence = Term("", Prior("Beta", alpha=9, beta=1.5), (0, 1), start=0.85)
    parameters = [
        Parameter("intercept", (level,)),
        slopes(
            "cause", model.causes, (_CAUSES_BETWEEN if several else _CAUSES_WITHIN) / x.std(axis=0)
        ),
        *(
            slopes(name, model.indicators, np.full(len(model.indicators), sd))
            for name, sd in _WEIGHTS.items()
            if model.indicators
        ),
        *(
            Parameter(name, (variance_term("", sd**2 / 2, sd**2),), is_scale=True)
            for name, sd in _SDS.items()
        ),
        Parameter("persistence", (persistence,)),
    ]
    # One unit's own level is the intercept.
    between = () if several else ("country_variance", "level_weight")
    return {p.name: p for p in parameters if p.name not in between}
