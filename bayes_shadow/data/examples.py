"""Real data that ship with the package. bundle/SOURCES.md credits them."""

from pathlib import Path

import pandas as pd

from bayes_shadow.data.reading.tables import read_table

__all__ = [
    "british_households",
    "hodge_treiman",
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


def office_estimates() -> pd.DataFrame:
    """34 figures of 21 statistical offices for their non-observed economy, in percent of GDP.

    They are benchmarks as they stand: unit, time, value and source, with where each was reported.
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
