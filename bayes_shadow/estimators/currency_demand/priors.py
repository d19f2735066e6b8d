"""The currency demand model's default priors, scaled to the data."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.inference.parameters import (
    REAL,
    SIGN_RANGE,
    Parameter,
    Term,
    correlation_terms,
    override,
    spread_term,
    variance_term,
)
from bayes_shadow.inference.priors import Prior

if TYPE_CHECKING:
    from bayes_shadow.estimators.currency_demand.model import CurrencyDemand

# Parameters of which the likelihood says nothing, with their ranges.
ASSUMED = {"natural_level": (0.0, 100.0), "payment_split": (0.0, 1.0)}
NATURAL_LEVEL = Prior("Gamma", mu=1.95, sigma=0.6)
_CONTROL_SDS = 2.5
# What a group adds to the cash ratio cannot exceed the ratio. Its prior sd is this share of it.
_SHARE_OF_CASH = {"determinants": 0.5, "payments": 0.25}


@dataclass(frozen=True)
class Pilot:
    """A quick least-squares fit, which tells the sampler where to start and how far to step."""

    coefficient: np.ndarray
    standard_error: np.ndarray
    autocorrelation: float
    unit_variance: np.ndarray


def pilot_fit(panel: Panel, cash: np.ndarray, x: np.ndarray, *, autoregressive: bool) -> Pilot:
    both = panel.within(np.column_stack([cash, x]))
    scale = both.std(axis=0)
    both /= scale
    follows = panel.gap > 0
    rho = 0.0
    for _ in range(3 if autoregressive else 1):
        white = both - rho * np.roll(both, 1, axis=0)
        white[~follows] = np.sqrt(1 - rho**2) * both[~follows]
        inverse = np.linalg.pinv(white[:, 1:].T @ white[:, 1:], hermitian=True)
        slopes = inverse @ white[:, 1:].T @ white[:, 0]
        residual = both[:, 0] - both[:, 1:] @ slopes
        if autoregressive:
            lagged = np.roll(residual, 1)[follows]
            rho = float(np.clip(residual[follows] @ lagged / (lagged @ lagged), -0.9, 0.98))
    squares = (white[:, 0] - white[:, 1:] @ slopes) ** 2
    overall = squares.sum() / (len(panel) - len(panel.units))
    by_unit = (np.add.reduceat(squares, panel.starts) + 0.1 * overall) / (panel.sizes - 0.9)
    to_user = scale[0] / scale[1:]
    standard_error = np.sqrt(overall * np.diag(inverse)) * to_user
    return Pilot(slopes * to_user, standard_error, rho, by_unit * scale[0] ** 2)


def cash_parameters(
    model: "CurrencyDemand",
    panel: Panel,
    cash: np.ndarray,
    x: np.ndarray,
    terms: list[str],
    best: np.ndarray,
    pilot: Pilot,
) -> dict[str, Parameter]:
    signs = {**model.determinants, **model.payments}
    within_variance = panel.within(cash).var()
    spread = np.maximum(
        cash.std() / x.std(axis=0), np.sqrt(within_variance) / panel.within(x).std(axis=0)
    )
    coefficients = []
    for k, name in enumerate(terms):
        sign, sd = signs.get(name), _CONTROL_SDS * spread[k]
        if sign:
            group = "determinants" if name in model.determinants else "payments"
            distance = np.abs(x[:, k] - best[k]).mean()
            sd = (
                _SHARE_OF_CASH[group] * cash.mean() / np.sqrt(len(getattr(model, group))) / distance
            )
        allowed = SIGN_RANGE[sign] if model.signs == "constrained" else REAL
        start, step = pilot.coefficient[k], pilot.standard_error[k]
        coefficients.append(Term(name, Prior("Normal", mu=0, sigma=sd), allowed, sign, start, step))
    typical = float(np.median(pilot.unit_variance))
    variance = variance_term(model.cash_ratio, typical, 4 * within_variance)
    parameters = [
        Parameter("coefficient", tuple(coefficients)),
        Parameter("error_variance", (variance,), is_scale=True),
    ]
    if model.errors != "iid" and len(panel.units) > 1:
        parameters.append(
            Parameter("error_spread", (spread_term(model.cash_ratio),), is_scale=True)
        )
    if model.errors.endswith("ar1"):
        names = [model.cash_ratio] if model.errors == "ar1" else panel.unit_names
        parameters.append(
            Parameter("autocorrelation", correlation_terms(names, pilot.autocorrelation))
        )
    for name, allowed in ASSUMED.items():
        prior = model._priors.get(name, getattr(model, name))
        if isinstance(prior, Prior) and (name == "natural_level" or model.payments):
            # A prior that already lies within the range is left as it is.
            allowed = REAL if prior._density.cut(*allowed).mass > 1 - 1e-9 else allowed
            term = Term("", prior, allowed, start=0.5, is_default=prior == NATURAL_LEVEL)
            parameters.append(Parameter(name, (term,)))
    return override(parameters, model._priors)


def other_signs(parameters: dict[str, Parameter], signs: str) -> dict[str, Parameter]:
    """The same priors with the sign constraints lifted, or imposed if `signs` is "free"."""

    def switched(term: Term) -> Term:
        if term.sign is None:
            return term
        other = replace(term, allowed=REAL if signs == "constrained" else SIGN_RANGE[term.sign])
        lower, upper = other.density.support
        one_sided = signs == "constrained" and (lower >= 0 or upper <= 0)
        if one_sided or other.density.mass < 1e-6:
            size = float(np.abs(term.density.quantile([0.32, 0.68])).max())
            return replace(other, prior=Prior("Normal", mu=0, sigma=size))
        return other

    coefficient = parameters["coefficient"]
    terms = tuple(switched(term) for term in coefficient.terms)
    return {**parameters, "coefficient": replace(coefficient, terms=terms)}
