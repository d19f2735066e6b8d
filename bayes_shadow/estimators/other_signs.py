"""A second, brief fit with the declared signs lifted, or imposed if they were free.

A fit keeps it, so that every figure can be given under both signs without sampling again.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayes_shadow.inference.diagnostics import r_hat
from bayes_shadow.inference.parameters import REAL, SIGN_RANGE, Parameter, Term
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record, pooled

LABEL = "Sign assumption"
# A cut this far from the mean moves it by less than a hundredth of its sd.
_FAR_SDS = 3.0
_BRIEF_DRAWS, _TRIAL_DRAWS, _STUCK_R_HAT = 500, 200, 1.1


def switched(parameters: Mapping[str, Parameter], name: str, signs: str) -> dict[str, Parameter]:
    """The priors, with the constraints on `name` lifted, or imposed if `signs` is "free"."""

    def switch(term: Term) -> Term:
        if term.sign is None:
            return term
        other = replace(term, allowed=REAL if signs == "constrained" else SIGN_RANGE[term.sign])
        lower, upper = other.density.support
        one_sided = signs == "constrained" and (lower >= 0 or upper <= 0)
        if one_sided or other.density.mass < 1e-6:
            size = float(np.abs(term.density.quantile([0.32, 0.68])).max())
            return replace(other, prior=Prior("Normal", mu=0, sigma=size))
        return other

    terms = tuple(map(switch, parameters[name].terms))
    return {**parameters, name: replace(parameters[name], terms=terms)}


def signs_bind(as_fitted: Parameter, other: Parameter, draws: np.ndarray) -> bool:
    """Not if the two priors differ only by a cut that lies far from the `draws`."""
    slopes = pooled(draws)
    return any(
        (first.prior, first.density.flip) != (second.prior, second.density.flip)
        or mean * (1 if first.sign == "+" else -1) <= _FAR_SDS * sd
        for first, second, mean, sd in zip(
            as_fitted.terms, other.terms, slopes.mean(axis=0), slopes.std(axis=0), strict=True
        )
        if first.sign
    )


def with_other_signs(
    record: Record, run: Callable[[Settings], Record] | None, name: str, settings: Settings
) -> Record:
    """`run` fits the model with the other signs on `name`; None says that they do not bind."""
    if run is None:
        return replace(record, notes=record.notes | {"signs_bind": False})
    # The warm-up stays whole: after a shorter one, a chain can be left unable to move.
    other = run(replace(settings, draws=min(settings.draws, _BRIEF_DRAWS), chains=2))
    if settings.draws > _TRIAL_DRAWS and np.nanmax(r_hat(other.draws[name])) > _STUCK_R_HAT:
        other = run(replace(settings, chains=max(settings.chains, 4)))
    return replace(record, other_signs=_without_data(other))


def _without_data(record: Record) -> Record:
    stages = {name: _without_data(stage) for name, stage in record.stages.items()}
    return replace(record, data=record.data.iloc[:0, :0], stages=stages, other_signs=None)
