"""Specification tests: what the cash equation may lack, and whether that matters.

One fault shows in many tests. So the most significant is allowed for first, and the others are
tested again given it. A check warns only if the test rejects and the correction moves the result.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.errors import listing
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.measurement_error import apparent_noise
from bayes_shadow.estimators.currency_demand.regression import Regression
from bayes_shadow.estimators.currency_demand.specification import (
    MOST_EFFECT_LAGS,
    CashSpecification,
)
from bayes_shadow.results.checks import Check, p_value

_F_TEST, _T_TEST, _RATIO_TEST = "F test", "one-sided t test", "likelihood-ratio test"
# Each check's level, which its tests share, the test, and what it says when it passes.
_CHECKS = {
    "trend": (0.01, _F_TEST, "There is no evidence of a further common trend"),
    "unit_trends": (0.01, _RATIO_TEST, "There is no evidence that trends differ between countries"),
    "slopes": (0.015, _RATIO_TEST, "There is no evidence that slopes differ between countries"),
    "breaks": (0.04, "F tests at every date", "There is no evidence of an undeclared break"),
    "noise": (0.06, _T_TEST, "There is no evidence of measurement error in a determinant"),
    "delay": (0.03, _T_TEST, "There is no evidence of a longer lag than the model has"),
    "curvature": (0.005, _F_TEST, "There is no evidence of a nonlinear effect"),
    "stability": (0.005, _F_TEST, "There is no evidence that a slope changed in the sample"),
    "seasonality": (0.005, _F_TEST, "There is no evidence of a seasonal pattern"),
}
_MATERIAL_SHIFT = 0.5
_MATERIAL_WIDENING = 1.25
_MOST_FINDINGS = 8
_MOST_DESCRIBED = 2
# A determinant's change this many robust sds from the usual one is a reform.
_REFORM_SDS = 3.0
# Once there are breaks, naming one too many costs less than missing one.
_FALSE_BREAKS = 0.2
_LEAST_NOISE_SHARE = 0.02
# A slope that differs by this share between two parts of the data is another slope.
_MATERIAL_SHARE = 0.25


@dataclass(frozen=True)
class Finding:
    """`augmented` holds what was found. `matters` is None if its pull on the slopes is to decide.

    It cannot decide for a trend, which makes the errors look persistent and so hides that pull.
    """

    description: str
    augmented: Regression
    remedy: Mapping[str, Any] = field(default_factory=dict)
    advice: str = ""
    matters: bool | None = None


# A p-value (NaN if there is nothing to test), and the work to do if it is small.
Test = tuple[float, Callable[[], Finding | None]]


@dataclass(frozen=True)
class SpecificationTests:
    """Each method tests one addition to the equation, and names its remedy."""

    model: CashSpecification
    design: CashDesign

    def by_check(self) -> dict[str, list[Callable[[Regression], Test]]]:
        """The tests that apply to this fit."""
        model, panel = self.model, self.design.panel
        several = len(panel.units) > 2

        def each(test: Any) -> list[Callable[[Regression], Test]]:
            return [partial(test, k) for k in range(len(self.design.drivers))]

        tests: dict[str, list[Any]] = {
            "trend": [self.linear_trend] * (not model.trend) + [self.curved_trend],
            "unit_trends": [self.unit_trends] * (several and model.trend != "by_unit"),
            "slopes": each(self.slopes) * (several and model.slopes == "common"),
            "breaks": [self.breaks, *each(self.reforms)],
            "noise": each(self.noise),
            "delay": each(self.delay),
            "curvature": each(self.curvature),
            "stability": each(self.stability),
            "seasonality": [self.seasonality] * (0.05 < panel.years_per_step < 1),
        }
        return {name: applicable for name, applicable in tests.items() if applicable}

    def _driver(self, k: int) -> tuple[str, np.ndarray, float]:
        name = self.design.drivers[k]
        sign = {**self.model.determinants, **self.model.payments}[name]
        return name, self.design.regressors[:, k], 1.0 if sign == "+" else -1.0

    def _shifted(self, values: np.ndarray, rows: int) -> np.ndarray:
        """Each row's value that many rows later, or the nearest that its unit has."""
        panel = self.design.panel
        first = panel.starts[panel.code]
        last = first + panel.sizes[panel.code] - 1
        return np.asarray(values[np.clip(np.arange(len(panel)) + rows, first, last)])

    @property
    def _years(self) -> np.ndarray:
        return np.asarray(self.design.panel.years - self.design.panel.years.mean())

    def linear_trend(self, base: Regression) -> Test:
        p, slope = base.common_test(self._years)
        drift = f"Cash drifts by {slope[0]:+.2g} points a year beyond what the equation explains"
        remedy = {"trend": True}
        return p, lambda: Finding(drift, base.with_common(self._years), remedy, matters=True)

    def curved_trend(self, base: Regression) -> Test:
        shapes = np.column_stack([self._years, self._years**2])
        p, _ = (base if self.model.trend else base.with_common(self._years)).common_test(shapes)
        several = len(self.design.panel.units) > 2
        remedy = {"period_effects": True} if several else {"trend": "quadratic"}
        description = "The trend in cash is curved"
        return p, lambda: Finding(description, base.with_common(shapes), remedy, matters=True)

    def unit_trends(self, base: Regression) -> Test:
        p, sd = base.spread_test(self._years)
        description = (
            f"The countries' trends differ, with a standard deviation of {sd:.2g} points a year"
        )
        column, remedy = sd * self.design.panel.within(self._years), {"trend": "by_unit"}
        return p, lambda: Finding(description, base.with_own(column), remedy, matters=True)

    def slopes(self, k: int, base: Regression) -> Test:
        name, x, _ = self._driver(k)
        p, sd = base.spread_test(x)
        description = (
            f"The slope of {name} differs between countries: its mean is {base.slopes[k]:.2g}, and "
            f"its standard deviation {sd:.2g}"
        )
        column, remedy = sd * self.design.panel.within(x), {"slopes": "by_unit"}
        return p, lambda: Finding(description, base.with_own(column), remedy, matters=True)

    def _break_candidates(self, base: Regression) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's likeliest break, and its p-value adjusted for the whole search."""
        panel, p = self.design.panel, base.step_tests()
        rows = np.array([span.start + p[span].argmin() for span in panel.slices])
        within_unit = np.minimum(p[rows] * np.maximum(panel.sizes - 1, 1), 1)
        return rows, np.atleast_1d(stats.false_discovery_control(within_unit))

    def _with_breaks(self, base: Regression, rows: np.ndarray) -> Regression:
        panel = self.design.panel
        while len(rows):
            first = np.unique(panel.code[rows], return_index=True)[1]
            step = np.zeros(len(panel))
            for row in rows[first]:
                step[row : panel.slices[panel.code[row]].stop] = self.design.effects.break_sd
            base, rows = base.with_own(step), np.delete(rows, first)
        return base

    def _break_finding(self, description: str, base: Regression, rows: np.ndarray) -> Finding:
        panel, rows = self.design.panel, np.sort(rows)
        names, times = panel.row_names(), panel.time.astype(str)
        named = [row for row, name in enumerate(names) if name in self.design.effects.breaks]
        by_unit: dict[str, list[Any]] = {}
        for row in sorted({*named, *rows}):
            period = int(times[row]) if times[row].isdigit() else times[row]
            by_unit.setdefault(str(panel.unit[row]), []).append(period)
        remedy = {"breaks": by_unit.get(SINGLE_UNIT, by_unit)}
        description = description.format(where=listing(names[row] for row in rows))
        return Finding(description, self._with_breaks(base, rows), remedy)

    def breaks(self, base: Regression) -> Test:
        rows, p = self._break_candidates(base)

        def finding() -> Finding:
            dates = rows[p < _FALSE_BREAKS]
            for _ in range(2):
                more, later = self._break_candidates(self._with_breaks(base, dates))
                dates = np.union1d(dates, more[later < _FALSE_BREAKS / 4])
            return self._break_finding("The level of cash shifts at {where}", base, dates)

        return float(p.min()), finding

    def reforms(self, k: int, base: Regression) -> Test:
        """A break matters most, and hides best, where a determinant jumps with it."""
        (name, x, _), panel = self._driver(k), self.design.panel
        change = x - self._shifted(x, -1)
        later = panel.gap > 0
        unusual = np.abs(change - np.median(change[later])) * later
        typical = np.array([np.median(unusual[rows]) for rows in panel.slices])[panel.code]
        usual_sd = 1.4826 * np.maximum(typical, np.median(unusual[later]))
        jumps = (unusual > _REFORM_SDS * usual_sd) & (usual_sd > 0)
        jumps &= ~np.isin(panel.row_names(), list(self.design.effects.breaks))
        p = base.common_test(panel.within(np.cumsum(change * jumps)))[0] if jumps.any() else np.nan
        safe = name.replace("{", "{{").replace("}", "}}")
        description = (
            f"Cash responds to the jumps in {safe} ({{where}}) differently than to its other "
            "changes"
        )
        return p, lambda: self._break_finding(description, base, np.flatnonzero(jumps))

    def noise(self, k: int, base: Regression) -> Test:
        """If a value is noisy, its neighbours on both sides say more about the true one."""
        (name, x, sign), design = self._driver(k), self.design
        column = (self._shifted(x, -1) + self._shifted(x, 1)) / 2 - x
        p = _one_sided(base, column, sign)

        def finding() -> Finding | None:
            observed = design.panel.numbers([name])[:, 0]
            sd = float(f"{apparent_noise(design.panel, observed, design.other_regressors(k)):.2g}")
            stated = self.model.measurement_error.get(name, 0.0)
            stated = design.panel.numbers([stated]).mean() if isinstance(stated, str) else stated
            least = np.sqrt(_LEAST_NOISE_SHARE) * design.panel.within(observed).std()
            if sd < max(least, 1.2 * stated):
                return None
            description = (
                f"Cash follows lasting changes in {name} more than brief ones, as if it were "
                f"measured with a standard error of {sd:g}"
            )
            remedy = {"measurement_error": {**self.model.measurement_error, name: sd}}
            advice = "If a standard error is published, use that one."
            return Finding(description, base.with_common(column), remedy, advice)

        return p, finding

    def delay(self, k: int, base: Regression) -> Test:
        name, x, sign = self._driver(k)
        held = self.model.effect_lags.get(name, 0)
        reaches = (1, 3) if self.design.panel.years_per_step >= 1 else (1, 4, 8)
        room = min(MOST_EFFECT_LAGS, self.design.panel.sizes.max() // 3) - held
        lagged = [self._shifted(x, -held - lag) - x for lag in range(1, min(room, 8) + 1)]
        p_values = {
            reach: _one_sided(base, np.mean(lagged[:reach], axis=0), sign)
            for reach in reaches
            if reach <= room
        }
        if not p_values:
            return 1.0, lambda: None
        reach = min(p_values, key=p_values.__getitem__)
        # An effect that tails off has a part beyond the last lag that shows.
        lags = min(reach + 1, room)
        when = "after the last lag in the model" if held else "with a lag"
        description = f"Part of the effect of {name} arrives {when}"
        remedy = {"effect_lags": {**self.model.effect_lags, name: int(held + lags)}}
        p, columns = p_values[reach] * len(p_values), np.column_stack(lagged[:reach])
        return p, lambda: Finding(description, base.with_common(columns), remedy)

    def curvature(self, k: int, base: Regression) -> Test:
        name, x, sign = self._driver(k)
        knot = float(f"{np.median(x):.3g}")
        column = np.maximum(x - knot, 0)

        def finding() -> Finding:
            augmented, (below, above), matters = _two_slopes(k, base, column)
            description = (
                f"The slope of {name} is {below:.2g} below {knot:g}, and {above:.2g} above it"
            )
            side = "lower" if sign * above > sign * below else "upper"
            advice = (
                f"Add data[{name!r}].clip({side}={knot:g}) as a further variable, with the same "
                f"role and sign as {name}."
            )
            return Finding(description, augmented, advice=advice, matters=matters)

        return base.common_test(column)[0], finding

    def stability(self, k: int, base: Regression) -> Test:
        (name, x, _), panel = self._driver(k), self.design.panel
        late = panel.period > np.median(panel.period)
        if not late.any():
            return 1.0, lambda: None
        column, base = panel.within(x) * late, base.with_common(1.0 * late)

        def finding() -> Finding:
            augmented, (before, after), matters = _two_slopes(k, base, column)
            when = panel.time[late][panel.period[late].argmin()]
            description = (
                f"The slope of {name} is {before:.2g} before {when}, and {after:.2g} from then on"
            )
            advice = "Fit the two periods separately."
            return Finding(description, augmented, advice=advice, matters=matters)

        return base.common_test(column)[0], finding

    def seasonality(self, base: Regression) -> Test:
        season = np.round(self.design.panel.years % 1, 3)
        dummies = 1.0 * (season[:, None] == np.unique(season)[1:])
        advice = "Add the quarter or month to the controls, as text."
        p = base.common_test(dummies)[0] if dummies.size else 1.0
        return p, lambda: Finding("Cash is seasonal", base.with_common(dummies), advice=advice)


def _one_sided(base: Regression, column: np.ndarray, sign: float) -> float:
    p, slope = base.common_test(column)
    return p / 2 if sign * slope[0] > 0 else 1 - p / 2


def _two_slopes(k: int, base: Regression, column: np.ndarray) -> tuple[Regression, Any, bool]:
    """The regression with a second slope for `column`, both slopes, and if they are far apart."""
    augmented = base.with_common(column)
    slopes = augmented.slopes[k] + np.array([0, augmented.slopes[-1]])
    return augmented, slopes, bool(np.ptp(slopes) > _MATERIAL_SHARE * np.abs(slopes).max())


def specification_checks(
    model: CashSpecification, design: CashDesign, base: Regression
) -> list[Check]:
    tests = SpecificationTests(model, design).by_check()
    waiting = {(name, k): test for name in tests for k, test in enumerate(tests[name])}
    p_values = dict.fromkeys(waiting, 1.0)
    findings: dict[str, list[tuple[Finding, str, bool, float]]] = {name: [] for name in tests}
    shared = Counter[str]()
    for _ in range(_MOST_FINDINGS):
        results = {key: test(base) for key, test in waiting.items()}
        results = {key: result for key, result in results.items() if not np.isnan(result[0])}
        shared = shared or Counter(name for name, _ in results)
        p_values |= {key: min(p * shared[key[0]], 1.0) for key, (p, _) in results.items()}
        clear = [key for key in results if p_values[key] < _CHECKS[key[0]][0]]
        finding = None
        for key in sorted(clear, key=lambda key: results[key][0]):
            del waiting[key]
            if finding := results[key][1]():
                findings[key[0]].append((finding, *_consequence(design, base, finding)))
                base = finding.augmented
                break
        if finding is None:
            break
    checks, units = [], len(design.panel.units)
    for name, of_check in findings.items():
        p = min(p for key, p in p_values.items() if key[0] == name)
        is_examined = all(p_values[key] >= _CHECKS[name][0] for key in waiting if key[0] == name)
        checks.append(_check(name, p, of_check, units, is_examined=is_examined))
    return checks


def _consequence(design: CashDesign, base: Regression, finding: Finding) -> tuple[str, bool, float]:
    """The largest move of a slope, in words; whether the finding matters; the move, in errors."""
    count = len(design.best)
    of_interest = np.vstack([np.eye(count), design.distance[:, :count].mean(axis=0)])

    def estimates(fit: Regression) -> tuple[np.ndarray, np.ndarray]:
        variances = np.diag(of_interest @ fit.covariance[:count, :count] @ of_interest.T)
        return of_interest @ fit.slopes[:count], np.sqrt(fit.variance * variances) + 1e-300

    (before, sd), (after, new_sd) = estimates(base), estimates(finding.augmented)
    shifts = np.abs(after - before) / sd
    k = shifts[:count].argmax()
    description = (
        f"Allowing for this changes the least-squares slope of {design.drivers[k]}, with a free "
        f"sign, from {before[k]:.2g} to about {after[k]:.2g}, and its standard error from "
        f"{sd[k]:.2g} to {new_sd[k]:.2g}."
    )
    moves = shifts.max() > _MATERIAL_SHIFT or (new_sd / sd).max() > _MATERIAL_WIDENING
    return description, bool(moves if finding.matters is None else finding.matters), shifts.max()


def _check(
    name: str,
    p: float,
    findings: list[tuple[Finding, str, bool, float]],
    units: int,
    *,
    is_examined: bool,
) -> Check:
    """`is_examined` says whether every test that rejects was followed up."""
    level, test, passed = _CHECKS[name]
    is_across = name == "breaks" and units > 1
    across = " and the Benjamini-Hochberg correction across countries" * is_across
    evidence = (
        f"({test}; {p_value(p)} after Bonferroni's correction within this diagnostic{across})"
    )
    if not findings:
        if p >= level:
            message = f"{passed} {evidence}."
        elif is_examined:
            # Only the test for measurement error can reject and yet give no finding.
            message = (
                f"The test suggests measurement error in a determinant {evidence}, but the implied "
                "error is negligible or already allowed for."
            )
        else:
            message = (
                f"The test rejects {evidence}, but this was not examined further, because other "
                "faults were found first."
            )
        return Check(name, "ok", p, message)
    serious = [(finding, shift) for finding, shift, matters, _ in findings if matters]
    if not serious:
        harmless = findings[0][0]
        why = "the two slopes differ by no more than a quarter"
        if harmless.matters is None:
            why = "that barely moves the estimate"
        return Check(name, "ok", p, f"{harmless.description} {evidence}, but {why}.")
    first, shift = serious[0]
    sentences = [f"{first.description} {evidence}.", shift * (first.matters is None), first.advice]
    sentences += [f"{more.description}. {more.advice}" for more, _ in serious[1:_MOST_DESCRIBED]]
    remedy: dict[str, Any] = {}
    for finding, _ in serious:
        for argument, value in finding.remedy.items():
            remedy[argument] = _joined(remedy.get(argument), value)
    check = Check(name, "warn", p, " ".join(sentence.strip() for sentence in sentences if sentence))
    if remedy:
        gist = f"{first.description}. {shift * (first.matters is None)}".strip()
        check = check._replace(gist=gist).advising(**remedy)
    return check._replace(size=max(size for *_, size in findings))


def _joined(first: Any, second: Any) -> Any:
    """Two values of one argument as one that does what both do."""
    if isinstance(first, dict):
        return {key: _joined(first.get(key), second.get(key)) for key in first | second}
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, list):
        return sorted({*first, *second}, key=str)
    if isinstance(first, str) or isinstance(second, str):
        return first if first == "quadratic" else second
    return max(first, second)
