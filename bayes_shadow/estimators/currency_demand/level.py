"""The assumptions that set the level of an estimate from cash, and what would move it.

A fit's own paths are for hidden cash that turns over as fast as all of M1 (Dybka et al. 2017,
equations 2 and 3). Another `velocity_ratio` multiplies their excess over the natural level.
"""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.estimators.currency_demand.cautions import looks_like_a_fraction
from bayes_shadow.estimators.currency_demand.design import REFERENCE, CashDesign
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.program import Values
from bayes_shadow.results.assumptions import ROUGH, Alternative, Change, reweighted
from bayes_shadow.results.checks import Check
from bayes_shadow.results.summaries import time_label
from bayes_shadow.specification import steps_of, with_setting

# Among enough countries, a reference value is outlying if the next one's is this many sds away.
_OUTLYING_SDS, _LEAST_COUNTRIES = 0.5, 8
_MATERIAL_POINTS = 0.5
OTHER_QUANTILE, _OTHER_VELOCITIES, _OTHER_NATURAL_LEVELS = 0.1, (2 / 3, 1.5), (1.0, 3.0)
_OTHER_SPLITS = (0.0, 0.5)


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
    return signs * np.quantile(signs * design.regressors[:, : len(signs)], share, axis=0)


def other_reference(name: str, sign: str, best: float, other: float, given: Any) -> Alternative:
    """`other` is the value that a tenth of the rows beat, and `given` holds the others' values."""
    message = f"{other:.3g} ({10 if sign == '+' else 90}th percentile)"
    setting = {"best": {**given, name: float(other)}}
    return Alternative(f"reference value of {name}", f"{best:.3g}", message, setting)


def _given_best(model: CashSpecification, design: CashDesign) -> dict[str, Any]:
    levels = dict(zip(design.drivers, design.best.tolist(), strict=True))
    return levels if isinstance(model.best, tuple) else dict(model.best)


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
        best = _given_best(model, design) | {design.drivers[k]: float(f"{value:.3g}")}
        return because(cause).advising(best=best)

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
        cause = f"Most is added by {name}, whose reference value is {design.best[k]:.3g}."
        nearer = float(f"{_nearer(model, design, 0.25)[k]:.3g}")
        if signs[k] * (nearer - design.best[k]) > 0:
            quartile = "lower" if signs[k] > 0 else "upper"
            return moving(
                k, nearer, f"{cause} Its {quartile} quartile is a less extreme reference."
            )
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
    """`values` go draw for draw with the fit's, and `estimator` is what made the `design`.

    `other_average` is the average under the other signs, in a fit that kept no more of them.
    """

    model: CashSpecification
    design: CashDesign
    values: Values
    estimator: Any
    other_average: np.ndarray | None

    def under(self, setting: Mapping[str, Any]) -> "CashLevel":
        """The same draws in the design that a fit with this setting would have."""
        design, values = self.design, dict(self.values)
        steps = steps_of(with_setting(self.estimator, setting))
        other = steps.design(design.table, design.unit, design.time)
        drawn = {name: values.pop(name) for name in design.assumed_terms if name in values}
        if REFERENCE in other.parameters:
            names = design.parameters[REFERENCE].names
            kept = [names.index(name) for name in other.parameters[REFERENCE].names]
            drawn[REFERENCE] = drawn[REFERENCE][:, kept]
        return self._replace(design=other, values=other.with_assumed(values, drawn.__getitem__))

    def paths(self) -> np.ndarray:
        """The cash equation's own estimate, by (draw, row)."""
        # The same noise in every design, so that it cancels in a difference.
        paths = self.design.paths(self.values, np.random.default_rng(0))
        return np.asarray(at_velocity(paths, self.values))

    def log_prior(self) -> np.ndarray:
        """Of the slopes, whose default priors depend on the reference values. Zero means out."""
        names = {*(term.parameter for term in self.design.path_terms), "coefficient_spread"}
        drawn = [(p, self.values[k]) for k, p in self.design.parameters.items() if k in names]
        terms = [np.where(values, parameter.logpdf(values), 0) for parameter, values in drawn]
        return np.asarray(np.hstack(terms).sum(axis=1))

    def alternatives(
        self, estimate: np.ndarray, weights: np.ndarray, follows_split: bool
    ) -> Iterator[Alternative]:
        """`follows_split` says whether another split moves the estimate as it moves these paths."""
        model, design, values = self[:3]
        natural = float(values["natural_level"].mean())
        for other in _OTHER_NATURAL_LEVELS:
            change = partial(Change, other - natural)
            setting = {"natural_level": other}
            yield Alternative("natural level", f"{natural:.3g}", f"{other:g}", setting, change)
        ratio = float(np.mean(values.get("velocity_ratio", 1.0)))
        for other in (float(f"{ratio * times:.2g}") for times in _OTHER_VELOCITIES):
            change = partial(Change, (estimate.mean() - natural) * (other / ratio - 1))
            setting = {"velocity_ratio": other}
            yield Alternative("velocity ratio", f"{ratio:.2g}", f"{other:g}", setting, change)
        signs, given = {**model.determinants, **model.payments}, _given_best(model, design)
        nearer = _nearer(model, design, OTHER_QUANTILE)
        in_design = [
            other_reference(name, signs[name], best, other, given)
            for name, best, other in zip(design.drivers, design.best, nearer, strict=True)
        ]
        if "payment_split" in values:
            split = f"{values['payment_split'].mean():.2g}"
            in_design += [
                Alternative("payment split", split, f"{other:g}", {"payment_split": other})
                for other in _OTHER_SPLITS
                if f"{other:g}" != split
            ]
        as_fitted = cache(lambda: self.paths() @ weights)

        def redrawn(setting: Mapping[str, Any]) -> Change:
            changed = self.under(setting)
            moved = changed.paths() @ weights - as_fitted()
            change = reweighted(estimate, changed.log_prior() - self.log_prior(), moved)
            old, new = (draws.get("payment_split", 0) for draws in (values, changed.values))
            is_sound = np.allclose(old, new) or follows_split
            return change if is_sound else change._replace(method=ROUGH)

        yield from (a._replace(change=partial(redrawn, a.setting)) for a in in_design)
