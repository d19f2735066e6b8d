"""A design's priors as plain PyMC distributions. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shadow.inference.density import KERNELS, Density
from bayes_shadow.inference.parameters import Parameter, Term


class Priors:
    """`prior(name)` adds that parameter to the model in context, once, and returns it.

    It is a scalar if its one term has no name, and else has the dimension `name_term`. Terms whose
    priors differ in family or sign are separate variables, which a Deterministic joins.
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._parameters = parameters

    def __contains__(self, name: str) -> bool:
        return name in self._parameters

    def terms(self, name: str) -> list[str]:
        return self._parameters[name].names

    def __call__(self, name: str) -> Any:
        model = pm.modelcontext(None)
        if name not in model.named_vars:
            self._declare(self._parameters[name])
        return model[name]

    def _declare(self, parameter: Parameter) -> None:
        groups: dict[tuple[Any, ...], list[Term]] = {}
        for term, pooled in zip(parameter.terms, parameter.spreads, strict=True):
            own = term.density
            kind = own.kernel, own.flip, *map(np.sign, _cuts(own)), *np.isinf(_cuts(own)), pooled
            groups.setdefault(kind, []).append(term)
        name, parts = parameter.name, []
        for number, ((_, flip, *_, pooled), terms) in enumerate(groups.items()):
            if len(groups) == 1 and flip > 0 and not pooled:
                _variable(name, terms)
                return
            spread = self(pooled) if pooled else 1.0
            is_main = pooled and (pooled == parameter.spread or len(groups) == 1)
            label = f"{name}_{'unscaled' if is_main else f'part{number + 1}'}"
            parts.append(pt.atleast_1d(flip * spread * _variable(label, terms)))
        declared = [term.name for terms in groups.values() for term in terms]
        joined = pt.concatenate(parts)[[declared.index(term) for term in parameter.names]]
        dims = _dims(name, parameter.names)
        pm.Deterministic(name, joined if dims else joined[0], dims=dims)


def _dims(name: str, terms: list[str]) -> str | None:
    if terms == [""]:
        return None
    pm.modelcontext(None).add_coord(f"{name}_term", terms)
    return f"{name}_term"


def _cuts(density: Density) -> tuple[float, float]:
    """The bounds that lie inside the kernel's own range; the others are infinite."""
    least, most = Density(density.kernel, density.arguments).quantile([0, 1])
    return (
        density.low if density.low > least else -np.inf,
        density.high if density.high < most else np.inf,
    )


def _variable(name: str, terms: list[Term]) -> Any:
    dims, kernel = _dims(name, [term.name for term in terms]), terms[0].density.kernel
    numbers = np.array([(*t.density.arguments, *_cuts(t.density)) for t in terms]).T
    *given, lower, upper = numbers if dims else numbers[:, 0]
    arguments = dict(zip(KERNELS[kernel][0], given, strict=True))
    cuts = {k: v for k, v in {"lower": lower, "upper": upper}.items() if np.isfinite(v).all()}
    if not cuts or kernel == "Uniform":
        return getattr(pm, kernel)(name, **arguments | cuts, dims=dims)
    if kernel != "Normal":
        return pm.Truncated(name, getattr(pm, kernel).dist(**arguments), **cuts, dims=dims)
    if list(cuts) == ["lower"] and not np.any([arguments["mu"], lower]):
        return pm.HalfNormal(name, arguments["sigma"], dims=dims)
    return pm.TruncatedNormal(name, **arguments, **cuts, dims=dims)
