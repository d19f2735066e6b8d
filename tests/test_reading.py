import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import CDA, INDEX, outside_data
from hypothesis import given
from hypothesis import strategies as st

import bayes_shadow as bs
from bayes_shadow import limits

CLEAN = """country,year,cash,gdp
NA,2005,11.5,7068.25
NA,2006,,7100.5
Côte d'Ivoire,2005,-3.25,1200.0
Côte d'Ivoire,2006,40.0,1234567.75
"""
EXPECTED = pd.DataFrame(
    {
        "country": ["NA", "NA", "Côte d'Ivoire", "Côte d'Ivoire"],
        "year": [2005, 2006, 2005, 2006],
        "cash": [11.5, np.nan, -3.25, 40],
        "gdp": [7068.25, 7100.5, 1200, 1234567.75],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": EUROPEAN.encode(),
    "and thousands": EUROPEAN.replace("1234567", "1.234.567").replace("7068", "7 068").encode(),
    "quoted thousands": CLEAN.replace("1234567.75", '"1,234,567.75"').encode(),
    "percent and minus": CLEAN.replace("11.5", "11.5%").replace("-3", "\u22123").encode(),
    "title and footer": f"Cash, by country\n\n{CLEAN}\nSource: central banks\n".encode(),
    "units and total": CLEAN.replace("gdp\n", "gdp\n,,%,USD\n").encode() + b"Total,,48.25,9\n",
    "empty rows": CLEAN.replace("\nC", "\n,,,\n\nC").encode(),
    "stray spaces": CLEAN.replace(",", " , ").encode(),
    "two dots": CLEAN.replace(",,", ",..,").encode(),
    "colon": CLEAN.replace(",,", ",:,").encode(),
}


def read(tmp_path, content, name="table.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return bs.read_table(tmp_path / name, **options)


@pytest.mark.end_to_end
@pytest.mark.parametrize("form", SAVED)
def test_text_as_people_save_it(tmp_path, form):
    pd.testing.assert_frame_equal(read(tmp_path, SAVED[form]), EXPECTED)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", lambda path: EXPECTED.to_excel(path, index=False, startrow=2)),
        ("dta", lambda path: EXPECTED.to_stata(path, write_index=False, version=118)),
        ("sav", lambda path: pyreadstat.write_sav(EXPECTED, str(path))),
        ("parquet", lambda path: EXPECTED.to_parquet(path)),
    ],
)
def test_other_formats_and_their_truncated_files(tmp_path, suffix, write):
    path = tmp_path / f"table.{suffix}"
    write(path)
    pd.testing.assert_frame_equal(bs.read_table(path), EXPECTED, check_dtype=False)
    with pytest.raises(bs.InputError, match="damaged, cut short"):
        read(tmp_path, path.read_bytes()[:300], path.name)


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_numbers_survive_every_notation(tmp_path_factory, cents, marks):
    written = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    content = "id;x\n" + "".join(f"{k};{text}\n" for k, text in enumerate(written))
    np.testing.assert_allclose(
        read(tmp_path_factory.mktemp("numbers"), content).x, np.array(cents) / 100
    )


def test_what_is_ambiguous_names_the_argument_that_settles_it(tmp_path):
    with pytest.raises(bs.InputError, match=r"'1\.234' could have.*decimal="):
        read(tmp_path, "year;x\n2005;1.234\n")
    assert read(tmp_path, "year;x\n2005;1.234\n", decimal=",").x[0] == 1234
    with pytest.warns(bs.DataWarning, match="encoding="):
        read(tmp_path, SAVED["code page"])
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        for name in ("old", "new"):
            EXPECTED.to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(bs.InputError, match="sheet="):
        bs.read_table(tmp_path / "two.xlsx")
    assert len(bs.read_table(tmp_path / "two.xlsx", sheet="new")) == 4


def test_no_row_or_value_goes_unreported(tmp_path):
    with pytest.warns(bs.DataWarning, match="read as notes.*Source"):
        read(tmp_path, SAVED["title and footer"])
    with pytest.raises(bs.InputError, match="more values than the header"):
        read(tmp_path, CLEAN + "Korea, Rep.,2005,1,2\n")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bs.InputError, match="beyond the limit"):
        bs.read_table(tmp_path / "huge.csv")


def test_case_and_spacing_of_headers_do_not_matter(data):
    shouted = data.rename(columns=lambda name: f" {name.upper().replace('_', ' ')}")
    pd.testing.assert_frame_equal(CDA.priors(shouted, **INDEX), CDA.priors(data, **INDEX))


# Made-up figures in each publisher's layout.
WORLD_BANK = """"Data Source","World Development Indicators",

"Country Name","Country Code","Indicator Name","Indicator Code","2004","2005","2006","2007",
"Greece","GRC","Tax","GC.TAX","19","20","","22",
"Namibia","NAM","Tax","GC.TAX","","30","31","",
"World","WLD","Tax","GC.TAX","9","9","9","9",
"""
EUROSTAT = (
    "freq,unit,geo\\TIME_PERIOD\t2005 \t2006 \nA,PC,EL\t9.9 b\t: \nA,PC,UK\t4.8 \t5.4 "
    "\nA,PC,EU27_2020\t8 \t8 \n"
)
IMF = "Country,Concept,Unit,Scale,2005,2006\n"
IMF += '"Greece",Money,Euros,Billions,1.5,2\nAtlantis,Money,Shells,Units,1,1\n'
OECD = (
    "REF_AREA,MEASURE,TIME_PERIOD,OBS_VALUE,UNIT_MULT\n"
    + "".join(f"GRC,GDP,2005-Q{q},{q},3\n" for q in (1, 2, 3, 4))
    + "GRC,GDP,2006-Q1,9,3\n"
)
FRED = "DATE,CURR\n" + "".join(f"2005-{m:02d}-01,{m}\n" for m in range(1, 13))


