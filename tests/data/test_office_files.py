"""Printed tables and period labels as offices write them. All figures in this file are made up."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import read

import bayes_shadow as bs
from bayes_shadow.data.periods import are_periods, read_periods

ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
QUARTERS = [(year, q) for year in (2021, 2022, 2023) for q in (1, 2, 3, 4)]
MONTHS = [(year, m) for year in (2021, 2022) for m in range(1, 13)]
AS_QUARTERS = [f"{year}Q{q}" for year, q in QUARTERS]
AS_MONTHS = [f"{year}M{m:02d}" for year, m in MONTHS]
CASH = [70.5 + k for k in range(12)]


def joined(table, **options):
    """The series by period, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = bs.join([table], **options).data
    return data.drop(columns=["country", "iso3"]).set_index("time"), [
        str(w.message) for w in caught
    ]


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    def save(rows, country="CHL"):
        if request.param == "csv":
            lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
            return read(tmp_path, "\n".join(lines), country=country)
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "table.xlsx")
        return bs.read_table(tmp_path / "table.xlsx", country=country)

    return save


@pytest.mark.parametrize(
    "form",
    [
        *("T{q}-{yy}", "{q}T{yy}", "{q}Q{yy}", "Q{q} '{yy}", "{y}-T{q}", "T{q} {y}", "{y}K{q}"),
        *("{q}. Quartal {y}", "{q}º trimestre de {y}", "{r} trim. {y}", "{y} {r}", "{r} kw. {y}"),
        *(
            "Qtr {q} {y}",
            "{y}.{q}",
            "{y}.0{q}",
            "{y} Q{q}*",
            "{y}Q{q} (p)",
            "{y}** Q{q}",
            "{y}Q{q}r",
        ),
    ],
)
def test_quarters_down_the_side_and_across_the_top(saved, form):
    labels = [form.format(y=y, yy=y % 100, q=q, r=ROMAN[q - 1]) for y, q in QUARTERS]
    down = saved([[None, "cash"], *map(list, zip(labels, CASH, strict=True))])
    across = saved([["Item", *labels], ["cash", *CASH], ["m1", *(3 * c for c in CASH)]])
    for table, name in ((down, "cash"), (across, "value_cash")):
        data, told = joined(table)
        assert (list(data.index), list(data[name]), told) == (AS_QUARTERS, CASH, [])


@pytest.mark.parametrize("header", [[], [["Trimestre", None]], [["A title"], ["Trimestre", None]]])
@pytest.mark.parametrize("first", [70, "...", "n.d.", None])
def test_the_first_row_is_not_lost_to_the_header(saved, header, first):
    for labels in (
        [f"T{q}-{y % 100}" for y, q in QUARTERS],
        [f"May {2000 + k}" for k in range(12)],
    ):
        rows = [[label, 70 + k if k else first] for k, label in enumerate(labels)]
        table = saved([*header, *rows], country=None)
        assert list(table.iloc[:, 0]) == labels
        assert table.columns[0] == ("Trimestre" if header else "column 1")
        assert table.iloc[:, 1].sum() == sum(range(71, 82)) + 70 * (first == 70)


@pytest.mark.parametrize("form", ["{y}.{m:02d}", "{y} {r}", "{r}.{y}", "{y}-{m:02d}*"])
def test_months_with_a_point_or_a_numeral(saved, tmp_path, form):
    labels = [form.format(y=y, m=m, r=ROMAN[m - 1]) for y, m in MONTHS]
    lines = "".join(f"{label};{k},125\n" for k, label in enumerate(labels))
    values = [k + 0.125 for k in range(24)]
    for table in (
        read(tmp_path, "Mes;caixa\n" + lines, country="BRA"),
        saved([["Mes", "caixa"], *map(list, zip(labels, values, strict=True))]),
        saved([["Item", *labels], ["caixa", *values]]),
    ):
        data, told = joined(table)
        assert (list(data.index), list(data.iloc[:, 0]), told) == (AS_MONTHS, values, [])


def test_what_only_resembles_a_period_is_none():
    assert list(read_periods(pd.Series([2014.0, 2014.25, 2014.5])).count % 4) == [0, 1, 2]
    for labels in ([1950.1, 2003.04, 2110.11], [2014.01], ["Q1_15"], ["T115"], ["2019 (Jan)"]):
        assert not are_periods(pd.Series(labels))
    for halves in (["{} I", "{} II"], ["{}.1", "{}.2"]):
        assert not are_periods(pd.Series([h.format(y) for y in range(2015, 2020) for h in halves]))


@pytest.mark.parametrize(
    "parts",
    [
        {"when": "{date}", "q": "{q}"},
        {"when": "{date}"},
        {"qtr": "{q}"},
        {"quarter": "Q{q}"},
        {"trimestre": "{r}"},
    ],
)
def test_quarters_beside_a_column_of_years_are_no_series(saved, parts):
    rows = [["year", *parts, "currency"]]
    for (year, q), cash in zip(QUARTERS, CASH, strict=True):
        date = pd.Period(f"{year}Q{q}").end_time.date()
        cells = [form.format(date=date, q=q, r=ROMAN[q - 1]) for form in parts.values()]
        rows.append([year, *cells, cash])
    data, told = joined(saved(rows))
    assert (list(data.index), data.to_dict("list"), told) == (AS_QUARTERS, {"currency": CASH}, [])


def test_a_date_of_release_is_not_the_period():
    rows = [
        ("Chile", year, name, f"{year + 1}-0{k + 1}-15", k + year)
        for year in (2021, 2022)
        for k, name in enumerate(["cash", "m1", "m2"])
    ]
    data, _ = joined(pd.DataFrame(rows, columns=["country", "year", "series", "released", "value"]))
    assert data.to_dict("list") == {"cash": [2021, 2022], "m1": [2022, 2023], "m2": [2023, 2024]}


