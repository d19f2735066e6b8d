"""Files as offices and central banks publish them. All figures in this file are made up."""

import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date
from helpers import read
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_shadow as bs
from bayes_shadow import limits
from bayes_shadow.cli import main
from bayes_shadow.data.periods import read_periods

MONTHS = "".join(f"2019-{m:02d},{m}.5,{40 + m}.5\n" for m in range(1, 13))
FIGURES = [[m + 0.5, 40.5 + m] for m in range(1, 13)]
# The text, and the names of its two series.
LAYOUTS = {
    "a heading over two names": ("Date,made up of,\n,Cash,Deposits\n" + MONTHS, "Cash", "Deposits"),
    "numbered columns": ("Date,Cash,M1\n1,2,3\n" + MONTHS, "Cash", "M1"),
    "rows about the series": (
        "Name,Cash,M1\nKind:,Money,Money\nFactor:,1000,1000\nIn:,NZD,NZD\nKey:,A/1,A/2\n"
        "Month,C,M\n" + MONTHS,
        "Cash",
        "M1",
    ),
    "a list of series above": (
        "About\nMade up\n\nList\ncode,name,end,places\nC1,Cash,yes,2\n\nFigures\ndate,C1,C2\n"
        + MONTHS,
        "C1",
        "C2",
    ),
    "empty lines and a footer": (
        "Title\n\nDate,Cash,M1\n\n" + MONTHS.replace("2019-07", "\n2019-07") + "\nSource: us\n",
        "Cash",
        "M1",
    ),
}


