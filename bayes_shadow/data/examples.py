"""Real data. All but `cash_panel` ship with the package, and bundle/SOURCES.md credits them."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_shadow.data.cash_panel import downloaded as _downloaded
from bayes_shadow.data.cash_panel import saved as _saved
from bayes_shadow.data.reading.tables import read_table
from bayes_shadow.files import PathLike

__all__ = [
    "british_households",
    "cash_panel",
    "gdp_in_dollars",
    "hodge_treiman",
    "national_accounts",
    "office_estimates",
    "penn_world_table",
    "united_states",
]
_BUNDLE = Path(__file__).parent / "bundle"

# By words of a figure's caveat: its sd as a fraction of its value, and a source of its own.
_ROUGH = {
    "own use|non-monetary|not comparable": 0.5,
    "round figure|average of|middle of the range|part of the year": 0.1,
}
_APART = {
    "Eurostat-EFTA-OECD": "a Eurostat-EFTA-OECD project",
    "Eurostat's classification": "a study by the Central Bureau of Statistics",
    "2010 vintage": "Istat's series of 2010",
}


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


def cash_panel(path: PathLike | None = None) -> pd.DataFrame:
    """Download a panel of cash and its determinants since 2015, or read a saved copy.

    Money comes from the IMF and the rest from the World Bank. Downloading needs the optional extra
    ``download``. Each series is then kept on disk for 30 days, and for longer if its publisher
    cannot be reached. The download has been tested against local imitations of the publishers'
    servers, but not against the real ones.

    Parameters
    ----------
    path : str or Path, optional
        A copy that was saved with ``data.to_csv(path, index=False)`` or ``data.to_excel(path)``.
        Its flags and any further columns are kept, and nothing is downloaded.

    Returns
    -------
    DataFrame
        A panel to fit with ``unit="iso3", time="year"``. It also has `country`, and these columns:

        - Money at the end of the year, in millions of local currency: `currency_in_circulation`,
          the banks' `vault_cash`, their difference `currency_outside_banks`, and
          `transferable_deposits`, which include those in foreign currency.
        - Currency outside banks in percent of itself plus those deposits, `cash_m1`, and in percent
          of GDP, `cash_gdp`. All three are missing for a country without a currency of its own.
        - In percent: `unemployment`, `self_employment`, `agri_employment`, `labour_participation`,
          `account_ownership`, `inflation`, `deposit_rate`, `tax_revenue_gdp` and
          `private_credit_gdp`.
        - Scores from about -2.5 to 2.5: `rule_of_law`, `control_of_corruption` and
          `government_effectiveness`.
        - `gdp_usd`; GDP a head in 2021 dollars at purchasing power parity, `gdp_pc_ppp_2021`;
          `tax_time`, in hours a year, until 2019; `atms_per_100k` adults; and `electricity_kwh_pc`.
        - `flag`, which names a break, a currency union or another doubt, and is otherwise missing.

        A World Bank series that fails is left empty, with a warning.

    Raises
    ------
    InputError
        If a series of money, or every World Bank series, can be neither downloaded nor found in the
        cache; or if the file is not such a panel.

    Notes
    -----
    You may reuse the IMF's Monetary and Financial Statistics with credit, but commercial use needs
    the IMF's permission (https://www.imf.org/en/About/copyright-and-terms). The World Bank's series
    are under CC BY 4.0 unless one states otherwise
    (https://datacatalog.worldbank.org/public-licenses).

    The flags are these:

    - A currency union: the euro area (from the year of entry), WAEMU, CEMAC, the ECCU, Curaçao and
      Sint Maarten. The cash held in one member cannot be measured, so its three columns of cash are
      empty. The same holds for a dollarised country, and for amounts that are not above zero.
    - A break: India's withdrawal of banknotes in 2016, the United States' redefinition of deposits
      in 2020, and the year before a country adopts the euro.
    - A suspected break: cash over deposits changed by a factor above 1.5, or their sum by a factor
      above 5. Smaller breaks go unnoticed.
    - Different units: cash is below 0.1% or above 100% of GDP, and `cash_gdp` is empty.

    Examples
    --------
    >>> data = bs.examples.cash_panel()  # doctest: +SKIP
    >>> data.to_csv("cash.csv", index=False)  # doctest: +SKIP

    A saved copy needs no connection. This one is invented, and has only the essential columns.

    >>> copy = pd.DataFrame({"iso3": "POL", "country": "Poland", "year": [2019, 2020]})
    >>> copy = copy.assign(currency_outside_banks=[20, 36], cash_m1=[20, 31], flag=[None, "break"])
    >>> copy.to_csv("cash.csv", index=False)
    >>> data = bs.examples.cash_panel("cash.csv")
    >>> data[data.flag.isna()]["year"].tolist()
    [2019]
    """
    return _downloaded() if path is None else _saved(path)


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
    """Load 217 figures on the non-observed economy of 53 countries, as benchmarks.

    Nearly all are a statistical office's, but most come through a press report or a paper.

    Returns
    -------
    DataFrame
        Benchmarks for `Anchored`: `unit` (the country), `time`, `value`, `sd`, `concept` (what the
        figure measures), `denominator` (what it is a percentage of) and `source`. `office`, `kind`
        and `reported_in` say who produced each figure and where it was reported. `concept` and
        `caveat` are model-labelled from that page. The `sd` is a tenth of the value for a round
        figure, an average or a part of a year. It is half of the value for a superseded series,
        and for an informal sector without households' output for their own use. A country's figures
        count as one source, since they rest on the same accounts, except for one-off studies and
        superseded series.

    Examples
    --------
    >>> figures = bs.examples.national_accounts()
    >>> figures.query("unit == 'IND' and time == 2017")[["value", "concept"]].values.tolist()
    [[52.4, 'informal_sector']]
    """
    table = pd.read_csv(_BUNDLE / "national_accounts.csv")
    caveat, office = table["caveat"].fillna(""), table["office"]
    apart = caveat.str.extract(f"({'|'.join(_APART)})")[0].map(_APART)
    named = office.mask(office.eq("national office") | apart.notna()).groupby(table["iso3"])
    relative_sd = np.select([caveat.str.contains(words) for words in _ROUGH], [*_ROUGH.values()])
    return table.assign(
        source=apart.fillna(named.transform(lambda row: row.mode().max())).fillna(office),
        sd=relative_sd * table["value"],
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
