"""What a benchmark measures, and what it is a percentage of."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.countries import iso3_in_any_language
from bayes_shadow.errors import InputError, listing, suggestion, warn

PARTS = ("informal_sector", "underground")
CONCEPTS = ("total", *PARTS)
HOUSEHOLD_SURVEY, _TOTAL_NONFARM = "household_survey", "total_nonfarm"
# A model has a gap for these only if its benchmarks include one.
RARE_SCOPES = (HOUSEHOLD_SURVEY, _TOTAL_NONFARM)


class Scope(NamedTuple):
    """How a kind of figure stands to one of the CONCEPTS, on the logit scale.

    All such figures share a gap to it, with a normal prior of mean `gap` and sd `gap_sd`. Each
    country's gap differs from that with an sd of `own_sd`.
    """

    concept: str
    words: str
    gap: float = 0.0
    gap_sd: float = 0.0
    own_sd: float = 0.0


SCOPES = {
    "total": Scope("total", "total"),
    "informal_sector": Scope("informal_sector", "informal sector"),
    # Offices leave illegal output and statistical gaps out of it, about a tenth of the whole.
    "underground": Scope("underground", "underground production", -0.1, 0.1, 0.1),
    # It adds informal jobs in registered firms to the informal sector, and so is near a total.
    "informal_economy": Scope("total", "informal economy", 0.0, 0.2, 0.2),
    # Farms are about half of the informal sector.
    "informal_sector_nonfarm": Scope(
        "informal_sector", "informal sector without farms", -0.7, 0.4, 0.3
    ),
    # Without farms in the denominator too, it is nearer to the whole sector's share.
    "nonfarm_gva": Scope("informal_sector", "informal sector without farms", -0.2, 0.4, 0.3),
    # It misses firms' profits, and counts income that is hidden only from the interviewer.
    HOUSEHOLD_SURVEY: Scope("total", "income that households hide", 0.0, 0.7, 0.4),
    # Where an office says so, farms are a large part of its informal sector.
    _TOTAL_NONFARM: Scope("total", "total without farming", -0.4, 0.3, 0.2),
}
ILLEGAL = "illegal"
DENOMINATORS = {"gdp": "GDP", "gva": "value added", "nonfarm_gva": "non-farm value added"}
_OF = r"((%|percent|share) of )?((official|total|nominal) )?"
_IN_WORDS = {"gdp": "(gdp|gross domestic product|)", "gva": "(gva|(gross )?value[ _-]added)"}
# The rest of GDP is taxes on products, less subsidies.
VALUE_ADDED_IN_GDP = 0.9
_NONFARM = "informal_sector_nonfarm"
_WRITTEN = [*(name for name in SCOPES if name not in DENOMINATORS), ILLEGAL]


def concept_columns(table: pd.DataFrame, value: np.ndarray) -> dict[str, list[str]]:
    """The checked columns concept and denominator of a table of benchmarks."""
    concept, denominator = _chosen(table["concept"], _WRITTEN), _denominators(table)
    concepts = pd.DataFrame({"concept": concept, "denominator": denominator})
    if (
        wrong := concepts["denominator"].eq("nonfarm_gva") & concepts["concept"].ne(_NONFARM)
    ).any():
        raise InputError(
            "The benchmarks have the denominator 'nonfarm_gva' in "
            f"{columns.rows_named(table, wrong)}, which suits only the concept {_NONFARM!r}. Use "
            "that, or give a percentage of GDP."
        )
    _require_parts_within_totals(table, concepts.assign(value=value))
    return {name: list(column) for name, column in concepts.items()}


def _denominators(table: pd.DataFrame) -> pd.Series:
    given = table.get("denominator", pd.Series(None, table.index, object)).astype(object)
    written = given.where(given.notna(), "gdp").astype(str).rename("denominator")
    for name, words in _IN_WORDS.items():
        written = written.mask(written.str.strip().str.fullmatch(_OF + words, case=False), name)
    return _chosen(written, list(DENOMINATORS))


def factors_to_gdp(table: pd.DataFrame) -> np.ndarray:
    """By row, what makes a share of GDP of a figure whose concept is not known."""
    denominators = _denominators(table)
    if (nonfarm := denominators == "nonfarm_gva").any():
        raise InputError(
            f"The figures in {columns.rows_named(table, nonfarm)} are shares of non-farm value "
            "added, which cannot be converted. Give them in percent of GDP, or leave them out."
        )
    if count := (denominators == "gva").sum():
        warn(
            f"{count} figure(s) are shares of value added, and were multiplied by "
            f"{VALUE_ADDED_IN_GDP} to give shares of GDP."
        )
    return np.where(denominators == "gva", VALUE_ADDED_IN_GDP, 1.0)


def _chosen(column: pd.Series, choices: list[str]) -> pd.Series:
    written = column.astype(object).fillna("").astype(str)
    words = written.str.strip().str.lower().str.replace(r"[\s-]+", "_", regex=True)
    if not (known := words.isin(choices)).all():
        first = written[~known].iloc[0]
        raise InputError(
            f"The benchmarks have the unknown {column.name} {first!r} in "
            f"{columns.rows_named(column, written == first)}.{suggestion(first, choices)} The "
            f"choices are: {listing(choices, 10)}."
        )
    return words


def _require_parts_within_totals(table: pd.DataFrame, concepts: pd.DataFrame) -> None:
    units = table["unit"].astype(str) if "unit" in table else pd.Series("", table.index)
    codes = units.map({name: iso3_in_any_language(name) or name for name in units.unique()})
    value = concepts["value"] * np.where(concepts["denominator"] == "gva", VALUE_ADDED_IN_GDP, 1)
    keys = [codes.to_numpy(), table["time"].astype(str).str.removesuffix(".0").to_numpy()]
    total = value.where(concepts["concept"] == "total").groupby(keys).transform("max")
    is_part = concepts["concept"].isin([*PARTS, _NONFARM, ILLEGAL])
    if (above := is_part & concepts["denominator"].ne("nonfarm_gva") & (value > total)).any():
        k = above.argmax()
        raise InputError(
            f"The benchmarks have a part above its total in {columns.rows_named(table, above)}: "
            f"{concepts['concept'].iloc[k]} is {value.iloc[k]:.3g}% of GDP in "
            f"{f'{units.iloc[k]} {keys[1][k]}'.strip()}, and the total {total.iloc[k]:.3g}%. "
            "Correct the value or the concept; a part can be at most the total."
        )


def in_percent_of_gdp(table: pd.DataFrame) -> pd.DataFrame:
    """Estimate benchmarks with value added converted, and with `concept` a key of SCOPES.

    Figures for illegal output are left out, since it is too small a part to tell the whole.
    """
    factor = np.where(table["denominator"] == "gva", VALUE_ADDED_IN_GDP, 1.0)
    scope = table["concept"].mask(table["denominator"] == "nonfarm_gva", "nonfarm_gva")
    converted = table.assign(value=table["value"] * factor, sd=table["sd"] * factor, concept=scope)
    return converted[scope != ILLEGAL]
