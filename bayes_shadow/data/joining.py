"""Joining several downloads into one panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns, countries
from bayes_shadow.data.periods import join_year_and_part, read_periods
from bayes_shadow.data.reading.tables import read_table
from bayes_shadow.errors import DataWarning, InputError, listing, require_choice, warn

_PER_YEAR = {"annual": 1, "quarterly": 4, "monthly": 12}
_CODES, _NAMES = ("code", "iso3", "iso2"), ("country", "unit", "economy")
_PARTS = ("quarter", "month", "period")
_TIMES = ("time", "date", "year", *_PARTS)


@dataclass(frozen=True, repr=False)
class Joined:
    """`data` is the panel, for `unit="iso3", time="time"`.

    `coverage` has a row for each series, and `left_out` one for all that is not in the panel.
    """

    data: pd.DataFrame
    coverage: pd.DataFrame
    left_out: pd.DataFrame

    def __repr__(self) -> str:
        lost = [
            f"Left out, {why}: {listing(own['what'].unique(), 8)}"
            for why, own in self.left_out.groupby("reason")
        ]
        size = f"{self.data['iso3'].nunique()} countries, {len(self.data):,} rows"
        return "\n".join([size, self.coverage.to_string(index=False, max_rows=30), *lost])


def join(
    sources: Mapping[str, Any] | Sequence[Any],
    *,
    frequency: str | None = None,
    totals: Sequence[str] = (),
    interpolate: bool = False,
) -> Joined:
    """Join files or DataFrames on country and period.

    sources: a list, to take every series; or a mapping from a new column's name to a source with
        one series, or to a pair of a source and the series wanted from it.
    frequency: "annual", "quarterly" or "monthly"; by default the lowest among the sources.
    totals: the series that are summed, not averaged, over the parts of a longer period.
    interpolate: fill in linearly between known values, and mark those rows `interpolated`.
    """
    require_choice("frequency", frequency, (None, *_PER_YEAR))
    if not isinstance(sources, Mapping | list | tuple) or not sources:
        raise InputError(
            "join takes a list of files, or a mapping from each new column's name to its file."
        )
    left_out: list[tuple[str, str, str]] = []
    named = (
        sources.items() if isinstance(sources, Mapping) else ((None, source) for source in sources)
    )
    parts = [_indexed(name, source, left_out) for name, source in named]
    names = pd.Index([name for _, table, _ in parts for name in table.columns])
    if names.has_duplicates:
        raise InputError(
            f"More than one source has {listing(names[names.duplicated()])}. Name the series with "
            "a mapping."
        )
    columns.require_columns(pd.DataFrame(columns=names), totals)
    per_year = _PER_YEAR[frequency] if frequency else min(own for _, _, own in parts)
    aligned = [_aligned(*part, per_year, totals, interpolate, left_out) for part in parts]
    known = pd.concat([table for table, _ in aligned], axis=1).dropna(how="all").sort_index()
    filled = pd.concat([marks for _, marks in aligned], axis=1).reindex(known.index).eq(True)

    iso3, period = (known.index.get_level_values(level) for level in (0, 1))
    year, part = np.divmod(period.to_numpy(), per_year)
    form = {4: "{}Q{}", 12: "{}M{:02d}"}.get(per_year)
    time = (
        year if form is None else [form.format(y, p + 1) for y, p in zip(year, part, strict=True)]
    )
    keys = pd.DataFrame({"country": countries.names_of(iso3), "iso3": iso3, "time": time})
    data = pd.concat([keys, known.reset_index(drop=True)], axis=1)
    if interpolate:
        data[columns.INTERPOLATED] = filled.any(axis=1).to_numpy()
    coverage = [
        (
            name,
            own["iso3"].nunique(),
            len(own),
            int(filled[name].sum()),
            own["time"].min(),
            own["time"].max(),
        )
        for name in names
        for own in [keys[data[name].notna()]]
    ]
    lost = pd.DataFrame(left_out, columns=["source", "what", "reason"])
    if len(unmatched := lost.query("reason == 'no such country'")):
        warn(
            f"These match no country and are left out: {listing(unmatched['what'].unique())}.",
            DataWarning,
        )
    return Joined(
        data,
        pd.DataFrame(
            coverage, columns=["series", "countries", "values", "interpolated", "first", "last"]
        ),
        lost,
    )


def _indexed(
    name: str | None, source: Any, left_out: list[tuple[str, str, str]]
) -> tuple[str, pd.DataFrame, int]:
    """The source's label, its series by ISO code and period count, and its periods a year."""
    source, wanted = source if isinstance(source, tuple) else (source, None)
    is_table = isinstance(source, pd.DataFrame)
    table = columns.as_table(source if is_table else read_table(source))
    label = (name or "a DataFrame") if is_table else Path(source).name
    code, country, time = (columns.first_among(table, keys) for keys in (_CODES, _NAMES, _TIMES))
    if time is None or (code or country) is None:
        raise InputError(
            f"{label!r} needs a column country and a column time. For a file of one country, give "
            "bs.read_table(path, country='USA')."
        )
    if columns.interpolation_cautions(table):
        raise InputError(
            f"{label!r} holds interpolated values, whose marks would be lost. Join the original "
            "sources in one call."
        )
    keys = columns.found_among(table, (*_CODES, *_NAMES, *_TIMES))
    series = list(table.drop(columns=keys).select_dtypes("number"))
    if wanted is not None:
        columns.require_columns(table, [wanted])
        series = [wanted]
    elif name is not None and len(series) != 1:
        raise InputError(
            f"{label!r} has the series {listing(series, 12)}. Choose one, as in {name!r}: "
            "(source, series)."
        )
    else:
        left_out += [
            (label, column, "not numeric") for column in table.columns.difference([*keys, *series])
        ]
    written = table[[column for column in (code, country) if column]]
    usable = written.notna().any(axis=1) & table[time].notna()
    if not usable.all():
        left_out.append((label, f"{(~usable).sum()} row(s)", "no country or period"))
    table, written = table[usable], written[usable].astype(object)

    # The code decides; where it is none of ISO's, as with the IMF's numbers, the name does.
    codes = {own: countries.iso3_of(str(own)) for own in written.stack().dropna().unique()}
    iso3, labels = (
        written.map(codes.get).bfill(axis=1).iloc[:, 0],
        written.ffill(axis=1).iloc[:, -1].astype(str),
    )
    if iso3.isna().all():
        raise InputError(
            f"Nothing in {label!r} ({listing(labels.unique())}) is a country. Use ISO names or "
            "codes."
        )
    for own in labels[iso3.isna()].unique():
        left_out.append(
            (label, own, "aggregate" if countries.is_aggregate(own) else "no such country")
        )
    times, part = table[time], columns.first_among(table, _PARTS)
    if time.casefold() == "year" and part:
        times = table[part]
        if pd.api.types.is_numeric_dtype(times):
            times = pd.Series(
                join_year_and_part(columns.numbers(table, time), columns.numbers(table, part), part)
            )
    periods = read_periods(times)
    values = pd.DataFrame(
        {name or own: columns.numbers(table, own) for own in series},
        pd.MultiIndex.from_arrays([iso3, periods.count]),
    )
    values = values[iso3.notna().to_numpy()].dropna(how="all")
    if values.index.has_duplicates:
        twice = values.index[values.index.duplicated()][0][0]
        raise InputError(
            f"{label!r} has two rows for one period of {listing(labels[iso3 == twice].unique())}. "
            "Keep one."
        )
    return label, values, periods.per_year


