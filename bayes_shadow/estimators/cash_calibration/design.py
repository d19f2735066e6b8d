"""A calibration's benchmarks and regressors.

With benchmarks for enough countries, it is the anchored model with concepts, whose causes come from
cash. With fewer, each country has a level of its own, from its benchmarks or the world estimate.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logit

from bayes_shadow.data.benchmarks import benchmark_cautions, concepts_measured
from bayes_shadow.data.concepts import PARTS
from bayes_shadow.data.countries import as_countries, unit_suggestion
from bayes_shadow.data.nearby_benchmarks import (
    MOST_YEARS_AWAY,
    Nearby,
    bundled_for,
    in_own_periods,
    nearby,
    with_units_of,
)
from bayes_shadow.data.panel import SINGLE_UNIT, Panel
from bayes_shadow.design import PanelDesign
from bayes_shadow.errors import InputError, Remark, listing
from bayes_shadow.estimators.anchored.design import ConceptDesign
from bayes_shadow.estimators.anchored.missing_causes import filled
from bayes_shadow.estimators.cash_calibration import priors, sources
from bayes_shadow.estimators.cash_calibration.specification import CashCalibrationSpecification
from bayes_shadow.estimators.currency_demand.cash_fit import CashPosterior
from bayes_shadow.inference.parameters import override
from bayes_shadow.inference.program import Values
from bayes_shadow.results.summaries import span_of
from bayes_shadow.specification import priors_of

# Dybka's natural level. A smaller estimate from cash is no base for a proportion.
_LEAST_CASH_LEVEL = 1.95
_EXTRAPOLATION, _LEAST_KEPT = 0.5, 0.05


def proportion_base(cash_level: Any, swing: Any, xp: Any = np) -> Any:
    """What a unit's movements are a proportion of. None may exceed it, or a total could vanish."""
    return xp.maximum(xp.maximum(cash_level, swing), _LEAST_CASH_LEVEL)


def movement_factor(level: Any, base: Any, pass_through: Any, xp: Any = np) -> Any:
    """The points by which a total at this `level` moves for one point of the estimate from cash."""
    ratio = level / base
    return xp.minimum(ratio, 1 + pass_through * (ratio - 1))


def moved(total: Any, movement: Any, xp: Any = np) -> Any:
    """A total in percent with a movement added, short of zero and of 100."""
    return xp.clip(total + movement, _LEAST_KEPT * total, 100 - _LEAST_KEPT * (100 - total))


def log_size(cash_level: np.ndarray) -> np.ndarray:
    """An estimate from cash can be zero or negative."""
    return np.asarray(np.log1p(np.maximum(cash_level, 0)))


