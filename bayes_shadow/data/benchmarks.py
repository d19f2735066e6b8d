"""Outside estimates of the shadow economy, and the rows of a fit that they refer to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.concepts import ILLEGAL, PARTS, SCOPES, concept_columns, factors_to_gdp
from bayes_shadow.data.countries import as_countries, iso3_in_any_language, spelt_as
from bayes_shadow.data.panel import SINGLE_UNIT, Panel
from bayes_shadow.errors import InputError, listing

_OTHER_NAMES = {"country": "unit", "iso3": "unit", "year": "time"}


def with_usual_names(table: pd.DataFrame) -> pd.DataFrame:
    for other, name in _OTHER_NAMES.items():
        table = table if name in table else table.rename(columns={other: name})
    return table


def benchmark_table(
    source: Any, *, by_source: bool = False, concept: str | None = None
) -> pd.DataFrame:
    """A checked copy with the columns time, value and sd, and unit if it was given.

    With `by_source` a column source is kept too, and each source may have its own figure. So
    are concept and denominator, if there is a concept or a default `concept`. Otherwise the
    values are converted to percent of GDP.
    """
    # A polars series has no index to give the periods, and so is refused below.
    if isinstance(converted := columns.from_polars(source), pd.DataFrame):
        source = converted
    if isinstance(source, pd.Series) and source.index.nlevels == 2:
        source = source.rename("value").rename_axis(["unit", "time"]).reset_index()
    elif isinstance(source, pd.Series):
        source = pd.DataFrame({"time": source.index, "value": source.to_numpy()})
    elif isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame) or source.empty:
        raise InputError(
            "Give benchmarks as a DataFrame with the columns time, value, and optionally unit and "
            "sd, or as a Series indexed by period."
        )
    wanted = ["time", "value", "sd", "unit", "source", "concept", "denominator"]
    table = with_usual_names(columns.as_table(source, wanted))
    columns.require_columns(table, ["time", "value"])
    for name in {"unit", "time"} & set(table) if by_source else ():
        if table[name].isna().any():
            where = columns.rows_named(table, table[name].isna())
            raise InputError(
                f"The benchmarks have no {name} in {where}. Give one, or drop the row."
            )
    value = columns.numbers(table, "value")
    sd = np.nan_to_num(columns.numbers(table, "sd")) if "sd" in table else np.zeros(len(table))
    bad = ~((value > 0) & (value < 100) & (sd >= 0))
    if bad.any():
        raise InputError(
            f"The benchmarks have an invalid value in {columns.rows_named(table, bad)}. Give a "
            "value strictly between 0 and 100 percent, and an sd of zero or more."
        )
    labels = {name: table[name].map(str).tolist() for name in ("unit", "time") if name in table}
    if by_source:
        labels["time"] = [time.removesuffix(".0") for time in labels["time"]]
    if by_source and "source" in table:
        labels["source"] = ["" if pd.isna(name) else str(name) for name in table["source"]]
    if concept and "concept" not in table:
        table["concept"] = concept
    if by_source and "concept" in table:
        labels |= concept_columns(table, value)
    else:
        value, sd = np.array([value, sd]) * factors_to_gdp(table)
    checked = pd.DataFrame({**labels, "value": value, "sd": sd})
    if checked.duplicated(list(labels)).any():
        where = columns.rows_named(table, checked.duplicated(list(labels), keep=False))
        remedy = (
            "Name each one's source, or keep one." if by_source else "Keep one, or their average."
        )
        raise InputError(f"The benchmarks repeat a period in {where}. {remedy}")
    return checked


@dataclass(frozen=True)
class UnitBenchmarks:
    """In order of time. `places` @ a path gives its value at each: a year averages its periods."""

    times: list[str]
    value: np.ndarray
    sd: np.ndarray
    places: np.ndarray
    sources: list[str]
    concepts: list[str]

    def __len__(self) -> int:
        return len(self.times)

    def take(self, chosen: Any) -> "UnitBenchmarks":
        labels = self.times, self.sources, self.concepts
        times, sources, concepts = (np.array(label)[chosen].tolist() for label in labels)
        value, sd, places = (array[chosen] for array in (self.value, self.sd, self.places))
        return UnitBenchmarks(times, value, sd, places, sources, concepts)


def require_unit_column(table: pd.DataFrame, panel: Panel) -> None:
    if "unit" not in table and len(panel.units) > 1:
        raise InputError(
            "The fit has several countries, so the benchmarks need a column 'unit' that names the "
            "country."
        )


def place_benchmarks(
    table: pd.DataFrame, panel: Panel
) -> tuple[dict[int, UnitBenchmarks], list[str]]:
    """Benchmarks by the number of their unit, and the names of those that match no row.

    A column `nearest` gives the period that stands in for a benchmark's own.
    """
    require_unit_column(table, panel)
    if "unit" in table and panel.unit_names == ["all"] and table["unit"].nunique() > 1:
        raise InputError(
            "The benchmarks are for several countries, but the fit is for one unnamed country. "
            "Keep only that country's benchmarks."
        )
    is_named = "unit" in table and panel.unit_names != ["all"]
    units = table["unit"] if is_named else pd.Series(panel.unit_names[0], table.index)
    at = cache(lambda time: np.ones(len(panel)) if time == "average" else panel.at(time))
    placed, unmatched = {}, []
    for name, rows_of_unit in table.groupby(units):
        number = panel.unit_names.index(name) if name in panel.unit_names else None
        rows = slice(0) if number is None else panel.slices[number]
        times = rows_of_unit.get("nearest", rows_of_unit["time"])
        places = np.array([at(time)[rows] for time in times], dtype=float)
        matched = places.any(axis=1)
        unmatched += [f"{name} {t}".removeprefix("all ") for t in rows_of_unit["time"][~matched]]
        if number is not None and matched.any():
            starts = places[matched].argmax(axis=1)
            order = np.flatnonzero(matched)[np.argsort(starts, kind="stable")]
            places[matched] /= places[matched].sum(axis=1, keepdims=True)
            everything = UnitBenchmarks(
                list(rows_of_unit["time"]),
                rows_of_unit["value"].to_numpy(),
                rows_of_unit["sd"].to_numpy(),
                places,
                list(rows_of_unit.get("source", [""] * len(rows_of_unit))),
                list(rows_of_unit.get("concept", ["total"] * len(rows_of_unit))),
            )
            placed[number] = everything.take(order)
    return placed, unmatched


def concepts_measured(placed: Mapping[int, UnitBenchmarks]) -> set[str]:
    return {SCOPES[name].concept for figures in placed.values() for name in figures.concepts}


def points_of(placed: Mapping[int, UnitBenchmarks], panel: Panel) -> dict[str, np.ndarray]:
    """By unit, the benchmarks' years and values."""
    return {
        panel.unit_names[k]: np.array([b.places @ panel.years[panel.slices[k]], b.value])
        for k, b in placed.items()
    }


