"""Real data that ship with the package. bundle/SOURCES.md credits them."""

from pathlib import Path

import pandas as pd

from bayes_shadow.data.reading.tables import read_table

__all__ = [
    "british_households",
    "gdp_in_dollars",
    "hodge_treiman",
    "national_accounts",
    "office_estimates",
    "penn_world_table",
    "united_states",
]
_BUNDLE = Path(__file__).parent / "bundle"


def british_households() -> pd.DataFrame:
    """1,519 households of the Family Expenditure Survey, 1980-82, with no job variable.

    `totexpend` and `income` are in pounds a week, rounded to 10.
    """
    return read_table(_BUNDLE / "uk_fes_1980_82.csv")


def hodge_treiman() -> pd.DataFrame:
    """The classic MIMIC example: correlations of status and participation, for N = 530."""
    return pd.read_csv(_BUNDLE / "hodge_treiman_corr.csv", index_col=0)


def gdp_in_dollars() -> pd.DataFrame:
    """Each economy's latest GDP in US dollars, at market exchange rates.

    Returns
    -------
    DataFrame
        iso3, year and gdp_usd. The year is mostly 2024.

    Examples
    --------
    >>> bs.examples.gdp_in_dollars().query("iso3 == 'POL'")["year"].item()
    2024
    """
    return pd.read_csv(_BUNDLE / "gdp_in_dollars.csv")


def national_accounts() -> pd.DataFrame:
    """161 figures that 41 countries' national accountants published, with what each measures.

    Returns
    -------
    DataFrame
        Benchmarks for `Anchored`: unit, time, value, sd, concept, denominator and source, with
        where each was reported. `concept` and `caveat` are model-labelled from that page. A round
        figure has an sd of a tenth of itself. A country's figures count as one source, since they
        rest on the same accounts.

    Examples
    --------
    >>> figures = bs.examples.national_accounts()
    >>> figures.query("unit == 'IND' and time == 2017")[["value", "concept"]].values.tolist()
    [[52.4, 'informal_sector']]
    """
    table = pd.read_csv(_BUNDLE / "national_accounts.csv")
    named = table["office"].mask(table["office"] == "national office").groupby(table["iso3"])
    return table.assign(
        source=named.transform(lambda row: row.mode().max()).fillna(table["office"]),
        sd=0.1 * table["value"] * table["caveat"].str.contains("round figure", na=False),
    ).rename(columns={"iso3": "unit", "year": "time"})


def office_estimates() -> pd.DataFrame:
    """33 figures of 20 statistical offices for their non-observed economy, in percent of GDP.

    They are totals, and benchmarks as they stand: unit, time, value and source, with where each was
    reported. Nearly all are European; for the world, use `national_accounts`.
    """
    names = {"iso3": "unit", "year": "time", "office": "source"}
    return read_table(_BUNDLE / "office_estimates.csv").rename(columns=names)


def penn_world_table() -> pd.DataFrame:
    """182 economies from 1995 to 2017, for `unit="iso3", time="year"`; Penn World Table 9.1."""
    return read_table(_BUNDLE / "penn_world_table.csv")


def united_states() -> pd.DataFrame:
    """Quarterly United States data, 1959Q1 to 2022Q3; use `time=["year", "quarter"]`.

    M1 was redefined in 2020Q2, so stop in 2019. Three ratios are added: `tax_rate` and
    `wage_share` (percent of personal income) and `gdp_per_capita` (thousands of 2012 dollars).
    """
    table = read_table(_BUNDLE / "us_quarterly.csv")
    return table.assign(
        tax_rate=100 * table["personal_taxes"] / table["personal_income"],
        wage_share=100 * table["wages"] / table["personal_income"],
        gdp_per_capita=1000 * table["real_gdp"] / table["population"],
    )