@dataclass(frozen=True)
class CashCalibrationDesign(ConceptDesign):
    """`source` is the design of the fit from cash, and `borrowed` what the package has supplied.

    `cash` holds that fit's paths by (draw, row); until `on` gives them, `x` is zero. `reference`
    marks the rows to whose average a unit's level refers. `given` is the table of benchmarks.
    The sampler sees the `mean_offsets`, and each path is then corrected for its own.
    """

    source: PanelDesign
    borrowed: dict[str, Any]
    given: pd.DataFrame
    causes: list[str]
    reference: np.ndarray
    cash: np.ndarray
    holdings: pd.Series | None
    mean_offsets: dict[int, np.ndarray]

    def on(self, fit: CashPosterior) -> Self:
        holdings = fit.cash_holdings() if priors.RATIO in self.causes else None
        design = replace(self, holdings=holdings).with_paths(fit.draws())
        typical = self.parameters["pass_through"].terms[0].density.quantile(0.5)
        offsets = {k: design.offsets_at(k, slice(None), typical).mean(0) for k in self.benchmarks}
        return replace(design, mean_offsets=offsets)

    def with_paths(self, paths: np.ndarray) -> Self:
        design, panel = replace(self, cash=paths), self.panel
        if not self.causes:
            return design
        sizes = log_size(design.cash_levels).mean(0)
        by_unit = pd.DataFrame({priors.ESTIMATE: sizes}, panel.unit_names)
        by_unit[priors.RATIO] = np.nan if self.holdings is None else np.log(self.holdings)
        by_unit[priors.INFORMAL] = pd.Series(self.borrowed["informal"], dtype=float)
        raw, sd, flags = filled(panel, by_unit[self.causes].to_numpy()[panel.code])
        centre = raw.mean(axis=0)
        return replace(design, x=raw - centre, centre=centre, cause_sd=sd, flags=flags)

    def averages(self, paths: np.ndarray) -> np.ndarray:
        """By (draw, unit), the average of `paths` over the reference rows."""
        levels = [paths[:, rows][:, self.reference[rows]].mean(1) for rows in self.panel.slices]
        return np.column_stack(levels)

    @cached_property
    def cash_levels(self) -> np.ndarray:
        return self.averages(self.cash)

    @cached_property
    def bases(self) -> np.ndarray:
        """By (draw, unit), the `proportion_base`."""
        levels, starts = self.cash_levels, self.panel.starts
        top, bottom = (end.reduceat(self.cash, starts, axis=1) for end in (np.maximum, np.minimum))
        return np.asarray(proportion_base(levels, np.maximum(top - levels, levels - bottom)))

    @cached_property
    def size_errors(self) -> np.ndarray:
        """By (draw, unit), the first cause less its mean. The intercept takes what units share."""
        sizes = log_size(self.cash_levels)
        sizes = sizes - sizes[:, list(self.benchmarks)].mean(axis=1, keepdims=True)
        return np.asarray(sizes - sizes.mean(axis=0))

    def completed(self, draws: Values, rng: np.random.Generator) -> Values:
        """With what no benchmark informs: the pass-through, and a draw from cash for each."""
        count = len(draws["persistence"])
        passing = self.parameters["pass_through"].sample(rng, (count,))
        return {"pass_through": passing, "cash_draw": self.cash_draws(count)} | draws

    def cash_draws(self, count: int) -> np.ndarray:
        return np.arange(count) * len(self.cash) // count

    def offsets_at(self, number: int, picked: Any, pass_through: Any) -> np.ndarray:
        """By (draw, benchmark), what the movements of cash add to its logit."""
        figures, base = self.benchmarks[number], self.bases[picked, number, None]
        movement = self.cash[picked, self.panel.slices[number]] @ figures.places.T
        movement -= self.cash_levels[picked, number, None]
        # A part moves in proportion to the total, for which the largest concept stands.
        typical = pd.Series(figures.value).groupby(figures.concepts).transform("mean").to_numpy()
        total = figures.value * typical.max() / typical
        # The level from which that movement, times its `movement_factor`, leads to this total.
        level = (total - (1 - pass_through) * movement) / _grown(pass_through * movement / base)
        level = np.where(level > base, level, total / _grown(movement / base))
        without = moved(figures.value, figures.value * (level / total - 1))
        return np.asarray(logit(figures.value / 100) - logit(without / 100))

    def offsets(self, number: int) -> np.ndarray:
        return self.mean_offsets[number]

    def keeping(self, kept: Mapping[int, np.ndarray]) -> Self:
        rest = super().keeping(kept)
        offsets = {number: self.mean_offsets[number][kept[number]] for number in rest.benchmarks}
        return replace(rest, mean_offsets=offsets)


def _grown(rate: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(1 + rate, _LEAST_KEPT))


@dataclass(frozen=True)
class OwnLevelsDesign(CashCalibrationDesign):
    """Each unit has its own two intercepts, which follow from its `level` and `informal_share`."""

    own_figures: frozenset[int]

    @property
    def has_enough(self) -> bool:
        return self.own_figures <= self.benchmarks.keys()

    def regressors_of(self, number: int | None, years: np.ndarray, *causes: Any) -> np.ndarray:
        return np.tile(np.eye(len(self.panel.units))[number or 0], (len(years), 1))

    @cached_property
    def slope_places(self) -> np.ndarray:
        return np.arange(len(PARTS) * len(self.panel.units)).reshape(len(PARTS), -1)