def _aligned(
    label: str,
    table: pd.DataFrame,
    own: int,
    wanted: int,
    totals: Sequence[str],
    interpolate: bool,
    left_out: list[tuple[str, str, str]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The series at the wanted frequency, and which of their values were interpolated."""
    iso3, period = (table.index.get_level_values(level) for level in (0, 1))
    summed = np.where(table.columns.isin(totals), own / wanted, 1.0)
    if own > wanted:
        groups = table.groupby([iso3, period // (own // wanted)])
        counts = groups.count()
        if partial := int(((counts > 0) & (counts < own // wanted)).sum().sum()):
            left_out.append((label, f"{partial} value(s) of {label}", "incomplete period"))
        table = groups.mean().where(counts == own // wanted)
    elif own < wanted:
        # A longer period's value stands in its last part; an interpolated one, at its middle.
        parts = wanted // own
        table = table.set_axis(pd.MultiIndex.from_arrays([iso3, (period + 1) * parts - 1]))
    if not interpolate:
        return table * (summed if own > wanted else 1), table.notna() & False
    shift = (max(wanted // own, 1) - 1) / 2
    filled = {}
    for code, rows in table.groupby(level=0):
        at = rows.index.get_level_values(1).to_numpy()
        every = np.arange(at.min() - int(2 * shift), at.max() + 1)
        lines = {
            name: np.interp(every, seen.index - shift, seen, left=np.nan, right=np.nan)
            for name, column in rows.droplevel(0).sort_index().items()
            if len(seen := column.dropna())
        }
        filled[code] = pd.DataFrame(lines, every, table.columns, float)
    whole = pd.concat(filled) * summed
    return whole, whole.notna() & (table.reindex(whole.index).isna() | (own < wanted))
