"""The report of a panel, in a browser."""

import pytest
from helpers import SEED

import bayes_shadow as bs
from bayes_shadow.data.countries import as_countries
from bayes_shadow.report.world_map import BOUNDARIES, _equal_earth, outlines

CAUSES = ["gdp_per_capita", "price_level"]


@pytest.fixture(scope="module")
def fit():
    benchmarks, data = bs.examples.office_estimates(), bs.examples.penn_world_table()
    data = data[data.iso3.isin([*benchmarks.unit, "BDI", "MLT", "CIV"])]
    model = bs.Anchored(benchmarks, CAUSES, transforms=dict.fromkeys(CAUSES, "log"))
    return model.fit(data, "iso3", "year", seed=SEED, draws=200, chains=2, progress=False)


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "report.html"
    fit.report(path)
    return path


@pytest.fixture
def page(visit, report):
    return visit(report, width=375)


def names(page):
    return page.locator("#ranking tbody a").all_inner_texts()


def test_the_ranking_has_names_and_sorts(page, fit):
    latest = fit.shadow().query("time == 2017").sort_values("mean")
    assert names(page)[-1] == as_countries(list(latest.unit))[1][0]
    assert "extrapolated" in page.locator("#ranking tr", has_text="Burundi").inner_text()
    page.get_by_role("button", name="Name").click()
    assert names(page)[:2] == ["Belgium", "Brazil"]
    for direction in (1, -1):
        page.get_by_role("button", name="% of GDP").click()
        shown = list(map(float, page.locator("#ranking td:nth-child(3)").all_inner_texts()))
        assert shown[::direction] == pytest.approx(list(latest["mean"]), abs=0.051)


def test_the_picker_shows_one_country(page):
    shown = page.locator(".chart:visible")
    page.select_option("#picker", label="Côte d'Ivoire")
    assert shown.get_attribute("alt") == "Côte d'Ivoire"
    page.get_by_role("link", name="Poland").click()
    assert shown.get_attribute("alt") == "Poland"


def test_the_page_fits_a_phone_and_says_what_the_map_lacks(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.get_by_alt_text("Maps of the estimate").is_visible()
    assert "mostly for being small: Malta" in page.inner_text("body")
    assert "countries held out" in page.inner_text("body")


def test_the_map_hatches_what_is_extrapolated(fit):
    hatched = [p.get_path() for p in fit.plot_map().axes[0].patches if p.get_hatch()]
    assert any(path is outlines()["BDI"] for path in hatched)
    assert not any(path is outlines()["ITA"] for path in hatched)


def test_the_map_marks_disputed_areas_and_has_a_note_on_boundaries(fit):
    first, second = fit.plot_map().axes[:2]
    dashed = [patch.get_path() for patch in first.patches if patch.get_linestyle() == "--"]
    assert dashed == [outlines()["ESH"], outlines()["Kashmir"]]
    assert BOUNDARIES in [text.get_text().replace("\n", " ") for text in second.texts]


@pytest.mark.parametrize(
    ("code", "longitude", "latitude"),
    [
        pytest.param("POL", 21.0, 52.2, id="Warsaw"),
        pytest.param("BRA", -47.9, -15.8, id="Brasilia"),
        pytest.param("RUS", 37.6, 55.8, id="Moscow"),
        pytest.param("KEN", 36.8, -1.3, id="Nairobi"),
        pytest.param("UKR", 34.1, 44.95, id="Simferopol"),
        pytest.param("SOM", 44.06, 9.56, id="Hargeisa"),
        pytest.param("CYP", 33.5, 35.25, id="Northern Cyprus"),
        pytest.param("ESH", -13.2, 27.15, id="Laayoune"),
        pytest.param("XKX", 21.17, 42.66, id="Pristina"),
        pytest.param("PSE", 34.4, 31.45, id="Gaza"),
        pytest.param("SYR", 35.75, 33.0, id="Golan Heights"),
        pytest.param("Kashmir", 74.8, 34.1, id="Srinagar"),
        pytest.param("Kashmir", 74.3, 35.9, id="Gilgit"),
        pytest.param("Kashmir", 79.3, 35.2, id="Aksai Chin"),
        pytest.param("PAK", 73.05, 33.7, id="Islamabad"),
        pytest.param("IND", 74.9, 31.6, id="Amritsar"),
    ],
)
def test_a_place_lies_in_one_outline(code, longitude, latitude):
    (point,) = _equal_earth([[longitude, latitude]])
    assert [area for area, path in outlines().items() if path.contains_point(point)] == [code]


def test_states_are_not_taken_for_countries(cda_fit):
    assert as_countries(["CA", "DE", "TX", "NY"])[1] == ["CA", "DE", "TX", "NY"]
    with pytest.raises(bs.InputError, match="units that are countries"):
        cda_fit.plot_map()


def test_names_and_codes_are_the_same_country(fit):
    row = fit.data.query("iso3 == 'DNK' and year == 2012")
    by_name, by_code = (fit.predict(rows)["mean"][0] for rows in (row.assign(iso3="Denmark"), row))
    assert by_name == by_code
    with pytest.warns(bs.DataWarning, match="has not seen Atlantis"):
        fit.predict(row.assign(iso3="Atlantis"))
    given = row[["country", "year"]].assign(value=0.015, sd=3)
    with pytest.warns(bs.DataWarning, match="look like fractions"):
        result = fit.against(given).predictions().iloc[0]
    assert (result.unit, result.lower) == ("DNK", 0)


def test_one_series_refuses_another_countrys_benchmarks(fit):
    polish = fit.model.replace(benchmarks=fit.model.benchmarks.query("unit == 'POL'"))
    with pytest.raises(bs.InputError, match="data are for ITA, and the benchmarks for POL"):
        polish.priors(fit.data.query("iso3 == 'ITA'"), time="year")