def _countries_in_columns(panel: Panel) -> set[str]:
    named = panel.table[[name for name in ("iso3", "country") if name in panel.table]]
    labels = pd.unique(named.to_numpy().ravel())
    return set(filter(None, (iso3_in_any_language(str(label)) for label in labels)))


def country_codes(panel: Panel) -> list[str | None]:
    """Each unit's ISO code. A single series may name its country in a column that is not `unit`."""
    if panel.unit_names != [SINGLE_UNIT]:
        return as_countries(panel.unit_names)[0]
    codes = _countries_in_columns(panel)
    return [codes.pop() if len(codes) == 1 else None]


def in_units_of(table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """The benchmarks with their countries written as the panel writes them."""
    if "unit" not in table:
        return table
    if panel.unit_names == [SINGLE_UNIT]:
        countries = _countries_in_columns(panel)
        theirs = {iso3_in_any_language(label) for label in table["unit"]} - {None}
        if countries and theirs and not countries & theirs:
            raise InputError(
                f"The data are for {listing(countries)}, and the benchmarks for {listing(theirs)}. "
                "Give that country's benchmarks."
            )
    return table.assign(unit=spelt_as(list(table["unit"]), panel.unit_names))


def benchmark_cautions(
    table: pd.DataFrame, placed: Mapping[int, UnitBenchmarks], panel: Panel
) -> list[str]:
    partial = [
        time
        for figures in placed.values()
        for time, places in zip(figures.times, figures.places, strict=True)
        if re.fullmatch(r"\d{4}", time) and np.count_nonzero(places) * panel.years_per_step < 0.99
    ]
    of_years = (
        f"The fit covers only part of {listing(partial)}, so the benchmark for the whole year is "
        "matched to the average of that part."
    )
    repeated = _repeated(table, panel)
    twice = (
        f"More than one benchmark falls on {listing(repeated)}, and each counts as a separate "
        "figure. Keep one, or their average."
    )
    short = bool(partial) and panel.per_year > 1
    return [of_years] * short + [twice] * bool(repeated) + _fraction_cautions(table)


def _repeated(table: pd.DataFrame, panel: Panel) -> list[str]:
    """Those that `benchmark_table` cannot see, since a country or a period has two spellings."""
    named = {time: panel.periods_named(time) for time in set(table["time"]) - {"average"}}
    keys = table.drop(columns=["value", "sd"]).assign(time=[named.get(t) for t in table["time"]])
    repeated = table[keys.duplicated() & keys["time"].map(bool)]
    return list(repeated.filter(["unit", "time"]).agg(" ".join, axis=1)) if len(repeated) else []


def _fraction_cautions(table: pd.DataFrame) -> list[str]:
    """Source by source, so that other sources' percentages do not hide one's fractions."""
    if "concept" in table:
        # These can truly be so small.
        table = table[~table["concept"].isin([PARTS[1], ILLEGAL])]
    largest = table["value"].groupby(table.get("source", pd.Series("", table.index))).max()
    small = largest.index[largest <= 1]
    whose = f" from {listing(map(repr, small))}" * (len(small) < len(largest))
    caution = (
        f"No benchmark{whose} exceeds 1, so they look like fractions, but they are read as "
        "percent. If they are fractions, multiply them by 100."
    )
    return [caution] * bool(len(small))
