"""What a user gives to a result is read as it was meant, or the result says what it left out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import CDA, QUICK, SAVED

import bayes_shadow as bs
from bayes_shadow.published.recipe import CAUSES, world_model, world_panel

FIGURES = pd.DataFrame({"unit": ["POL", "ITA"], "time": 2020, "value": [10.0, 20.0], "sd": 1.0})


@pytest.fixture(scope="module")
def world():
    return bs.world()


def test_money_names_the_countries_that_it_leaves_out(world):
    with pytest.warns(bs.DataWarning, match="lacks .*Ethiopia.*South Korea.*leave time= out"):
        world.money(time=2024)
    with pytest.warns(bs.DataWarning, match="left out: POL 2020"):
        world.tax_lost(20, unit="Poland", time=[2020, 2024])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert list(world.money().unit) == list(world.shadow(time=2024).unit)


def test_a_country_has_one_value(world):
    for twice in (pd.Series([100.0, 900.0], ["POL", "POL"]), {"POL": 10, "Poland": 90}):
        with pytest.raises(bs.InputError, match="gdp= has more than one value for POL"):
            world.money(gdp=twice, unit="POL")
    with pytest.raises(bs.InputError, match="rate= has more than one value for POL"):
        world.tax_lost({"PL": 10, "POL": 20})
    same = world.money(gdp=pd.Series([100.0, 100.0], ["POL", "POL"]), unit="POL")
    np.testing.assert_allclose(same["mean"], world.shadow(unit="POL")["mean"])


def test_vietnamese_names(world):
    assert list(world.shadow(unit=["Mỹ", "Nga"], time=2020).unit) == ["RUS", "USA"]


def test_a_selection_says_which_countries_it_lacks(data):
    first, last = "2005Q1", data.quarter.max()
    fit = CDA.fit(data[(data.country != "Simulated 03") | (data.quarter != last)], **QUICK)
    with pytest.warns(bs.DataWarning, match="leaves out Simulated 03"):
        fit.average(["Simulated 02", "Simulated 03"], last)
    with pytest.warns(bs.CheckWarning, match="Only one side .* includes Simulated 03"):
        fit.contrast({"time": last}, {"time": first})
    with pytest.warns(bs.CheckWarning, match="same rows"):
        fit.contrast({"time": "2006-01-31"}, {"time": "2006-03-31"})
    assert "one side" not in fit.contrast("Simulated 02", "Simulated 03").attrs.get("note", "")


def test_shares_of_value_added_become_shares_of_gdp(world):
    given = FIGURES.assign(denominator=["total GVA", "GDP"])
    with pytest.warns(bs.DataWarning, match=r"1 figure\(s\) are shares of value added"):
        scored = world.against(given).predictions()
    assert dict(zip(scored.unit, scored.value, strict=True)) == {"POL": 9, "ITA": 20}
    with_concept = world.against(given.assign(concept="total")).predictions()
    pd.testing.assert_frame_equal(scored, with_concept)
    for table in (
        bs.Anchored(given, ["x"]).benchmarks,
        bs.Tanzi("currency", {"tax": "+"}, "gdp", benchmark=given).benchmark,
    ):
        np.testing.assert_allclose(table[["value", "sd"]], [[9, 0.9], [20, 1]])
    assert list(world_model(given).benchmarks.denominator[:2]) == ["gva", "gdp"]
    for denominator, message in (
        ("employment", "unknown denominator"),
        ("nonfarm_gva", "non-farm"),
    ):
        with pytest.raises(bs.InputError, match=message):
            world.against(FIGURES.assign(denominator=denominator))


def test_one_figure_under_two_spellings_is_named(world):
    for spellings in ({"unit": ["POL", "Poland"]}, {"unit": "POL", "time": [2020, "2020-12-31"]}):
        with pytest.warns(bs.DataWarning, match="More than one benchmark falls on POL 2020"):
            world.against(FIGURES.assign(**spellings))


def test_a_base_period_may_be_written_in_any_way():
    mimic = bs.load(SAVED / "format2_calibrated.nc").mimic
    given = pd.Series([12.0, 15.0], ["2005Q4", "2010Q1"])
    paths = [
        bs.calibrate(mimic, given, "giles_tedds", base=base).shadow(time="2010Q1")["mean"].item()
        for base in ("2010Q1", "2010-03-31", pd.Timestamp("2010-01-01"))
    ]
    assert paths == pytest.approx([15, 15, 15])


def test_fractions_are_noticed_beside_the_bundled_percentages(world):
    with pytest.warns(bs.DataWarning, match="at most 1 in row 0.*fractions"):
        world_model(FIGURES.assign(value=[0.3, 20]))
    with pytest.warns(bs.DataWarning, match="No benchmark from 'mine' exceeds 1"):
        world.against(FIGURES.assign(value=[0.3, 20], source=["mine", "office"]))
    causes = world.data[["iso3", "year"]].query("year > 2021").assign(**dict.fromkeys(CAUSES, 30.0))
    for name in ("self_employment", "agriculture_gdp"):
        with pytest.raises(bs.InputError, match=f"{name} is at most 1 for every country in 2024"):
            world_panel(causes.assign(**{name: np.where(causes.year == 2024, 0.3, 30)}))
