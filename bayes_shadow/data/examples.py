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
    """Load 1,519 households of the British Family Expenditure Survey, 1980-82.

    Returns
    -------
    DataFrame
        The budget shares `sfood`, `sfuel`, `sclothes`, `salcohol`, `stransport` and `sother`; total
        spending `totexpend` and net `income`, in pounds a week rounded to 10; `age`; and the number
        of children, `kids`. There is no employment variable.

    Examples
    --------
    >>> bs.examples.british_households().shape
    (1519, 10)
    """
    return read_table(_BUNDLE / "uk_fes_1980_82.csv")


def hodge_treiman() -> pd.DataFrame:
    """Load the classic MIMIC example of Hodge and Treiman (1968), for `from_covariance`.

    Returns
    -------
    DataFrame
        The correlation matrix, for 530 people, of social status (`income`, `occup`, `educ`) and
        social participation (`church`, `member`, `friends`).

    Examples
    --------
    >>> bs.examples.hodge_treiman().shape
    (6, 6)
    """
    return pd.read_csv(_BUNDLE / "hodge_treiman_corr.csv", index_col=0)


def gdp_in_dollars() -> pd.DataFrame:
    """Load each economy's latest GDP in US dollars, at market exchange rates.

    Returns
    -------
    DataFrame
        The country code `iso3`, the `year` (mostly 2024) and `gdp_usd`.

    Examples
    --------
    >>> bs.examples.gdp_in_dollars().query("iso3 == 'POL'")["year"].item()
    2024
    """
    return pd.read_csv(_BUNDLE / "gdp_in_dollars.csv")


def national_accounts() -> pd.DataFrame:
    """Load 161 figures that 41 countries' national accountants published, as benchmarks.

    Returns
    -------
    DataFrame
        Benchmarks for `Anchored`: `unit` (the country), `time`, `value`, `sd`, `concept` (what the
        figure measures), `denominator` (what it is a percentage of) and `source`. `office`, `kind`
        and `reported_in` say who produced each figure and where it was reported. `concept` and
        `caveat` are model-labelled from that page. A round figure has an `sd` of a tenth of its
        value. A country's figures count as one source, since they rest on the same accounts.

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
    """Load 33 estimates of the non-observed economy by 20 statistical offices.

    Nearly all are European; for the world, use `national_accounts`.

    Returns
    -------
    DataFrame
        Totals that can serve as benchmarks as they are: `unit` (the country), `time`, `value` (in
        percent of GDP) and `source` (the office). `kind` and `reported_in` say where each was
        reported.

    Examples
    --------
    >>> figures = bs.examples.office_estimates()
    >>> len(figures), figures["unit"].nunique()
    (33, 20)
    """
    names = {"iso3": "unit", "year": "time", "office": "source"}
    return read_table(_BUNDLE / "office_estimates.csv").rename(columns=names)


def penn_world_table() -> pd.DataFrame:
    """Load 182 economies from 1995 to 2017, from the Penn World Table 9.1.

    Returns
    -------
    DataFrame
        A panel to fit with ``unit="iso3", time="year"``. It also has `country`; `population` in
        millions; `gdp_per_capita` in 2011 dollars at purchasing power parity; `employment_rate` (of
        the population), `government_share` and `labour_share` in percent; the `price_level` of
        consumption; and an index of `human_capital`.

    Examples
    --------
    >>> bs.examples.penn_world_table()["iso3"].nunique()
    182
    """
    return read_table(_BUNDLE / "penn_world_table.csv")


def united_states() -> pd.DataFrame:
    """Load quarterly data for the United States, 1959Q1 to 2022Q3.

    M1 was redefined in 2020Q2, so end the sample in 2019.

    Returns
    -------
    DataFrame
        A series to fit with ``time=["year", "quarter"]``; `country` and `iso3` name the country.
        `currency`, `m1`, `m2`, `personal_taxes`, `personal_income`, `wages`, `gov_receipts`, `gdp`
        and `real_gdp` are in billions of dollars, and `population` in thousands. `cpi` is the
        consumer price index. `unemployment`, `tbill_3m`, `labour_participation` and the currency
        ratios `cash_m1` and `cash_m2` are in percent. Three ratios are added to the source data:
        `tax_rate` and `wage_share` (percent of personal income) and `gdp_per_capita` (thousands of
        2012 dollars).

    Examples
    --------
    >>> len(bs.examples.united_states().query("year <= 2019"))
    244
    """
    table = read_table(_BUNDLE / "us_quarterly.csv")
    return table.assign(
        tax_rate=100 * table["personal_taxes"] / table["personal_income"],
        wage_share=100 * table["wages"] / table["personal_income"],
        gdp_per_capita=1000 * table["real_gdp"] / table["population"],
    )