def as_workbook(tmp_path, text, merged=()):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        cells = line.split(",")
        book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in cells])
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def warnings_of(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return work(), [
            str(warning.message) for warning in caught if warning.category is bs.DataWarning
        ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_their_figures_and_say_how_they_were_read(tmp_path, layout):
    text, *names = LAYOUTS[layout]
    (tmp_path / "table.csv").write_text(text)
    accounts = []
    for path in (tmp_path / "table.csv", as_workbook(tmp_path, text)):
        table = bs.read_table(path)
        assert (list(table)[1:], table.iloc[:, 1:].to_numpy().tolist()) == (names, FIGURES)
        how = table.attrs["read_as"]
        again, told = warnings_of(lambda: bs.read_table(path, **how))  # noqa: B023
        pd.testing.assert_frame_equal(again, table)
        assert told == []
        accounts.append(sorted(how["header_rows"] + how["skip_rows"]))
    others = [k for k, line in enumerate(text.splitlines(), 1) if line and line not in MONTHS]
    assert accounts == [others, others]


def test_headings_join_the_names_that_need_them(tmp_path):
    places = read(
        tmp_path, ",Chad,,Peru,\nyear,tax,cash,tax,cash\n2010,1.5,2,3,4\n2011,5.5,6,7,8\n"
    )
    assert list(places) == ["year", "Chad tax", "Chad cash", "Peru tax", "Peru cash"]
    periods = read(tmp_path, "country,2010,,2011,\n,Q3,Q4,Q1,Q2\nChad,1.5,2,3,4\nPeru,5.5,6,7,8\n")
    assert list(bs.join([periods]).data.time[:4]) == ["2010Q3", "2010Q4", "2011Q1", "2011Q2"]


def test_the_user_overrules_every_guess(tmp_path):
    text = LAYOUTS["rows about the series"][0]
    assert list(read(tmp_path, text, header_rows=6)) == ["Month", "C", "M"]
    assert len(read(tmp_path, text, skip_rows=[])) == 17
    assert read(tmp_path, text, skip_rows=range(2, 18)).Cash.tolist() == [12.5]
    bare = read(tmp_path, text, header_rows=[], skip_rows=range(1, 7))
    assert bare.iloc[:, 1:].to_numpy().tolist() == FIGURES
    wide = "country,2001,2002\nChad,1,2\n"
    assert (len(read(tmp_path, wide)), len(read(tmp_path, wide, reshape=False))) == (2, 1)
    for options, message in (
        ({"header_rows": 0}, "from 1"),
        ({"skip_rows": "2"}, "row numbers"),
        ({"header_rows": 99}, "Row 99 .* is empty"),
        ({"header_rows": 18}, "no data below its header"),
    ):
        with pytest.raises(bs.InputError, match=message):
            read(tmp_path, text, **options)


def test_the_command_line_overrules_too(tmp_path, capsys):
    (tmp_path / "data.csv").write_text(LAYOUTS["rows about the series"][0])
    (tmp_path / "study.toml").write_text('cash_ratio = "x"\ndeterminants = { y = "+" }\ntime = "t"')
    files = [str(tmp_path / "study.toml"), "--data", str(tmp_path / "data.csv")]
    assert main(["fit", *files, "--out", str(tmp_path), "--header-rows", "6"]) == 2
    assert "Month, C, M" in capsys.readouterr().err


def test_one_series_under_an_empty_corner_keeps_its_first_row(tmp_path):
    table = read(tmp_path, ",C01\n,Notes\nEne10,50.5\nFeb10,51.5\nDic10,52.5\n", country="Peru")
    assert bs.join([table]).data[["time", "Notes"]].to_numpy().tolist() == [
        ["2010M01", 50.5],
        ["2010M02", 51.5],
        ["2010M12", 52.5],
    ]


def test_a_header_that_looks_like_data_and_numbers_left_as_text_draw_warnings(tmp_path):
    with pytest.warns(bs.DataWarning, match=r"Row 1 .* looks like data \(3\.5\).*header_rows=\[\]"):
        read(tmp_path, "north,3.5\nsouth,4.5\neast,5.5\n")
    for cell in ("7.5 p", "7.5*", "seven", '"7,5"'):
        with pytest.warns(bs.DataWarning, match=r"left as text: 'Cash' \(because of .* in row 9\)"):
            read(tmp_path, "Date,Cash,M1\n\n" + MONTHS.replace(",7.5,", f",{cell},"))
    plain = "id,age,date\n" + "".join(f"A{k},18-2{k},0{k}.02.2014\n" for k in range(1, 9))
    assert warnings_of(lambda: read(tmp_path, plain))[1] == []


@pytest.mark.end_to_end
def test_a_merged_cell_holds_for_every_row_that_it_covers(tmp_path):
    text = "country,year,tax\nGhana,2010,1\n,2011,2\n,2012,3\nKenya,2010,4\n,2011,5\n"
    joined = bs.join([as_workbook(tmp_path, text, ["A2:A4", "A5:A6"])]).data
    assert list(zip(joined.iso3, joined.tax, strict=True)) == [
        *[("GHA", 1), ("GHA", 2), ("GHA", 3), ("KEN", 4), ("KEN", 5)]
    ]
    with pytest.warns(bs.DataWarning, match=r"3 row\(s\) .* no country or no period.*ffill"):
        bs.join([as_workbook(tmp_path, text)])


def test_an_opendocument_sheet_is_read(tmp_path):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(
        f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>"
        for row in (["year", "tax"], [2010, 1.5], [2011, 2.5])
    )
    with zipfile.ZipFile(tmp_path / "tax.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="tax">{rows}</table:table>')
    assert bs.read_table(tmp_path / "tax.ods").to_dict("list") == {
        "year": [2010, 2011],
        "tax": [1.5, 2.5],
    }


@pytest.mark.parametrize("version", [114, 117])
def test_old_stata_files_in_any_encoding(tmp_path, version):
    names = ["Türkiye", "Côte d'Ivoire", "Ghana"]
    for saved, given_as in (("utf-8", None), ("utf-8", "utf-8"), ("cp1252", None), ("cp850",) * 2):
        raw = [name.encode(saved).decode("latin-1") for name in names]
        table = pd.DataFrame({"country": raw, "label": pd.Categorical(raw), "year": 2015, "x": 1.5})
        table.to_stata(tmp_path / "old.dta", version=version, write_index=False)
        result = bs.read_table(tmp_path / "old.dta", encoding=given_as)
        assert list(result.country) == list(result.label) == names
    table.to_stata(tmp_path / "new.dta", version=118)
    with pytest.warns(bs.DataWarning, match="encoding= does not apply"):
        bs.read_table(tmp_path / "new.dta", encoding="cp850")


@settings(max_examples=120)
@given(
    st.sampled_from(["en", "es", "fr", "de", "pt", "it", "pl", "tr", "ru", "nl", "ro", "hr", "id"]),
    st.sampled_from(
        ["MMM yyyy", "LLLL yyyy", "MMMyy", "yyyy-MMM", "d-MMM-yyyy", "dd MMMM yyyy", "MMM d, yyyy"]
    )
    | st.sampled_from(["yyyy/MM", "MM/yyyy", "M-yyyy"]),
    st.integers(1960, 2030),
)
def test_months_as_each_language_writes_them(language, pattern, year):
    months = pd.date_range(str(year), periods=24, freq="MS")
    result = read_periods(pd.Series([format_date(month, pattern, language) for month in months]))
    assert (result.per_year, list(result.count - 12 * year)) == (12, list(range(24)))


def test_a_month_that_languages_disagree_on_is_refused_by_the_files_own_column():
    # October in Croatian, and November in Polish.
    table = pd.DataFrame({"country": "Chad", "date": ["listopad 2019", "listopad 2020"], "x": 1})
    with pytest.raises(bs.InputError, match="Column 'date' holds 'listopad 2019'"):
        bs.join([table])


def scores(places, column="country", **others):
    return pd.DataFrame({column: places, "year": 2015, "x": range(len(places)), **others})


def test_countries_in_other_languages():
    names = {"Brasil": "BRA", "España": "ESP", "República Dominicana": "DOM", "Allemagne": "DEU"}
    names |= {"Estados Unidos": "USA", "Österreich": "AUT", "Россия": "RUS", "日本": "JPN"}
    joined, told = warnings_of(lambda: bs.join([scores([*names, "Mundo"], "país")]))
    assert list(joined.data.sort_values("x").iso3) == list(names.values())
    assert (list(joined.left_out.reason), told) == (["aggregate"], [])


def test_codes_of_another_system_never_join_to_the_wrong_country():
    war = ["GMY", "FRN", "UKG", "ITA", "AUS", "SWZ"]
    names = ["Germany", "France", "United Kingdom", "Italy", "Austria", "Switzerland"]
    for table in (
        scores(war),
        scores(["GM", "FR", "AU"], "fips"),
        scores(["GM", "SP", "PO", "AU"]),
    ):
        with pytest.raises(bs.InputError, match=r"are not ISO codes.*names or ISO codes"):
            bs.join([table])
    named = bs.join([scores(war, "code", country=names)]).data.sort_values("x")
    assert list(named.iso3) == ["DEU", "FRA", "GBR", "ITA", "AUT", "CHE"]
    with pytest.warns(bs.DataWarning, match="SP.*may be the wrong countries"):
        bs.join([scores(["GM", "FR", "UK", "SP", "IT", "PL", "AU"])])
    joined, told = warnings_of(lambda: bs.join([scores(["POL", "WLD", "EUU", "OED"])]))
    assert (list(joined.data.iso3), told) == (["POL"], [])


def test_long_holidays_lose_no_year_and_a_real_gap_is_reported():
    days = pd.bdate_range("2016", "2018-12-31")
    days = days[~days.isin(pd.date_range("2016-07-04", "2016-07-10").union(["2018-08-31"]))]
    table = pd.DataFrame({"country": "Jordan", "date": days, "rate": days.year - 2000})
    assert list(bs.join([table], frequency="annual").data.rate) == [16, 17, 18]
    gap = table[~table.date.between("2017-03-05", "2017-03-25")]
    with pytest.warns(bs.DataWarning, match="are incomplete"):
        assert list(bs.join([gap], frequency="annual").data.time) == [2016, 2018]
    with pytest.raises(bs.InputError, match=r"No value is left.*incomplete.*frequency="):
        bs.join([table.head(100)], frequency="annual")


def test_all_that_join_loses_is_in_one_warning_with_counts():
    table = scores(["Chad", "Atlantis", "Atlantis", None, "World"], y=["1", "2", "3", "4", "?"])
    _, (told,) = warnings_of(lambda: bs.join([table]))
    for part in ("2 row(s) of 'a DataFrame' match no country", "1 row(s)", "numbers as text: y"):
        assert part in told
    assert "World" not in told


def test_time_deposits_are_no_period_and_a_total_is_no_month(tmp_path):
    deposits = pd.DataFrame({"country": "Kenya", "Year": [2019, 2020], "Time": [500, 501]})
    assert bs.join([deposits]).data[["time", "Time"]].to_numpy().tolist() == [
        [2019, 500],
        [2020, 501],
    ]
    text = "Año,Mes,Billetes\n2019,Ene,1\n2019,Feb,2\n2019,Abr,3\n2019,Total,6\n2020,Ene,4\n"
    with pytest.warns(bs.DataWarning, match=r"1 row\(s\) .* are totals"):
        joined = bs.join([read(tmp_path, text, country="Peru")]).data
    assert list(joined.time) == ["2019M01", "2019M02", "2019M04", "2020M01"]


def test_a_second_table_below_the_first_is_noticed(tmp_path):
    first = "Country,2019,2020\nKenya,1.5,2\nUganda,3,4\n\nCash ratio\n"
    with pytest.warns(bs.DataWarning, match="heading 'Cash ratio' in row 5"):
        read(tmp_path, first + "Ghana,31,32\nZambia,5,6\n")
    both = first + "Country,2016,2017\nGhana,31,32\nZambia,5,6\n"
    with pytest.raises(bs.InputError, match=r"Row 6 .* is a second header with other periods"):
        read(tmp_path, both)
    assert set(read(tmp_path, both, header_rows=6).time) == {2016, 2017}


def test_a_wide_table_with_any_heading_over_its_countries(tmp_path):
    joined = bs.join({"x": read(tmp_path, "Countries,2010,2011\nGhana,1,2\nPeru,3,4\n")}).data
    assert joined[["iso3", "time", "x"]].to_numpy().tolist() == [
        *[["GHA", 2010, 1], ["GHA", 2011, 2], ["PER", 2010, 3], ["PER", 2011, 4]]
    ]


def test_small_files_that_would_fill_the_memory_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    monkeypatch.setattr(limits, "TABLE_CELLS", 100_000)
    for column in (np.zeros(200_000), ["x" * 1000] * 2000):
        pd.DataFrame({"x": column}).to_parquet(tmp_path / "small.parquet")
        with pytest.raises(bs.InputError, match="unpacked bytes, and the limit is"):
            bs.read_table(tmp_path / "small.parquet")
    ragged = ",".join(f"c{k}" for k in range(500)) + "\n1" * 500
    sparse = "REF_AREA,MEASURE,TIME_PERIOD,OBS_VALUE\n"
    sparse += "".join(f"POL,M{k},{1800 + k},1\n" for k in range(400))
    for text in (ragged, sparse):
        with pytest.raises(bs.InputError, match="cells, and the limit is"):
            read(tmp_path, text)


def test_running_out_of_memory_names_the_remedy(tmp_path, monkeypatch):
    def exhausted(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(pd, "read_csv", exhausted)
    with pytest.raises(bs.InputError, match="not enough memory"):
        read(tmp_path, MONTHS)