def test_subtotals_are_left_out_and_named(saved):
    parts = ["Q1", "Q2", "H1", "Q3", "Q4*", "H2", "Total"]
    top = [cell for year in (2021, 2022, 2023) for cell in [year, *[None] * 6]]
    values = [
        v
        for a, b, c, d in np.reshape(CASH, (3, 4))
        for v in (a, b, a + b, c, d, c + d, a + b + c + d)
    ]
    table = saved([["Item", *top], [None, *parts * 3], ["VAT", *values], ["Duty", *values[::-1]]])
    data, (told,) = joined(table)
    assert (list(data.index), list(data.value_VAT), data.shape[1]) == (AS_QUARTERS, CASH, 2)
    assert "9 column(s)" in told

    in_one, in_two = [["when", "cash"]], [["year", "quarter", "cash"]]
    for (year, q), cash in zip(QUARTERS, CASH, strict=True):
        in_one += [[f"{year}Q{q}", cash]] + [[f"Total {year}", 300.5]] * (q == 4)
        in_two += [[year, q, cash]] + [[year, "Total", 300.5]] * (q == 4)
    for rows in (in_one, in_two):
        data, told = joined(saved(rows))
        assert (list(data.index), list(data.cash)) == (AS_QUARTERS, CASH)
        assert "totals over several periods" in told[-1]


def test_headings_that_pair_a_year_with_a_country_or_a_series(saved):
    cash, m1 = [1.5, 2.5, 3.5, 4.5], [11.5, 12.5, 13.5, 14.5]
    by_year = [["Item", 2021, None, 2022, None], [None, *["Chile", "Costa Rica"] * 2]]
    by_country = [["Item", "Chile", None, "Costa Rica", None], [None, *[2021, 2022] * 2]]
    for header, order in ((by_year, [0, 2, 1, 3]), (by_country, [0, 1, 2, 3])):
        data = bs.join([saved([*header, ["cash", *cash], ["m1", *m1]], country=None)]).data
        assert list(data.iso3 + data.time.astype(str)) == [
            "CHL2021",
            "CHL2022",
            "CRI2021",
            "CRI2022",
        ]
        assert list(data.value_cash) == [cash[k] for k in order]
        assert list(data.value_m1) == [m1[k] for k in order]
    wide = [
        ["country", "cash_2021", "cash_2022", "m1_2021", "m1_2022"],
        ["Chile", *cash],
        ["Peru", *m1],
    ]
    table = saved(wide, country=None)
    assert list(table.columns) == wide[0]
    assert joined(table)[0].to_numpy().tolist() == [
        [1.5, 3.5],
        [2.5, 4.5],
        [11.5, 13.5],
        [12.5, 14.5],
    ]


@pytest.mark.parametrize("numbers", [range(1, 7), ["I", "1.1", "1.2", "II", "2.1", "2.2"], None])
def test_lines_are_named_after_their_labels_and_headings(saved, numbers):
    rows = [
        ["Item", 2021, 2022, 2023],
        ["Budget", None, None, None],
        ["VAT", 1.5, 2.5, 3.5],
        ["Duty", 4.5, 5.5, 6.5],
        ["Actual", None, None, None],
        ["VAT", 1.25, 2.25, 3.25],
        ["Duty", 4.25, 5.25, 6.25],
    ]
    if numbers:
        rows = [[number, *row] for number, row in zip(["No.", *numbers], rows, strict=True)]
    data, told = joined(saved(rows))
    expected = {"Budget_VAT": 2.5, "Budget_Duty": 5.5, "Actual_VAT": 2.25, "Actual_Duty": 5.25}
    assert data.loc[2022].to_dict() == {f"value_{name}": v for name, v in expected.items()}
    assert not told
    assert list(joined(saved(rows[:4]))[0]) == ["value_Duty", "value_VAT"]


@pytest.mark.parametrize("mark", ["n.d.", "N/D", "s/d", "nd", "x", "k.A.", "н/д", "(x)"])
def test_marks_for_no_figure(saved, mark):
    table = saved(
        [["year", "duty", "state"], [2021, mark, "ND"], [2022, 2.5, "ND"], [2023, 3, "ND"]]
    )
    np.testing.assert_array_equal(table.duty, [np.nan, 2.5, 3])
    assert list(table.state) == ["ND"] * 3


@pytest.mark.parametrize("holiday", [1, 15, 52])
def test_a_weekly_series_may_skip_a_holiday(holiday):
    weeks = pd.date_range("2017", "2019-12-31", freq="W-FRI")
    weeks = weeks[weeks.isocalendar().week != holiday]
    table = pd.DataFrame({"country": "Chile", "date": weeks, "cash": weeks.year - 2000.0})
    data, told = joined(table, frequency="annual")
    assert (list(data.cash), told) == ([17, 18, 19], [])
    data, (told,) = joined(table, frequency="annual", totals=["cash"])
    assert list(data.cash) == [51 * 17, 51 * 18, 51 * 19]
    assert "skips a week" in told
    data, (told,) = joined(
        table[~table.date.between("2018-07-01", "2018-07-22")], frequency="annual"
    )
    assert list(data.index) == [2017, 2019]
    assert "incomplete" in told


def test_the_cell_that_is_no_period_is_named():
    table = pd.DataFrame({"country": "Chile", "when": [*AS_QUARTERS[:11], "2023Q?"], "cash": CASH})
    with pytest.raises(bs.InputError, match=r"'when' .* holds periods, except for '2023Q\?'"):
        bs.join([table])
