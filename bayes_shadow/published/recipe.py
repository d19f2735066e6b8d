"""The model and the data behind `bs.world()`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.data import columns, examples
from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.concepts import ILLEGAL
from bayes_shadow.errors import DataWarning, InputError, listing, warn
from bayes_shadow.estimators.anchored.estimator import Anchored
from bayes_shadow.estimators.anchored.world_draws import FIRST_YEAR

# In a few rich countries, farming is truly below one percent of GDP.
_SEVERAL = 10
# The last year for which an office has a whole year's figure, and for which GDP is bundled.
_LAST_YEAR = 2024


class Cause(NamedTuple):
    """`code` is the World Bank's."""

    code: str
    sign: str
    transform: str | None


CAUSES = {
    "gdp_pc_ppp_2021": Cause("NY.GDP.PCAP.PP.KD", "-", "log"),
    "control_of_corruption": Cause("CC.EST", "-", None),
    "self_employment": Cause("SL.EMP.SELF.ZS", "+", "logit"),
    # A logit would make as much of a move from 0.04 to 0.4 as of one from 4 to 30.
    "agriculture_gdp": Cause("NV.AGR.TOTL.ZS", "+", "log1p"),
}
_SHARES = ["self_employment", "agriculture_gdp"]


def world_model(benchmarks: Any = None) -> Anchored:
    """With the user's `benchmarks` added to the bundled ones; by default they are totals."""
    tables = [benchmark_table(examples.national_accounts(), by_source=True)]
    if benchmarks is not None:
        added = benchmark_table(_table(benchmarks), by_source=True, concept="total")
        columns.require_columns(added, ["unit"])
        # No office reports so little, but for illegal output.
        if (small := (added["value"] <= 1) & (added["concept"] != ILLEGAL)).any():
            warn(
                f"Your benchmarks are at most 1 in {columns.rows_named(added, small)}, so they "
                "look like fractions, but they are read as percent. For 30%, give 30.",
                DataWarning,
            )
        # The user's rows come first, so that messages count them as the user's table does.
        tables.insert(0, added.assign(source=added.get("source", "your table")))
    return Anchored(
        pd.concat(tables, ignore_index=True),
        {name: cause.sign for name, cause in CAUSES.items()},
        transforms={k: [*filter(None, [cause.transform]), "median"] for k, cause in CAUSES.items()},
        heavy_tails=True,
    )


def world_panel(causes: Any = None) -> pd.DataFrame:
    """iso3, year and the causes for every year from FIRST_YEAR, from a table or a download.

    Causes that end before _LAST_YEAR are carried forward to it.
    """
    from bayes_shadow.data.joining.panel import join
    from bayes_shadow.data.world_bank import download

    codes = {name: cause.code for name, cause in CAUSES.items()}
    table = download(codes) if causes is None else _table(causes)
    table = columns.as_table(table, [codes]).rename(columns={v: k for k, v in codes.items()})
    if lacking := [name for name in CAUSES if name not in table]:
        raise InputError(
            "The table of causes lacks "
            f"{listing(f'{name} (or {codes[name]})' for name in lacking)}. Add them, or fit "
            f"bs.Anchored to causes of your own. The columns are: {listing(table, 30)}."
        )
    others = [heading for heading in table.select_dtypes("number") if heading not in CAUSES]
    table = table.drop(columns=[c for c in others if str(c).lower() not in ("year", "time")])
    known = join([table], frequency="annual").data.set_index(["iso3", "time"])[list(CAUSES)]
    for name in _SHARES:
        for (code, year), value in known[name][(known[name] < 0) | (known[name] >= 100)].items():
            raise InputError(
                f"{name} is {value:g} for {code} in {year}. Give it in percent, below 100."
            )
        by_year = known[name].dropna().groupby("time").agg(["max", "size"])
        years = by_year.index[(by_year["max"] <= 1) & (by_year["size"] >= _SEVERAL)]
        if len(years):
            raise InputError(
                f"{name} is at most 1 for every country in {listing(years)}, so it looks like a "
                "fraction. Give it in percent: multiply it by 100."
            )
    if zeros := int(known[_SHARES].eq(0).sum().sum()):
        reason = "are treated as missing, because a zero often stands for no figure"
        warn(f"{zeros} share(s) of exactly zero {reason}.", DataWarning)
        known[_SHARES] = known[_SHARES].replace(0, np.nan)
    last = max(known.index.unique("time").max(), _LAST_YEAR)
    levels = [known.index.unique("iso3"), range(FIRST_YEAR, last + 1)]
    return known.reindex(pd.MultiIndex.from_product(levels, names=["iso3", "year"])).reset_index()


def _table(source: Any) -> Any:
    from bayes_shadow.data.reading.tables import read_table

    is_path = isinstance(source, str) or hasattr(source, "__fspath__")
    return read_table(source) if is_path else source