@pytest.mark.end_to_end
def test_downloads_join_into_one_panel(tmp_path):
    sources = {"tax": WORLD_BANK, "unemployment": EUROSTAT, "money": IMF, "gdp": OECD}
    sources = {name: read(tmp_path, content) for name, content in sources.items()}
    with pytest.warns(bs.DataWarning, match="Atlantis"):
        joined = bs.join(
            {**sources, "cash": read(tmp_path, FRED, country="Greece")}, totals=["gdp"]
        )
    panel = joined.data.set_index(["iso3", "time"])
    assert panel.loc["GRC", 2005].tolist() == ["Greece", 20, 9.9, 1.5e9, 10_000, 6.5]
    assert panel.loc["GRC", 2006][["tax", "unemployment", "gdp"]].isna().all()
    assert set(joined.data.iso3) == {"GRC", "GBR", "NAM"}
    assert list(joined.left_out.reason) == [
        "aggregate",
        "aggregate",
        "no such country",
        "incomplete period",
    ]
    assert list(joined.coverage["values"]) == [5, 3, 2, 1, 1]


def test_interpolation_is_only_on_request_and_a_fit_warns_of_it(tmp_path, data):
    tax = read(tmp_path, WORLD_BANK)
    assert list(bs.join({"tax": tax}, frequency="quarterly").data.time[:2]) == ["2004Q4", "2005Q4"]
    filled = bs.join({"tax": tax}, interpolate=True).data.query("iso3 == 'GRC'")
    assert (list(filled.tax), list(filled.interpolated)) == (
        [19, 20, 21, 22],
        [False, False, True, False],
    )
    quarters = bs.join({"tax": tax}, frequency="quarterly", interpolate=True).data
    assert quarters.query(
        "iso3 == 'GRC' and time.str.startswith('2005')"
    ).tax.mean() == pytest.approx(20)
    with pytest.warns(bs.DataWarning, match="interval is too narrow"):
        CDA.priors(data.assign(interpolated=data.index % 2 == 0), **INDEX)


@pytest.mark.parametrize(
    ("name", "series", "iso3", "time", "value"),
    [
        ("API_POL_DS2_en_csv_v2_1227751.csv", "AG.AGR.TRAC.NO", "POL", 1961, 71577),
        ("CURRCIR.csv", "CURRCIR", "USA", "2024M11", 2359.325),
        ("WB_Informal_Economy_Database.xlsx", "DGE_p", "AGO", 1990, 42.032562),
        ("databank_labor_force.xlsx", "SL.TLF.TOTL.IN", "ALB", 2024, 1369710),
        ("estat_tps00203.tsv", "estat_tps00203_PC_ACT", "BEL", 2017, 7.2),
        ("fb.atm.totl.p5_Indicator_en_csv_v2.csv", "FB.ATM.TOTL.P5", "AGO", 2004, 1.01842),
        ("imf_ifs_elibrary_export.csv", "Monetary Base", "AFG", 2006, 53789.441831e6),
        ("oecd_sdmx_tax_revenue.csv", "TAX_REV", "SVK", 2011, 28.875662),
        ("west_africa_underground.dta", "ueco", "BEN", 2004, 50),
        ("worldbank_tax_revenue.xls", "GC.TAX.TOTL.GD.ZS", "ZMB", 2021, 16.780411),
    ],
)
def test_real_downloads(name, series, iso3, time, value):
    table = bs.read_table(
        outside_data(f"downloads/{name}"), country="USA" if "CURR" in name else None
    )
    panel = bs.join({"x": (table, series)}).data.set_index(["iso3", "time"])
    assert panel.x[iso3, time] == pytest.approx(value)


def test_series_stay_apart_and_a_sparse_header_is_a_header(tmp_path):
    wide = read(tmp_path, "country,variable,2019,2020\nPOL,tax,2,3\nCZE,cash,20,40\n")
    assert list(wide)[2:] == ["table_cash", "table_tax"]
    sparse = read(tmp_path, ",,tax,cash\nPOL,2000,31.5,12\nPOL,2001,32.5,11\n")
    assert (list(sparse)[2:], len(sparse)) == (["tax", "cash"], 2)
    with pytest.raises(bs.InputError, match="'OBS_VALUE' is not numeric"):
        read(tmp_path, OECD.replace("Q1,9", "Q1,c"))


def test_join_falls_back_on_names_and_keeps_the_year():
    table = pd.DataFrame(
        {"country": "Poland", "code": 964, "year": 2005, "period": [1, 2], "x": 1.0}
    )
    assert bs.join([table]).data[["iso3", "time"]].to_numpy().tolist() == [
        ["POL", "2005Q1"],
        ["POL", "2005Q2"],
    ]
    with pytest.raises(bs.InputError, match="marks would be lost"):
        bs.join([table.assign(interpolated=True)])
