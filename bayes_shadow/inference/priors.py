"""`Prior`: a distribution in the user's units, named as PyMC names it."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from bayes_shadow.errors import InputError, is_number, suggestion
from bayes_shadow.inference.density import Density


def _gamma(mu: float, sigma: float) -> Density:
    return Density("Gamma", (mu**2 / sigma**2, mu / sigma**2), 0)


def _inverse_gamma(mu: float, sigma: float) -> Density:
    alpha = 2 + mu**2 / sigma**2
    return Density("InverseGamma", (alpha, mu * (alpha - 1)), 0)


def _beta(mu: float, sigma: float) -> Density:
    size = mu * (1 - mu) / sigma**2 - 1
    return Density("Beta", (mu * size, (1 - mu) * size), 0, 1)


# For each family, the sets of arguments that define it.
_FAMILIES: dict[str, dict[str, Callable[..., Density]]] = {
    "Normal": {"mu sigma": lambda mu, sigma: Density("Normal", (mu, sigma))},
    "TruncatedNormal": {"mu sigma": lambda mu, sigma: Density("Normal", (mu, sigma))},
    "HalfNormal": {"sigma": lambda sigma: Density("Normal", (0, sigma), 0)},
    "StudentT": {"nu mu sigma": lambda nu, mu, sigma: Density("StudentT", (nu, mu, sigma))},
    "HalfStudentT": {"nu sigma": lambda nu, sigma: Density("StudentT", (nu, 0, sigma), 0)},
    "Cauchy": {"alpha beta": lambda alpha, beta: Density("StudentT", (1, alpha, beta))},
    "HalfCauchy": {"beta": lambda beta: Density("StudentT", (1, 0, beta), 0)},
    "Laplace": {"mu b": lambda mu, b: Density("Laplace", (mu, b))},
    "LogNormal": {"mu sigma": lambda mu, sigma: Density("LogNormal", (mu, sigma), 0)},
    "Exponential": {"lam": lambda lam: Density("Gamma", (1, lam), 0)},
    "Gamma": {"alpha beta": lambda a, b: Density("Gamma", (a, b), 0), "mu sigma": _gamma},
    "InverseGamma": {
        "alpha beta": lambda a, b: Density("InverseGamma", (a, b), 0),
        "mu sigma": _inverse_gamma,
    },
    "Beta": {"alpha beta": lambda a, b: Density("Beta", (a, b), 0, 1), "mu sigma": _beta},
    "Uniform": {"lower upper": lambda lower, upper: Density("Uniform", (lower, upper))},
}
_CENTRED_BY_DEFAULT = {"Normal", "TruncatedNormal", "StudentT", "Laplace", "LogNormal"}


class Prior:
    """A prior, such as `Prior("Normal", mu=0, sigma=2)`, in the units of the user's columns.

    Every family also takes `lower` and `upper`, which truncate it. On a coefficient declared
    negative, a prior that lives on positive numbers describes the coefficient's size.
    """

    __slots__ = ("_arguments", "_density", "_family")

    def __init__(self, family: str, **arguments: float) -> None:
        if not isinstance(family, str) or family not in _FAMILIES:
            raise InputError(
                f"The prior family {family!r} is unknown.{suggestion(family, _FAMILIES)} "
                f"Use one of {', '.join(_FAMILIES)}."
            )
        for name, value in arguments.items():
            if not is_number(value):
                raise InputError(f"Prior({family!r}): {name}={value!r} must be a finite number.")
        self._family = family
        self._arguments = {name: float(value) for name, value in arguments.items()}
        self._density = self._read()

    def _read(self) -> Density:
        given = ({"mu": 0.0} if self._family in _CENTRED_BY_DEFAULT else {}) | self._arguments
        forms = _FAMILIES[self._family]
        for names, make in forms.items():
            if set(names.split()) <= set(given) <= {*names.split(), "lower", "upper"}:
                density = None
                if given.get("sigma", 1) > 0:
                    density = make(*(given[name] for name in names.split()))
                if density and density.is_valid():
                    density = density.cut(given.get("lower", -inf), given.get("upper", inf))
                    if density.mass > 0:
                        return density
                raise InputError(
                    f"{self!r} is impossible. Scales and shapes must be positive, lower below "
                    "upper, and the mean and the bounds within the family's range."
                )
        takes = " or ".join(f"({', '.join(names.split())})" for names in forms)
        raise InputError(f"{self!r} has the wrong arguments. {self._family} takes {takes}.")

    def _as_dict(self) -> dict[str, Any]:
        return {"family": self._family, **self._arguments}

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self._arguments.items())
        return f"{self._family}({arguments})"

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value!r}" for name, value in self._arguments.items())
        return f"Prior({self._family!r}{arguments})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._as_dict() == other._as_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self._as_dict().items()))


def as_prior(value: Any, where: str) -> Prior:
    """A Prior, or the table of family and arguments that stands for one in a file."""
    if isinstance(value, Prior):
        return value
    if isinstance(value, Mapping) and "family" in value:
        return Prior(**value)
    raise InputError(
        f"{where} is {value!r}, not a prior. Write bs.Prior('Normal', mu=0, sigma=1), "
        'or in a study file { family = "Normal", mu = 0, sigma = 1 }.'
    )
