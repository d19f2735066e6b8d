"""What a cash equation may lack. Each function tests one thing, and names its remedy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.errors import listing
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.noise import apparent_noise
from bayes_shadow.estimators.currency_demand.options import MOST_EFFECT_LAGS
from bayes_shadow.estimators.currency_demand.regression import Regression
from bayes_shadow.estimators.currency_demand.specification import CashSpecification

# A determinant's change this many robust sds from the usual one is a reform.
_REFORM_SDS = 3.0
# Once there are breaks, naming one too many costs less than missing one.
_FALSE_BREAKS = 0.2
_LEAST_NOISE_SHARE = 0.02
# A slope that differs by this share between two parts of the data is another slope.
_MATERIAL_SHARE = 0.25


@dataclass(frozen=True)
class Finding:
    """`mended` holds what was found. `matters` is None if its pull on the slopes is to decide.

    It cannot decide for a trend, which makes the errors look persistent and so hides that pull.
    """

    told: str
    mended: Regression
    remedy: Mapping[str, Any] = field(default_factory=dict)
    advice: str = ""
    matters: bool | None = None


# A p-value (NaN if there is nothing to test), and the work to do if it is small.
Test = tuple[float, Callable[[], Finding | None]]


@dataclass(frozen=True)
class Suspects:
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
        return {name: own for name, own in tests.items() if own}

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
        told = f"Cash drifts by {slope[0]:+.2g} points a year beyond what the equation explains"
        return p, lambda: Finding(
            told, base.with_common(self._years), {"trend": True}, matters=True
        )

    def curved_trend(self, base: Regression) -> Test:
        shapes = np.column_stack([self._years, self._years**2])
        p, _ = (base if self.model.trend else base.with_common(self._years)).common_test(shapes)
        several = len(self.design.panel.units) > 2
        remedy = {"period_effects": True} if several else {"trend": "quadratic"}
        return p, lambda: Finding(
            "The trend in cash is curved", base.with_common(shapes), remedy, matters=True
        )

    def unit_trends(self, base: Regression) -> Test:
        p, sd = base.spread_test(self._years)
        told = f"The units' trends differ, with an sd of {sd:.2g} points a year"
        column = sd * self.design.panel.within(self._years)
        return p, lambda: Finding(told, base.with_own(column), {"trend": "by_unit"}, matters=True)

    def slopes(self, k: int, base: Regression) -> Test:
        name, x, _ = self._driver(k)
        p, sd = base.spread_test(x)
        told = f"The slope of {name} differs between units: {base.slopes[k]:.2g}, with sd {sd:.2g}"
        column = sd * self.design.panel.within(x)
        return p, lambda: Finding(told, base.with_own(column), {"slopes": "by_unit"}, matters=True)

    def _break_candidates(self, base: Regression) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's likeliest break, and its p-value adjusted for the whole search."""
        panel, p = self.design.panel, base.step_tests()
        rows = np.array([own.start + p[own].argmin() for own in panel.slices])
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

    def _break_finding(self, told: str, base: Regression, rows: np.ndarray) -> Finding:
        panel, rows = self.design.panel, np.sort(rows)
        names, times = panel.row_names(), panel.time.astype(str)
        named = [row for row, name in enumerate(names) if name in self.design.effects.breaks]
        by_unit: dict[str, list[Any]] = {}
        for row in sorted({*named, *rows}):
            period = int(times[row]) if times[row].isdigit() else times[row]
            by_unit.setdefault(str(panel.unit[row]), []).append(period)
        remedy = {"breaks": by_unit.get(SINGLE_UNIT, by_unit)}
        told = told.format(where=listing(names[row] for row in rows))
        return Finding(told, self._with_breaks(base, rows), remedy)

    def breaks(self, base: Regression) -> Test:
        rows, p = self._break_candidates(base)

        def finding() -> Finding:
            found = rows[p < _FALSE_BREAKS]
            for _ in range(2):
                more, later = self._break_candidates(self._with_breaks(base, found))
                found = np.union1d(found, more[later < _FALSE_BREAKS / 4])
            return self._break_finding("The level of cash shifts at {where}", base, found)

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
        told = f"Cash responds to the jumps in {safe} ({{where}}) unlike to its other changes"
        return p, lambda: self._break_finding(told, base, np.flatnonzero(jumps))

    def noise(self, k: int, base: Regression) -> Test:
        """If a value is noisy, its neighbours on both sides say more about the true one."""
        (name, x, sign), design = self._driver(k), self.design
        column = (self._shifted(x, -1) + self._shifted(x, 1)) / 2 - x
        p = _one_sided(base, column, sign)

        def finding() -> Finding | None:
            observed = design.panel.numbers([name])[:, 0]
            others = np.delete(design.regressors, design.shadow_columns[design.driver_of == k], 1)
            sd = float(f"{apparent_noise(design.panel, observed, others):.2g}")
            stated = self.model.measurement_error.get(name, 0.0)
            stated = design.panel.numbers([stated]).mean() if isinstance(stated, str) else stated
            least = np.sqrt(_LEAST_NOISE_SHARE) * design.panel.within(observed).std()
            if sd < max(least, 1.2 * stated):
                return None
            told = (
                f"Cash follows lasting changes in {name} more than brief ones, as if it were "
                f"measured with a standard error of {sd:g} (give any published one instead)"
            )
            remedy = {"measurement_error": {**self.model.measurement_error, name: sd}}
            return Finding(told, base.with_common(column), remedy)

        return p, finding

    def delay(self, k: int, base: Regression) -> Test:
        name, x, sign = self._driver(k)
        held = self.model.effect_lags.get(name, 0)
        reaches = (1, 3) if self.design.panel.years_per_step >= 1 else (1, 4, 8)
        room = min(MOST_EFFECT_LAGS, self.design.panel.sizes.max() // 3) - held
        lagged = [self._shifted(x, -held - lag) - x for lag in range(1, min(room, 8) + 1)]
        found = {
            reach: _one_sided(base, np.mean(lagged[:reach], axis=0), sign)
            for reach in reaches
            if reach <= room
        }
        if not found:
            return 1.0, lambda: None
        reach = min(found, key=found.__getitem__)
        # An effect that tails off has a part beyond the last lag that shows.
        lags = min(reach + 1, room)
        told = f"Part of the effect of {name} arrives {'still ' * bool(held)}later"
        remedy = {"effect_lags": {**self.model.effect_lags, name: int(held + lags)}}
        columns = np.column_stack(lagged[:reach])
        return found[reach] * len(found), lambda: Finding(told, base.with_common(columns), remedy)

    def curvature(self, k: int, base: Regression) -> Test:
        name, x, sign = self._driver(k)
        knot = float(f"{np.median(x):.3g}")
        column = np.maximum(x - knot, 0)

        def finding() -> Finding:
            mended, (below, above), matters = _two_slopes(k, base, column)
            told = f"The slope of {name} is {below:.2g} below {knot:g}, and {above:.2g} above it"
            side = "lower" if sign * above > sign * below else "upper"
            advice = f"Add data[{name!r}].clip({side}={knot:g}) beside it, with the same sign."
            return Finding(told, mended, advice=advice, matters=matters)

        return base.common_test(column)[0], finding

    def stability(self, k: int, base: Regression) -> Test:
        (name, x, _), panel = self._driver(k), self.design.panel
        late = panel.period > np.median(panel.period)
        if not late.any():
            return 1.0, lambda: None
        column, base = panel.within(x) * late, base.with_common(1.0 * late)

        def finding() -> Finding:
            mended, (before, after), matters = _two_slopes(k, base, column)
            when = panel.time[late][panel.period[late].argmin()]
            told = (
                f"The slope of {name} is {before:.2g} before {when}, and {after:.2g} from then on"
            )
            return Finding(told, mended, advice="Fit the two stretches apart.", matters=matters)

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
    mended = base.with_common(column)
    slopes = mended.slopes[k] + np.array([0, mended.slopes[-1]])
    return mended, slopes, bool(np.ptp(slopes) > _MATERIAL_SHARE * np.abs(slopes).max())
