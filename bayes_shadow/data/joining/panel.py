"""`join`: the sources side by side, with an account of what is there and what is not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns, countries
from bayes_shadow.data.amounts import cumulation_cautions, unit_cautions
from bayes_shadow.data.joining.frequencies import PER_YEAR, at_frequency, own_amounts
from bayes_shadow.data.joining.losses import LeftOut, account
from bayes_shadow.data.joining.sources import Options, Source, read_source
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError, listing, require_choice, warn


@dataclass(frozen=True, repr=False)
class Joined:
    """A panel joined from several sources, with an account of what was left out.

    `join` returns it, and has an example.

    Attributes
    ----------
    data : DataFrame
        The panel, to fit with ``unit="iso3", time="time"``. Its columns are `country`, `iso3`,
        `time`, one for each series and, with ``interpolate=True``, the flag `interpolated`.
    coverage : DataFrame
        One row per `series`, with its numbers of `countries`, `values` and `interpolated` values,
        and its `first` and `last` period.
    left_out : DataFrame
        Everything that is not in the panel: its `source`, `what` it is, and the `reason`.
    """

    data: pd.DataFrame
    coverage: pd.DataFrame
    left_out: pd.DataFrame

    def __repr__(self) -> str:
        lost = [
            f"Left out, {why}: {listing(entries['what'].unique(), 8)}"
            for why, entries in self.left_out.groupby("reason")
        ]
        size = f"{self.data['iso3'].nunique()} countries, {len(self.data):,} rows"
        return "\n".join([size, self.coverage.to_string(index=False, max_rows=30), *lost])


def join(
    sources: Mapping[str, Any] | Sequence[Any],
    *,
    frequency: str | None = None,
    totals: Sequence[str] = (),
    year_to_date: Sequence[str] = (),
    interpolate: bool = False,
    unit: str | Sequence[str] = (),
    time: str | Sequence[str] = (),
) -> Joined:
    """Join files or DataFrames into one panel by country and period.

    Parameters
    ----------
    sources : list or dict
        A list of files or DataFrames, to take all their series. Or a dict from each new column's
        name to a source with one series, or to a tuple ``(source, series)``. There, `series` is the
        name of the series, or one or more of the codes and labels that describe it.
    frequency : {"annual", "quarterly", "monthly"}, optional
        The frequency of the panel. The default is the lowest among the sources.
    totals : list of str, optional
        The series to sum, rather than average, when converting to a lower frequency.
    year_to_date : list of str, optional
        The series that cumulate within each year, as budget reports often do. They become each
        period's own amount, and are summed like `totals`.
    interpolate : bool, default False
        Whether to interpolate linearly between known values. Such rows are flagged in the column
        `interpolated`.
    unit, time : str or list of str, optional
        The names of the columns of countries and of periods, if they are not detected. Each source
        uses the first name that it has.

    Returns
    -------
    Joined
        The panel as `data`, with the tables `coverage` and `left_out`.

    Notes
    -----
    Countries and months may be named in English or in 34 other languages, whose words come from the
    Unicode CLDR and ISO 3166's translations. A column of codes is refused if its name suggests a
    system other than ISO's, or if at least two and a fifth of its codes are unknown; names beside
    it are used instead.

    In a table laid out for print, a header may pair periods with countries or series, as in "2018"
    over "Kenya" or in ``gdp_2018``. Subtotals among the periods are left out with a warning. Lines
    are named after their labels and, where those repeat, after the heading above them.

    Only complete periods are averaged, and weeks and days are first averaged by month. A holiday of
    up to ten days is no gap, nor is one missing week. From a file with several frequencies the
    wanted one is taken, or else the nearest, and two are never spliced for one country. At a higher
    `frequency`, an annual value stands in its year's last period.

    Examples
    --------
    >>> cash = pd.DataFrame({"country": ["Poland", "Czechia"], "year": 2020, "cash": [20.0, 14.0]})
    >>> tax = pd.DataFrame({"iso3": ["CZE", "POL"], "year": 2020, "tax": [34.0, 36.0]})
    >>> bs.join([cash, tax]).data
       country iso3  time  cash   tax
    0  Czechia  CZE  2020  14.0  34.0
    1   Poland  POL  2020  20.0  36.0
    """
    require_choice("frequency", frequency, (None, *PER_YEAR))
    if not isinstance(sources, Mapping | list | tuple) or not sources:
        raise InputError(
            "join takes a list of files, or a mapping from each new column's name to its file."
        )
    left_out: LeftOut = []
    named = sources.items() if isinstance(sources, Mapping) else ((None, s) for s in sources)
    lists = (unit, time, totals, year_to_date)
    options = Options(*([heading] if isinstance(heading, str) else heading for heading in lists))
    parts = [read_source(name, source, options, left_out) for name, source in named]
    names = pd.Index([name for part in parts for name in part.series])
    if names.has_duplicates:
        raise InputError(
            f"More than one source has {listing(names[names.duplicated()])}. Give the sources as "
            "a mapping, with a different name for each series."
        )
    summed = [*options.totals, *options.year_to_date]
    columns.require_columns(pd.DataFrame(columns=names), summed)
    per_year = PER_YEAR[frequency] if frequency else _lowest(parts)
    parts = [_checked(part, options.year_to_date, per_year, left_out) for part in parts]
    aligned = [
        at_frequency(part.label, part.tables, per_year, summed, interpolate, left_out)
        for part in parts
    ]
    known = pd.concat([table for table, _ in aligned], axis=1).dropna(how="all").sort_index()
    if known.empty:
        raise InputError(f"No value is left to join. {account(left_out)}")
    filled = pd.concat([marks for _, marks in aligned], axis=1).reindex(known.index).eq(True)

    iso3, period = (known.index.get_level_values(level) for level in (0, 1))
    labels = _labels(period.to_numpy(), per_year)
    keys = pd.DataFrame({"country": countries.names_of(iso3), "iso3": list(iso3), "time": labels})
    data = pd.concat([keys, known.reset_index(drop=True)], axis=1)
    if interpolate:
        data[columns.INTERPOLATED] = filled.any(axis=1).to_numpy()
    coverage = []
    for name in names:
        present = keys[data[name].notna()]
        counts = present["iso3"].nunique(), len(present), int(filled[name].sum())
        coverage.append((name, *counts, present["time"].min(), present["time"].max()))
    headings = ["series", "countries", "values", "interpolated", "first", "last"]
    lost = pd.DataFrame([loss[:3] for loss in left_out], columns=["source", "what", "reason"])
    if losses := account(left_out):
        warn(f"Some data are not in the panel; the result's .left_out lists them all. {losses}")
    return Joined(data, pd.DataFrame(coverage, columns=headings), lost)


def _labels(period: np.ndarray, per_year: int) -> Any:
    year, part = np.divmod(period, per_year)
    form = {4: "{}Q{}", 12: "{}M{:02d}"}.get(per_year)
    return [form.format(y, p + 1) for y, p in zip(year, part, strict=True)] if form else year


def _checked(source: Source, year_to_date: Sequence[str], wanted: int, left_out: LeftOut) -> Source:
    """With those series as each period's own amount, and warnings before averages blur a fault."""
    tables = {}
    for per_year, given in source.tables.items():
        table = given.sort_index()
        if own := {
            name: own_amounts(source.label, table[name], per_year, wanted, left_out)
            for name in year_to_date
            if name in table and per_year > 1
        }:
            table = pd.concat({**dict(table.items()), **own}, axis=1).sort_index()
        iso3, period = (table.index.get_level_values(level).to_numpy() for level in (0, 1))
        time = pd.Index(_labels(period, per_year))
        panel = Panel(table, iso3, time, period, period / per_year, {})
        series = {name: column.to_numpy(float) for name, column in table.items()}
        for caution in cumulation_cautions(panel, series) + unit_cautions(panel, series):
            warn(f"In {source.label!r}: {caution}")
        tables[per_year] = table
    return source._replace(tables=tables)


def _lowest(parts: list[Source]) -> int:
    """The lowest frequency among the sources, of which one with several follows the others."""
    if all(len(part.tables) > 1 for part in parts):
        return min(min(part.tables) for part in parts)
    return min(max(part.tables) for part in parts)
