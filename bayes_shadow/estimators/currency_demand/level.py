"""The assumptions that set the level of an estimate from cash, and what would move it.

A fit's own paths are for hidden cash that turns over as fast as all of M1 (Dybka et al. 2017,
equations 2 and 3). Another `velocity_ratio` multiplies their excess over the natural level.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.estimators.currency_demand.design import REFERENCE, CashDesign
from bayes_shadow.estimators.currency_demand.preparation import looks_like_a_fraction
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.inference.program import Values
from bayes_shadow.results.assumptions import REFITTED, Alternative
from bayes_shadow.results.checks import Check
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.summaries import time_label

# Among enough countries, a reference value is outlying if the next one's is this many sds away.
_OUTLYING_SDS, _LEAST_COUNTRIES = 0.5, 8
_MATERIAL_POINTS = 0.5
_INFORMAL_SECTOR = (
    "Cash misses much of the informal sector, so for a poor country bs.world() gives a far larger "
    "total."
)
OTHER_QUANTILE, _OTHER_VELOCITIES, _OTHER_NATURAL_LEVELS = 0.1, (2 / 3, 1.5), (1.0, 3.0)


def at_velocity(paths: Any, values: Any) -> Any:
    """For draws by (draw, row), or for tensors."""
    if "velocity_ratio" not in values:
        return paths
    return values["natural_level"] + values["velocity_ratio"] * (paths - values["natural_level"])


def _signs(model: CashSpecification) -> np.ndarray:
    declared = {**model.determinants, **model.payments}.values()
    return np.array([1.0 if sign == "+" else -1.0 for sign in declared])


def setting_rows(design: CashDesign) -> list[int | None]:
    """For each driver, the first row that has its reference value, if one does."""
    is_reference = design.distance[:, : len(design.best)] == 0
    return [int(column.argmax()) if column.any() else None for column in is_reference.T]


def reference_values(model: CashSpecification, design: CashDesign, values: Values) -> str:
    """In words, with the country and period of each, and what an outlying one does."""
    panel, described, outlying = design.panel, [], []
    names, slopes = as_countries(panel.unit_names)[1], _slopes(design, values)
    for k, (name, row) in enumerate(zip(design.drivers, setting_rows(design), strict=True)):
        is_given = not design.best_in_sample[k] and not isinstance(model.best, tuple)
        if row is None or is_given:
            is_drawn = name in design.assumed_terms.get(REFERENCE, ())
            described.append(f"{name} {design.best[k]:.3g}" + " (its prior's median)" * is_drawn)
            continue
        country = names[panel.code[row]]
        where = f"{country}, {time_label(panel.time[row])}".removeprefix(f"{SINGLE_UNIT}, ")
        described.append(f"{name} {design.best[k]:.3g} ({where})")
        if len(panel.units) >= _LEAST_COUNTRIES and design.best_in_sample[k]:
            distance = design.distance[:, k]
            gap = min(distance[panel.code != panel.code[row]], key=abs)
            if abs(gap) > _OUTLYING_SDS * distance.std() and slopes[k] * gap > _MATERIAL_POINTS:
                outlying.append(
                    f" {country}'s {name} is far from every other country's. Using the next one, "
                    f"{design.best[k] + gap:.3g}, would lower the level by {slopes[k] * gap:.1f} "
                    "points."
                )
    return (
        f"Of the estimate, {values['natural_level'].mean():.2f} points are an assumption: the "
        "natural level, which is what would remain if every determinant were at its reference "
        f"value. The reference values are {', '.join(described)}.{''.join(outlying)}"
    )


def _slopes(design: CashDesign, values: Values) -> np.ndarray:
    """The mean response of the estimate to each driver."""
    slopes = design.mean_slopes(values)[:, : len(design.best)]
    return np.asarray((slopes * values.get("velocity_ratio", 1.0)).mean(axis=0))


def _nearer(model: CashSpecification, design: CashDesign, share: float) -> np.ndarray:
    """The reference values that this share of the rows would beat."""
    signs = _signs(model)
    return np.asarray(
        signs * np.quantile(signs * design.regressors[:, : len(signs)], share, axis=0)
    )


def alternatives(
    model: CashSpecification, design: CashDesign, values: Values, excess: float, weights: np.ndarray
) -> Iterator[Alternative]:
    """Those whose effect needs no refit. `excess` is the estimate's over the natural level."""
    natural = float(values["natural_level"].mean())
    ratio = float(np.mean(values.get("velocity_ratio", 1.0)))
    for other in _OTHER_NATURAL_LEVELS:
        yield Alternative("natural level", f"{natural:.3g}", f"{other:g}", other - natural)
    for times in _OTHER_VELOCITIES:
        message = f"{ratio:.2g}", f"{ratio * times:.2g}"
        yield Alternative("velocity ratio", *message, excess * (times - 1))
    by_unit = np.bincount(design.panel.code, weights, len(design.panel.units))
    slopes = np.sum(
        [
            by_unit[n] * design.unit_slopes(values, int(n)).mean(axis=0)
            for n in np.flatnonzero(by_unit)
        ],
        axis=0,
    )
    nearer = _nearer(model, design, OTHER_QUANTILE)
    for name, best, other, slope in zip(design.drivers, design.best, nearer, slopes, strict=False):
        yield other_reference(name, best, other)._replace(change=ratio * slope * (best - other))


def other_reference(name: str, best: float, other: float) -> Alternative:
    message = f"{other:.3g} ({10 if other >= best else 90}th percentile)"
    return Alternative(f"reference value of {name}", f"{best:.3g}", message)


