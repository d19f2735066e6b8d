"""The anchored model's rows, causes, indicators and benchmarks."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.amounts import series_cautions
from bayes_shadow.data.benchmarks import (
    UnitBenchmarks,
    benchmark_cautions,
    in_units_of,
    place_benchmarks,
)
from bayes_shadow.data.concepts import PARTS, in_percent_of_gdp
from bayes_shadow.data.countries import unit_suggestion
from bayes_shadow.data.panel import SINGLE_UNIT, Panel, Time, read_panel
from bayes_shadow.data.transforms import explaining_lags, looks_back, operands, transformed
from bayes_shadow.design import PanelDesign
from bayes_shadow.errors import InputError, Remark, listing, suggestion
from bayes_shadow.estimators.anchored.missing_causes import can_be_filled, filled
from bayes_shadow.estimators.anchored.priors import SLOPES, default_parameters
from bayes_shadow.estimators.anchored.signals import Signal, signal_of
from bayes_shadow.estimators.anchored.specification import AnchoredSpecification
from bayes_shadow.inference.parameters import override
from bayes_shadow.specification import priors_of

_SPARE_BENCHMARKS = 2
_MOST_PERIODS = 2000
_MOST_IN_A_UNIT = 200


@dataclass(frozen=True)
class AnchoredDesign(PanelDesign):
    """`x` holds the causes less their `centre`; `benchmarks` are by the number of their unit.

    `extrapolation` is the relative sd of a slope beyond the benchmarked range of its cause.
    """

    x: np.ndarray
    centre: np.ndarray
    signals: dict[str, Signal]
    benchmarks: dict[int, UnitBenchmarks]
    extrapolation: float

    @property
    def count(self) -> int:
        return sum(map(len, self.benchmarks.values()))

    @property
    def has_enough(self) -> bool:
        return self.count >= self.x.shape[1] + _SPARE_BENCHMARKS

    @property
    def causes_by_row(self) -> np.ndarray:
        return self.x

    @cached_property
    def benchmarked_range(self) -> np.ndarray:
        """Each cause's lowest and highest value on the rows that have a benchmark."""
        slices, given = self.panel.slices, self.benchmarks
        seen = np.vstack([self.x[slices[k]][b.places.any(axis=0)] for k, b in given.items()])
        return np.array([seen.min(axis=0), seen.max(axis=0)])

    def beyond(self, x: np.ndarray) -> np.ndarray:
        """How far each value lies outside that range."""
        return np.asarray(x - np.clip(x, *self.benchmarked_range))

    def keeping(self, kept: Mapping[int, np.ndarray]) -> Self:
        """With only the benchmarks that each unit's mask marks."""
        rest = {k: figures.take(kept[k]) for k, figures in self.benchmarks.items() if kept[k].any()}
        return replace(self, benchmarks=rest)

    def benchmark_names(self) -> list[str]:
        names = pd.Series(
            f"{self.panel.unit_names[number]} {time}".removeprefix(f"{SINGLE_UNIT} ")
            + f" ({source})" * bool(source)
            + f", {concept}" * (concept != "total")
            for number, b in self.benchmarks.items()
            for time, source, concept in zip(b.times, b.sources, b.concepts, strict=True)
        )
        # One figure may be given for two denominators.
        repeats = names.groupby(names).cumcount()
        return [name + f", {k + 1}" * bool(k) for name, k in zip(names, repeats, strict=True)]


