"""The report of a panel, in a browser."""

import shutil

import numpy as np
import pytest
from example_models import examples
from helpers import SEED

import bayes_shadow as bs
from bayes_shadow.data.countries import as_countries
from bayes_shadow.report.page import document
from bayes_shadow.report.world_map import _equal_earth, outlines
from bayes_shadow.results.explorer import explorer_of
from bayes_shadow.results.estimate import posterior_of

CAUSES = ["gdp_per_capita", "price_level"]


@pytest.fixture(scope="module")
def fit():
    benchmarks, data = bs.examples.office_estimates(), bs.examples.penn_world_table()
    data = data[data.iso3.isin([*benchmarks.unit, "BDI", "MLT", "CIV"])]
    model = bs.Anchored(benchmarks, CAUSES, transforms=dict.fromkeys(CAUSES, "log"))
    return model.fit(data, "iso3", "year", seed=SEED, draws=200, chains=2, progress=False)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        opened = playwright.chromium.launch(executable_path=path, args=flags)
        yield opened
        opened.close()


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "report.html"
    fit.report(path)
    return path


@pytest.fixture(scope="module")
def world_report(tmp_path_factory):
    path = tmp_path_factory.mktemp("world") / "report.html"
    bs.world().report(path)
    return path


@pytest.fixture
def page(browser, report):
    yield from visited(browser, report, 375)


@pytest.fixture(params=[375, 1200])
def explorer(browser, world_report, request):
    yield from visited(browser, world_report, request.param)


def visited(browser, report, width):
    """Any request or error, a blocked script among them, fails the test."""
    opened, faults = browser.new_page(viewport={"width": width, "height": 700}), []
    opened.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    opened.on("console", lambda message: faults.append(message.text))
    opened.on("pageerror", faults.append)
    opened.goto(report.as_uri())
    yield opened
    opened.close()
    assert faults == []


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


def test_the_world_can_be_explored_by_year_concept_and_country(explorer, world_report):
    world, brazil = bs.world(), explorer.locator("#map [data-code=BRA]")
    explorer.select_option("#concept", "informal_sector")
    explorer.fill("#year", "4")
    brazil.hover()
    row = world.average("Brazil", 2000, concept="informal_sector").iloc[0]
    figures = f"{row['mean']:.1f}% of GDP ({row.lower:.1f} to {row.upper:.1f})"
    assert explorer.inner_text("#tip") == f"Brazil, 2000\n{figures}"
    assert f"{row['mean']:.1f}" in explorer.locator("#ranking tr", has_text="Brazil").inner_text()
    brazil.click()
    assert explorer.inner_text("#page .lead") in " ".join(repr(world.country("BRA")).split())
    assert explorer.locator("#page .charts svg").count() == 3
    explorer.get_by_role("link", name="Malta").click()
    assert explorer.inner_text("#page h2") == "Malta"
    assert explorer.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert world_report.stat().st_size < 6_000_000


def test_a_name_in_the_explorer_stays_text(browser, tmp_path):
    model, data, unit, time = examples("Anchored")[1]
    name = "</script><img src=x onerror=alert(1)>"
    data = data.replace({"Simulated 16": name})
    fit = model.fit(data, unit, time, seed=SEED, draws=20, chains=1, progress=False)
    (tmp_path / "page.html").write_text(
        document("Title", [explorer_of(posterior_of(fit))]), encoding="utf-8"
    )
    for page in visited(browser, tmp_path / "page.html", 800):
        page.get_by_role("link", name=name).click()
        assert page.inner_text("#page h2") == name


def test_the_map_hatches_what_is_extrapolated(fit):
    hatched = [p.get_path() for p in fit.plot_map().axes[0].patches if p.get_hatch()]
    assert any(path is outlines()["BDI"] for path in hatched)
    assert not any(path is outlines()["ITA"] for path in hatched)


def test_outlines_hold_their_capitals():
    capitals = {
        "POL": (21.0, 52.2),
        "BRA": (-47.9, -15.8),
        "RUS": (37.6, 55.8),
        "KEN": (36.8, -1.3),
    }
    points = _equal_earth(np.array(list(capitals.values())))
    for code, point in zip(capitals, points, strict=True):
        assert [country for country, path in outlines().items() if path.contains_point(point)] == [
            code
        ]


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