def calibration_design(
    model: CashCalibrationSpecification, source: PanelDesign, borrowed: dict[str, Any] | None = None
) -> CashCalibrationDesign:
    """A saved fit gives what it has `borrowed`."""
    panel, is_new = source.panel, borrowed is None
    if borrowed is None:
        borrowed = {"informal": sources.predicted_informal(panel), "world": {}}
        if model.benchmarks is None:
            borrowed["benchmarks"] = bundled_for(panel).to_dict("list")
    given, found, remarks = _benchmarks(model, panel, borrowed)
    if is_new and len(found.placed) < priors.ENOUGH_COUNTRIES:
        borrowed["world"] = sources.world_levels(panel)
    world = {name: sources.WorldLevel(*numbers) for name, numbers in borrowed["world"].items()}
    lacking = [name for number, name in enumerate(panel.unit_names) if number not in found.placed]
    unknown = [name for name in lacking if name not in world]
    least = priors.FEWEST_COUNTRIES if unknown else priors.ENOUGH_COUNTRIES
    is_related = len(found.placed) >= least
    if unknown and not is_related:
        raise InputError(_no_level(unknown))

    slopes = priors.slope_priors(model, borrowed["informal"]) if is_related else {}
    reference, nothing = np.ones(len(panel), dtype=bool), np.zeros((len(panel), len(slopes)))
    fields: dict[str, Any] = {
        **{name: getattr(source, name) for name in ("table", "unit", "time", "panel")},
        **dict.fromkeys(("x", "movements", "cause_sd"), nothing),
        "cautions": source.cautions + remarks,
        "centre": nothing[0],
        "signals": {},
        "benchmarks": found.placed,
        "extrapolation": _EXTRAPOLATION,
        "flags": np.full(len(panel), "", dtype=object),
        "source": source,
        "borrowed": borrowed,
        "given": given,
        "causes": list(slopes),
        "reference": reference,
        "cash": np.empty((0, len(panel))),
        "holdings": None,
        "mean_offsets": {},
    }
    if is_related:
        defaults = priors.relation_parameters(slopes, given)
        if concepts_measured(found.placed) == {"total"}:
            defaults = priors.with_assumed_split(defaults, found, borrowed["informal"])
        return CashCalibrationDesign(**fields, parameters=override(defaults, priors_of(model)))
    for number, (name, rows) in enumerate(zip(panel.unit_names, panel.slices, strict=True)):
        if number not in found.placed:
            years = np.floor(panel.years[rows])
            reference[rows] = (years >= world[name].first) & (years <= world[name].last)
    parameters = override(priors.level_parameters(panel, found, world, given), priors_of(model))
    return OwnLevelsDesign(**fields, own_figures=frozenset(found.placed), parameters=parameters)


def _benchmarks(
    model: CashCalibrationSpecification, panel: Panel, borrowed: dict[str, Any]
) -> tuple[pd.DataFrame, Nearby, list[str]]:
    """The table, the figures in use, and what the user should be told of the others."""
    if model.benchmarks is None:
        table = pd.DataFrame(borrowed["benchmarks"]).astype({"value": float, "sd": float})
        return table, nearby(table, panel), []
    table = with_units_of(model.benchmarks, panel)
    found, span = nearby(table, panel), span_of(panel)
    others = listing(found.other_countries)
    hint = unit_suggestion(found.other_countries[0], panel.unit_names) if others else ""
    if not found.placed:
        raise InputError(_no_benchmark(found, panel, hint))
    illegal = int((table["concept"] == "illegal").sum())
    remarks = {
        f"The benchmarks for {others} are not used, since the fit lacks those countries.{hint}": (
            found.other_countries
        ),
        f"The benchmarks for {listing(found.moved)} lie outside their country's periods. Each "
        "stands for the nearest period, with a wider error.": found.moved,
        f"The benchmarks for {listing(found.other_years)} lie outside their country's periods "
        f"(the fit covers {span}), and are not used.": found.other_years,
        f"{illegal} benchmark(s) measure only illegal output, and are not used.": illegal,
    }
    cautions = benchmark_cautions(table, in_own_periods(found.placed, panel), panel)
    return table, found, cautions + [Remark(text) for text, applies in remarks.items() if applies]


def _no_benchmark(found: Nearby, panel: Panel, hint: str) -> str:
    if found.other_years:
        return (
            f"The benchmarks ({listing(found.other_years)}) lie more than {MOST_YEARS_AWAY} years "
            f"outside the fit, which covers {span_of(panel)}. Give figures from nearer years, or "
            "fit a longer sample."
        )
    if not found.other_countries:
        return "All benchmarks measure illegal output. Give figures for the total or its parts."
    ours = "one unnamed country" if panel.unit_names == [SINGLE_UNIT] else listing(panel.unit_names)
    return (
        "The benchmarks and the fit have no country in common: they are for "
        f"{listing(found.other_countries)}, and it is for {ours}.{hint} Give figures for the fit's "
        "countries alone, or leave benchmarks out to use the bundled ones."
    )


def _no_level(unknown: list[str]) -> str:
    figure = {"time": 2020, "value": 12.5}
    if unknown == [SINGLE_UNIT]:
        return (
            "We have no official figure and no world estimate for this country and these years. "
            f"Give a benchmark in percent of GDP, as in bs.calibrate(fit, {[figure]}). If the data "
            "do not name the country, add a column 'country' that does, and fit again."
        )
    return (
        f"We have no official figure and no world estimate for {listing(as_countries(unknown)[1])} "
        "in these years. Give a benchmark for each, in percent of GDP, as in "
        f"bs.calibrate(fit, {[{'unit': unknown[0]} | figure]})."
    )