@dataclass(frozen=True)
class ConceptDesign(AnchoredDesign):
    """In a panel `x` holds each unit's mean causes, and `movements` the rows' deviations from them.

    One series has its causes in `x`, and no movements. `cause_sd` is the sd of a cause that was
    filled in, and `flags` says by row how it was.
    """

    movements: np.ndarray
    cause_sd: np.ndarray
    flags: np.ndarray

    @cached_property
    def causes_by_row(self) -> np.ndarray:
        return np.asarray(self.x + self.movements)

    @cached_property
    def regressors(self) -> np.ndarray:
        years, x, movements = self.panel.years, self.x, self.movements
        units = enumerate(self.panel.slices)
        return np.vstack([self.regressors_of(k, years[r], x[r], movements[r]) for k, r in units])

    def offsets(self, number: int) -> np.ndarray:
        """What is known to add to the logits of a unit's benchmarks, beside the model's paths."""
        return np.zeros(len(self.benchmarks[number]))

    def regressors_of(
        self, number: int | None, years: np.ndarray, x: np.ndarray, movements: np.ndarray
    ) -> np.ndarray:
        """By row, what SLOPES multiply. `years` must hold all those of the unit, if it is known."""
        expected = np.zeros((1 + len(years), len(self.signals)))
        for k, signal in enumerate(self.signals.values() if number is not None else ()):
            rows, residual = self.panel.slices[number or 0], np.full(len(years), np.nan)
            residual[np.searchsorted(years, self.panel.years[rows] - 1e-5)] = signal.residual[rows]
            expected[:, k] = signal.conditional(years, residual)[0]
        levels = np.broadcast_to(expected[0], expected[1:].shape)
        blocks = (np.ones((len(years), 1)), x, movements, levels, expected[1:])
        named = zip(SLOPES, blocks, strict=True)
        return np.hstack([block for name, block in named if name in self.parameters])

    @cached_property
    def slope_places(self) -> np.ndarray:
        """By part and regressor, the place of its slope among all SLOPES laid end to end."""
        sizes = [len(self.parameters[name].terms) for name in SLOPES if name in self.parameters]
        places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return np.hstack([place.reshape(len(PARTS), -1) for place in places])


def anchored_design(
    model: AnchoredSpecification, table: pd.DataFrame, unit: str | None, time: Time
) -> AnchoredDesign:
    """With concepts a missing cause is filled in. Without them its row is left out."""
    indexed, causes = read_panel(table, unit, time), list(model.causes)
    benchmarks = in_units_of(model.benchmarks, indexed)
    if "concept" not in benchmarks:
        _require_known_units(benchmarks, indexed)
        _require_known_periods(benchmarks, indexed)
        return _design_on(model, table, unit, time, _with_causes(model, indexed), benchmarks)
    benchmarks, remarks = _usable_benchmarks(benchmarks, indexed)
    _require_operands(model, indexed)
    panel = transformed(indexed, model.transforms)
    unusable = ~can_be_filled(panel, panel.numbers(causes))
    panel = panel.without(unusable, "too many causes missing in every period")
    raw, cause_sd, flags = filled(panel, panel.numbers(causes))
    panel = replace(panel, table=panel.table.assign(**dict(zip(causes, raw.T, strict=True))))
    plain = _design_on(model, table, unit, time, panel, benchmarks)
    movements = panel.within(plain.x) * (len(panel.units) > 1)
    fields = vars(replace(plain, x=plain.x - movements, cautions=plain.cautions + remarks))
    return ConceptDesign(**fields, movements=movements, cause_sd=cause_sd, flags=flags)


def _require_operands(model: AnchoredSpecification, indexed: Panel) -> None:
    names = (*model.causes, *model.indicators)
    sources = (operands(name, model.transforms.get(name, ())) for name in names)
    columns.require_columns(indexed.table, itertools.chain(*sources))


def _with_causes(model: AnchoredSpecification, indexed: Panel) -> Panel:
    """The rows that have every cause, with the causes and the indicators transformed."""
    steps, every = model.transforms, np.ones(len(indexed), dtype=bool)
    _require_operands(model, indexed)
    # A row that is left out anyway need not have a logarithm, unless a lag reads it.
    if not any(map(looks_back, steps.values())):
        sources = (operands(name, steps.get(name, ())) for name in model.causes)
        indexed = indexed.requiring(dict.fromkeys(itertools.chain(*sources), every))
    needed = dict.fromkeys(model.causes, every[: len(indexed)])
    return explaining_lags(transformed(indexed, steps).requiring(needed), steps)


