"""The anchored model's default priors. None looks at the benchmarks' values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayes_shadow.data.concepts import PARTS, RARE_SCOPES, SCOPES
from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.anchored.specification import AnchoredSpecification
from bayes_shadow.inference.parameters import (
    POSITIVE,
    SIGN_RANGE,
    Parameter,
    Term,
    normal_terms,
    variance_term,
)
from bayes_shadow.inference.priors import Prior

# The parameters that multiply the regressors, in their order.
SLOPES = ("intercept", "cause", "movement", "level_weight", "movement_weight")
_TYPICAL_SHARE, TYPICAL_PART = 0.15, 0.1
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
# Slopes between countries say little of changes within one, so those get half the prior sd.
_MOVEMENT_SHRINKAGE = 0.5
# Of heavy-tailed country effects. They can range from very heavy tails to nearly normal ones.
_FREEDOM = Term("", Prior("Gamma", alpha=2, beta=0.1), (3, np.inf), start=15, step=5)


def intercept_near(share: float) -> Parameter:
    centre = float(logit(share))
    level = Term("", Prior("Normal", mu=centre, sigma=1.5), start=centre, step=0.2)
    return Parameter("intercept", (level,))


def error_parameters() -> dict[str, Parameter]:
    """The default priors of the country effects, the drift and the benchmarks' errors."""
    persistence = Term("", Prior("Beta", alpha=9, beta=1.5), (0, 1), start=0.85)
    return {
        name: Parameter(name, (variance_term("", sd**2 / 2, sd**2),), is_scale=True)
        for name, sd in _SDS.items()
    } | {"persistence": Parameter("persistence", (persistence,))}


def default_parameters(
    model: AnchoredSpecification, panel: Panel, x: np.ndarray
) -> list[Parameter]:
    """The defaults, before the user's priors take their place."""
    several, has_concepts = len(panel.units) > 1, "concept" in model.benchmarks

    def slopes(name: str, signs: Any, sds: np.ndarray) -> Parameter:
        terms = (
            Term(term, Prior("Normal", mu=0, sigma=sd), SIGN_RANGE[sign], sign, step=sd / 4)
            for (term, sign), sd in zip(signs.items(), sds / np.sqrt(len(signs)), strict=True)
        )
        return Parameter(name, tuple(terms))

    intercept = intercept_near(TYPICAL_PART if has_concepts else _TYPICAL_SHARE)
    of_causes = (_CAUSES_BETWEEN if several else _CAUSES_WITHIN) / x.std(axis=0)
    parameters = [intercept, slopes("cause", model.causes, of_causes)]
    if signs := model.indicators:
        parameters += [slopes(k, signs, np.full(len(signs), sd)) for k, sd in _WEIGHTS.items()]
    parameters += error_parameters().values()
    # One unit's own level is the intercept.
    between = () if several else ("country_variance", "level_weight")
    single = {p.name: p for p in parameters if p.name not in between}
    if not has_concepts:
        return list(single.values())
    if several:
        sds = _MOVEMENT_SHRINKAGE / np.sqrt(x.shape[1]) / x.std(axis=0)
        single["movement"] = Parameter("movement", normal_terms(list(model.causes), sds, 2))
        if model.heavy_tails:
            single["degrees_of_freedom"] = Parameter("degrees_of_freedom", (_FREEDOM,))
    return for_both_parts(single, model.benchmarks)


def for_both_parts(single: dict[str, Parameter], benchmarks: pd.DataFrame) -> list[Parameter]:
    """The parameters of a model of one concept, repeated where each part has its own."""
    # No office measures hidden output exactly, though one source a country cannot show that.
    lasting = Term("", Prior("Gamma", alpha=5, beta=125), POSITIVE, start=0.04, step=0.02)
    single = single | {"source_variance": Parameter("source_variance", (lasting,), is_scale=True)}

    def for_each_part(parameter: Parameter) -> Parameter:
        terms = (
            replace(term, name=f"{part}: {term.name}".removesuffix(": "))
            for part in PARTS
            for term in parameter.terms
        )
        return replace(parameter, terms=tuple(terms))

    sampled = [name for name in (*SLOPES, "country_variance", "drift_variance") if name in single]
    absent = set(RARE_SCOPES) - set(benchmarks["concept"])
    gaps = tuple(
        Term(name, Prior("Normal", mu=scope.gap, sigma=sd), start=scope.gap, step=sd)
        for name, scope in SCOPES.items()
        if (sd := scope.gap_sd) and name not in absent
    )
    shared = [parameter for name, parameter in single.items() if name not in sampled]
    doubled = [for_each_part(single[name]) for name in sampled]
    return [*doubled, *shared, Parameter("scope_gap", gaps)]