def other_signs(signs: str) -> Alternative:
    other = "free" if signs == "constrained" else "constrained"
    message = f"{signs} signs", f"{other} signs"
    return Alternative("signs", *message, method=REFITTED, setting={"signs": other})


def with_remedy(
    check: Check, model: CashSpecification, design: CashDesign, values: Values
) -> Check:
    """A check of the estimate's range, with the cause that applies to this fit."""
    if check.status == "ok" or check.local:
        return check
    count, signs = len(design.best), _signs(model)
    slopes, distance = design.mean_slopes(values)[:, :count], design.distance[:, :count]

    def because(cause: str) -> Check:
        return check._replace(message=f"{check.message} {cause}")

    def moving(k: int, value: float, cause: str) -> Check:
        levels = dict(zip(design.drivers, design.best.tolist(), strict=True))
        kept = levels if isinstance(model.best, tuple) else dict(model.best)
        return because(cause).advising(best=kept | {design.drivers[k]: float(f"{value:.3g}")})

    if check.check == "above_cash_ratio":
        if looks_like_a_fraction(design.cash):
            return because("The cash ratio looks like a fraction. If so, multiply it by 100.")
        parts = slopes.mean(axis=0) * distance.mean(axis=0)
        lower = float(f"{design.cash.min() / 2:.2g}")
        # A remedy that the user has applied already is not named again.
        if values["natural_level"].mean() > max(parts.sum(), 1.001 * lower):
            cause = (
                "The natural level alone is too high, given the lowest cash ratios in the sample."
            )
            return because(cause).advising(natural_level=lower)
        k, name = int(parts.argmax()), design.drivers[parts.argmax()]
        cause = f"The largest part comes from {name}, measured from {design.best[k]:.3g}."
        nearer = float(f"{_nearer(model, design, 0.25)[k]:.3g}")
        if signs[k] * (nearer - design.best[k]) > 0:
            quartile = "lower" if signs[k] > 0 else "upper"
            return moving(k, nearer, f"{cause} Its {quartile} quartile would give less.")
        return because(f"{cause} Report the cash ratio as the upper limit of those observations.")
    if model.signs == "free" and (slopes * signs < 0).mean(axis=0).max() > 0.05:
        return because("A slope may have the opposite sign.").advising(signs="constrained")
    beaten = (slopes.mean(axis=0) * distance).min(axis=0)
    if beaten.min() < -0.1 * values["natural_level"].mean():
        k, name = int(beaten.argmin()), design.drivers[beaten.argmin()]
        cause = (
            f"Some observations are more favourable than the reference value of {name}, "
            f"{design.best[k]:.3g}."
        )
        return moving(k, _nearer(model, design, 0)[k], cause)
    return because(
        "Near the reference values, the uncertainty in the estimate is larger than the natural "
        "level, so some draws are negative. Report those observations as indistinguishable from "
        "zero."
    )


class CashLevel(NamedTuple):
    """`values` go draw for draw with the fit's. `sign_shift` is what the other signs would add."""

    model: CashSpecification
    design: CashDesign
    values: Values
    sign_shift: float


class LevelFit(PathFit):
    """A fit whose level can rest on the assumptions of currency demand."""

    @property
    @abstractmethod
    def _level(self) -> CashLevel | None:
        """None if the level comes from elsewhere."""

    def _scaled(self, paths: np.ndarray) -> np.ndarray:
        if "velocity_ratio" not in self._record.draws:
            return paths
        return np.asarray(at_velocity(paths, self._values()))

    def _scaled_parts(self, parts: Values) -> Values:
        """From parts at equal velocities, of which one is the natural level."""
        if "velocity_ratio" not in self._record.draws:
            return parts
        ratio = self._values()["velocity_ratio"]
        if parts["natural level"].ndim == 1:
            return {k: v if k == "natural level" else v * ratio[:, 0] for k, v in parts.items()}
        rest: Any = {k: v for k, v in parts.items() if k != "natural level"}
        doubt = (ratio - ratio.mean()) * sum(rest.values())
        return parts | {k: ratio.mean() * v for k, v in rest.items()} | {"velocity ratio": doubt}

    def _range_checks(self) -> list[Check]:
        if (cash_level := self._level) is None:
            return super()._range_checks()
        return [with_remedy(check, *cash_level[:3]) for check in self._range_findings("")]

    def _declared(self) -> list[Parameter]:
        of_cash = [] if self._level is None else self._level.design.parameters.values()
        return [*of_cash, *super()._declared()]

    def _level_caveat(self) -> str:
        if self._level is None:
            return ""
        return f"{reference_values(*self._level[:3])} {_INFORMAL_SECTOR}"

    def _table_notes(self) -> list[str]:
        signs = [c for c in self._checks if c.check == "sign_assumption" and c.status != "ok"]
        return super()._table_notes() + [f"{c.message.partition('ones.')[0]}ones." for c in signs]

    def _alternatives(self, weights: np.ndarray | None) -> Iterator[Alternative]:
        if (cash_level := self._level) is None:
            return
        rows = np.full(len(self._panel), 1 / len(self._panel)) if weights is None else weights
        excess = float((self._draws() @ rows).mean() - cash_level.values["natural_level"].mean())
        yield from alternatives(*cash_level[:3], excess, rows)
        signs = other_signs(cash_level.model.signs)
        # The fit has tried the other signs already, but keeps only their average.
        yield (
            signs._replace(change=cash_level.sign_shift, setting=None) if weights is None else signs
        )