def _design_on(
    model: AnchoredSpecification,
    table: pd.DataFrame,
    unit: str | None,
    time: Time,
    panel: Panel,
    benchmarks: pd.DataFrame,
) -> AnchoredDesign:
    """For a panel whose rows have every cause."""
    causes = list(model.causes)
    remedy = "Use data at a lower frequency, such as annual."
    limits.require_within(int(panel.sizes.max()), _MOST_PERIODS, "periods", remedy)
    raw = panel.numbers(causes)
    mean = raw.mean(axis=0)
    x = raw - mean
    placed, unmatched = place_benchmarks(benchmarks, panel)
    cautions = benchmark_cautions(benchmarks, placed, panel)
    cautions += series_cautions(panel, causes, model.transforms)
    if unmatched:
        message = f"fall on rows that lack a cause, and are not used: {listing(unmatched)}."
        cautions.append(Remark(f"{len(unmatched)} benchmark(s) {message}"))
    placed = dict(sorted(placed.items()))
    design = AnchoredDesign(
        table, unit, time, panel, cautions, x, mean, {}, placed, model.extrapolation, parameters={}
    )
    if not design.has_enough:
        lost = f" ({len(unmatched)} more lack a cause)" * bool(unmatched)
        raise InputError(
            f"Too few benchmarks: {len(causes)} cause(s) need {len(causes) + _SPARE_BENCHMARKS}, "
            f"and there are {design.count}{lost}. Add benchmarks, or use fewer causes."
        )
    most, remedy = max(map(len, placed.values())), "Keep one benchmark a year."
    limits.require_within(most, _MOST_IN_A_UNIT, "benchmarks for one country", remedy)
    for name in np.array(causes)[columns.is_flat(x, raw)]:
        raise InputError(f"The cause {str(name)!r} is the same in every row. Remove it.")
    columns.require_independent(x, causes, "once means are removed")
    y = panel.numbers(list(model.indicators))
    signals = {name: signal_of(name, panel, y[:, k], x) for k, name in enumerate(model.indicators)}
    parameters = override(default_parameters(model, panel, x), priors_of(model))
    return replace(design, signals=signals, parameters=parameters)


def _usable_benchmarks(given: pd.DataFrame, indexed: Panel) -> tuple[pd.DataFrame, list[str]]:
    table = in_percent_of_gdp(given)
    if table.empty:
        raise InputError(
            "All benchmarks measure illegal output, which the model does not use. Add benchmarks "
            "for the total, the informal sector or the underground economy."
        )
    _require_known_units(table, indexed)
    remarks: list[str] = []
    if illegal := len(given) - len(table):
        message = "measure only illegal output, which says too little about the total"
        remarks.append(Remark(f"{illegal} benchmark(s) {message}, and are not used."))
    if outside := place_benchmarks(table, indexed)[1]:
        message = f"lie outside the periods of the data, and are not used: {listing(outside)}."
        remarks.append(Remark(f"{len(outside)} benchmark(s) {message}"))
        names = (table["unit"] + " " + table["time"]) if "unit" in table else table["time"]
        table = table[~(names.isin(outside) | table["time"].isin(outside))]
    return table, remarks


def _require_known_units(benchmarks: pd.DataFrame, indexed: Panel) -> None:
    known = indexed.unit_names
    if known == [SINGLE_UNIT] or "unit" not in benchmarks:
        return
    if (absent := ~benchmarks["unit"].isin(known)).any():
        names = benchmarks["unit"][absent].unique()
        raise InputError(
            f"The benchmarks name {listing(map(repr, names))}, not found in the data, in their "
            f"{columns.rows_named(benchmarks, absent)}.{unit_suggestion(names[0], known)} Correct "
            "the name, or leave those benchmarks out."
        )


def _require_known_periods(benchmarks: pd.DataFrame, indexed: Panel) -> None:
    _, unmatched = place_benchmarks(benchmarks, indexed)
    if not unmatched:
        return
    first, last = indexed.time[indexed.period.argmin()], indexed.time[indexed.period.argmax()]
    raise InputError(
        f"The data have no row for the benchmark(s) {listing(unmatched)}. They run from {first} to "
        f"{last}.{suggestion(unmatched[0], indexed.row_names())} Add the rows, or leave those out."
    )
