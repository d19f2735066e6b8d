"""The page with a map, in a browser. Expected figures come from the estimate's own tables."""

import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

import bayes_shadow as bs
from bayes_shadow.report.atlas import explorer
from bayes_shadow.report.page import document
from bayes_shadow.report.world_map import BOUNDARIES
from bayes_shadow.results.country_summary import WORDS, dollars
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.explorer import explorer_of

INFORMAL_2005 = "#show=informal-sector&year=2005"
MARKUP, FORMULA = "</script><img src=x onerror=alert(1)>", '=HYPERLINK("x","y")'
# The visible parts that reach beyond the screen's edges.
OFF_SCREEN = """[...document.querySelectorAll("table, td, #tip, svg, [aria-label=tip]")]
    .filter((part) => part.checkVisibility())
    .filter((part) => { const box = part.getBoundingClientRect();
                        return box.left < 0 || box.right > 390; })
    .map((part) => part.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def world():
    return bs.world()


@pytest.fixture(scope="module")
def report(world, tmp_path_factory):
    path = tmp_path_factory.mktemp("world") / "world.html"
    world.report(path)
    return path


@pytest.fixture(scope="module")
def invented(tmp_path_factory):
    """Three units with awkward names. The first has the optional keys, the last ends early."""

    def unit(name, count=3, **more):
        years = [2020, 2021, 2022][:count]
        values = [[10.0 + k, 8.0, 14.0] for k in range(count)]
        return {
            **{"id": name, "name": name, "code": None, "benchmarked": False, "points": {}},
            **{"times": list(map(str, years)), "years": years, "extrapolated": [False] * count},
            **{"values": dict.fromkeys(WORDS, values), "money": None, "tax": "Tax."},
            **{"paragraphs": [], "office": {"headings": [], "rows": []}},
            **more,
        }

    cash = {"source": "Hybrid from cash, calibrated", "measures": "all hidden output"}
    cash |= {"concept": "total", "times": ["2020", "2021"], "years": [2020, 2021]}
    cash |= {"values": [[7.0, 5.0, 9.0], [7.5, 5.5, 9.5]]}
    official = {"source": "Office", "measures": "total"}
    first = unit(
        "Arcadia",
        points={
            "total": [
                official | {"time": str(y), "year": y, "mean": y - 2008} for y in (2020, 2021)
            ]
        },
        evidence=[cash, cash | {"source": "Survey", "concept": "underground"}],
        contributions={
            "terms": ["Average country", "Income per head"],
            "values": dict.fromkeys(WORDS, ((15.0, -5.0), (15.0, -4.0), (11.5, 0.5))),
        },
    )
    part = explorer(
        [first, unit(MARKUP), unit(FORMULA, 2)],
        periods=first["times"],
        averages=first["values"],
        concepts=WORDS,
        meaning="",
        source="@invented",
        why_absent=str,
        units="units",
    )
    path = tmp_path_factory.mktemp("invented") / "page.html"
    path.write_text(document("Title", [part]), encoding="utf-8")
    return path


def figure(world, unit, time, concept):
    row = world.average(unit, time, concept=concept).iloc[0]
    return f"{row['mean']:.1f}", f"{row.lower:.1f} to {row.upper:.1f}"


def cells(page, table):
    script = "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return page.locator(f"{table} tr").evaluate_all(script)


def opened(page):
    return [text.removesuffix(" \u00d7") for text in texts(page, "#open [aria-label]")]


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def find(page, text):
    page.fill("#search", text)
    page.keyboard.press("Enter")


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    return io.BytesIO(download.value.path().read_bytes())


def centre(page, code):
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator(f"[data-code={code}]").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_everything_follows_the_controls(visit, report, world):
    page, years = visit(report), sorted(world.data["year"].unique())
    page.select_option("#concept", label="Informal sector")
    page.fill("#year", str(years.index(2005)))
    mean, interval = figure(world, "Poland", 2005, "informal_sector")
    page.mouse.move(*centre(page, "POL"))
    assert page.inner_text("#tip") == f"Poland, 2005\n{mean}% of GDP ({interval})"
    page.mouse.click(*centre(page, "POL"))
    claim = "informal sector was {}% of GDP in 2005 (90% credible interval {})"
    assert page.inner_text("#headlines") == f"Poland: the {claim.format(mean, interval)}."
    assert claim.format(*figure(world, None, 2005, "informal_sector")) in page.inner_text("#lead")
    assert [mean, interval] in [row[2:] for row in cells(page, "#ranking") if "Poland" in row[1]]
    assert "$" not in page.inner_text("#page")

    page.select_option("#concept", label="Underground economy")
    latest = world.country("Poland").table().set_index("concept").loc["underground"]
    page.fill("#year", str(years.index(latest["dollars_year"])))
    assert f"That is {dollars(latest['dollars'])} (" in page.inner_text("#headlines")
    page.fill("#year", str(len(years) - 1))
    assert "the tax lost on the underground economy would be" in page.inner_text("#page")


def test_the_address_keeps_the_view(visit, report):
    page = visit(report, INFORMAL_2005)
    find(page, "Poland")
    page.get_by_role("button", name="Country").click()
    assert page.url.endswith(f"{INFORMAL_2005}&country=POL&sort=name")
    before = page.inner_text("#explorer")
    page.reload()
    assert page.inner_text("#explorer") == before
    page.select_option("#concept", "total")
    for _ in range(3):
        page.go_back()
    page.wait_for_selector("#page", state="hidden")
    assert page.input_value("#concept") == "informal_sector"
    assert page.inner_text("#map-title") == "The informal sector in 2005, % of GDP"

    page.goto(report.as_uri() + "#show=constructor&year=1066&country=%zz&country=KEN&sort=--name")
    page.wait_for_selector("#page")
    assert (page.input_value("#concept"), opened(page)) == ("total", ["Kenya"])
    assert page.input_value("#year") == page.get_attribute("#year", "max")


def test_the_slider_reads_the_year_and_spares_the_history(visit, report):
    page = visit(report, "#year=2005")
    slider, steps = page.get_by_role("slider", name="Year"), page.evaluate("history.length")
    for _ in range(3):
        slider.press("ArrowRight")
    assert slider.get_attribute("aria-valuetext") == "2008"
    slider.hover()
    page.mouse.down()
    page.mouse.move(0, 0, steps=8)
    page.mouse.up()
    assert page.url.endswith("year=1996")
    assert page.evaluate("history.length") == steps + 2


def test_countries_are_compared_sorted_and_saved(visit, report, world):
    page = visit(report, f"{INFORMAL_2005}&country=POL&country=IND")
    page.get_by_role("link", name="Kenya").press("Enter")
    assert page.evaluate("document.activeElement.textContent").startswith("Kenya: ")
    page.get_by_role("button", name="Remove India").click()
    assert sorted(texts(page, "#chart .label text")) == ["Kenya", "Poland"]

    series = pd.read_csv(saved(page, "#save-series")).query("Series == 'This estimate'")
    paths = world.shadow(concept="informal_sector").set_index(["unit", "time"])["mean"]
    assert set(series["Code"]) == {"POL", "KEN"}
    assert list(series["% of GDP"]) == pytest.approx([*paths["POL"], *paths["KEN"]], abs=0.051)

    for direction in ("ascending", "descending"):
        page.get_by_role("button", name="% of GDP").click()
        assert texts(page, f"th[aria-sort={direction}]") == ["% of GDP"]
        shown = [float(row[2]) for row in cells(page, "#ranking tbody")]
        assert shown == sorted(shown, reverse=direction == "descending")
    ranking = pd.read_csv(saved(page, "#save-ranking"))
    assert list(ranking["% of GDP"]) == shown
    assert set(zip(ranking["Concept"], ranking["Year"], strict=True)) == {("Informal sector", 2005)}
    (source,) = {*series["Source"], *ranking["Source"]}
    assert f"vintage {world.vintage}, bayes_shadow {bs.__version__}" in source
    assert source in page.inner_text("#citation")

    # A picture's words can be read only before they become pixels.
    page.evaluate("""() => { const decode = Image.prototype.decode;
        Image.prototype.decode = function () { window.drawn = this.src; return decode.call(this); };
    }""")
    for button, words in (("#save-chart", "Kenya"), ("#save-map", "legal status")):
        picture = Image.open(saved(page, button))
        assert picture.format == "PNG"
        assert len(picture.getcolors(10**6)) > 100
        drawn = page.evaluate("decodeURIComponent(drawn)")
        assert words in drawn
        assert f"vintage {world.vintage}" in drawn


def test_the_search_knows_common_names_and_never_guesses(visit, report):
    page = visit(report)
    meant = {"Korea": "KOR", "UK": "GBR", "u.s.a.": "USA", "Ivory Coast": "CIV", "Turkey": "TUR"}
    meant |= {"Czech Republic": "CZE", "sao tome": "STP", "de": "DEU", "Niger": "NER"}
    meant |= {"St Lucia": "LCA", "DR Congo": "COD", "Perú": "PER"}
    for text, code in meant.items():
        find(page, text)
        assert page.url.endswith(f"country={code}"), text
    answers = {
        "Venezuela": "There is no estimate for Venezuela, because it lacks two or more",
        "North Korea": "There is no estimate for North Korea",
        "Taiwan": "the World Bank does not report it separately",
        "Slov": "Choose the one",
        "Republic of China": "Choose the one",
        "Atlantis": "No country here has that name",
    }
    for text, answer in answers.items():
        find(page, text)
        assert answer in page.inner_text("#answer")
    place = page.evaluate("scrollY")
    page.locator("#search").fill("Slo")
    page.keyboard.type("v")
    assert page.evaluate("scrollY") == place > 0
    page.get_by_role("option", name="Slovenia").click()
    assert opened(page)[len(meant) :] == ["Slovenia"]


def test_a_phone_can_tap_zoom_and_see_every_table(visit, report):
    page = visit(report, width=390, has_touch=True, is_mobile=True)
    for code in ("CZE", "DEU", "POL"):
        page.touchscreen.tap(*centre(page, code))
    assert opened(page) == ["Czechia", "Germany", "Poland"]
    page.evaluate("document.querySelectorAll('details').forEach((fold) => { fold.open = true; })")
    page.locator("#chart").tap(position={"x": 330, "y": 120})
    page.touchscreen.tap(*centre(page, "VEN"))
    assert "no estimate for Venezuela" in page.inner_text("#tip")
    assert page.evaluate(OFF_SCREEN) == []

    def size():
        return page.locator("[data-code=DZA]").bounding_box()["width"]

    whole, (x, y) = size(), centre(page, "DZA")
    page.get_by_role("button", name="Zoom in").tap()
    assert size() == pytest.approx(2 * whole, rel=0.1)
    page.get_by_role("button", name="Zoom out").tap()
    fingers = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 20), ("touchMove", 40), ("touchMove", 60), ("touchEnd", 0)):
        points = [{"x": x + side * gap, "y": y} for side in (-1, 1) if gap]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    assert size() == pytest.approx(3 * whole, rel=0.1)
    assert page.evaluate("visualViewport.scale") == 1


def test_the_map_marks_what_is_extrapolated_or_disputed(visit, report, world):
    page, rows = visit(report), world.shadow()
    flagged = rows[
        rows["flag"].str.contains("extrapolation") & (rows["time"] == rows["time"].max())
    ]

    def codes(selector):
        script = "paths => paths.map(({ dataset }) => dataset.marked ?? dataset.code)"
        return set(page.locator(selector).evaluate_all(script))

    assert (
        codes("[fill='url(#hatch)'] path") == set(flagged["unit"]) & codes(".areas path") != set()
    )
    assert codes(".mark[stroke-dasharray] path") == {"ESH", "Kashmir"}
    assert "Extrapolated" in page.text_content("#legend")
    assert page.inner_text("#boundaries") == BOUNDARIES
    page.mouse.move(*centre(page, "Kashmir"))
    assert "no estimate for Kashmir, because it is a disputed area" in page.inner_text("#tip")


def test_the_page_prints_every_row_and_explains_only_diamonds_that_it_draws(visit, report, world):
    page = visit(report)
    for code, has_figures in (("POL", True), ("SGP", False)):
        page.goto(f"{report.as_uri()}#country={code}")
        page.wait_for_selector(f"#open :text('{'Poland' if has_figures else 'Singapore'}')")
        assert bool(page.locator("#chart [aria-label=dot] path").count()) == has_figures
        assert ("Diamonds" in page.inner_text("#page")) == has_figures
    page.emulate_media(media="print")
    assert page.locator("#ranking tbody tr").count() == world.data["iso3"].nunique()
    assert page.locator(".tall").evaluate("box => box.scrollHeight <= box.clientHeight")


def test_the_page_is_small_and_has_its_notices_and_no_code_names(visit, report):
    assert report.stat().st_size < 5_000_000
    page = visit(report, "#country=POL")
    page.evaluate("document.querySelectorAll('details').forEach((fold) => { fold.open = true; })")
    shown = page.inner_text("body")
    assert shown.count("this permission notice") == 3
    assert all(name in shown for name in ("d3 7", "@observablehq/plot", "Natural Earth"))
    countries = json.loads(page.text_content("#estimates"))["countries"]
    fixed = [[c["tax"], c["paragraphs"], *c["office"].values()] for c in countries]
    assert set(re.findall(r"\w+_\w+|\banchored\b", shown + str(fixed))) == {"bayes_shadow"}


def test_other_sources_and_contributions_follow_the_controls(visit, invented):
    page = visit(invented, "#country=Arcadia")
    assert cells(page, ".sources") == [
        ["Source", "What it measures", "Year", "% of GDP", "90% interval"],
        ["This estimate", "Shadow economy", "2022", "12.0", "8.0 to 14.0"],
        ["Official figure (Office)", "Total", "2021", "13.0", ""],
        ["Hybrid from cash, calibrated", "All hidden output", "2021", "7.5", "5.5 to 9.5"],
    ]
    assert texts(page, "#chart .label text") == ["Arcadia", "Hybrid from cash, calibrated"]
    assert texts(page, ".parts td:last-child") == ["11.5", "+0.5", "12.0"]
    assert "not the effects of a policy" in page.inner_text("#page")
    page.fill("#year", "0")
    page.select_option("#concept", "underground")
    assert [row[0::2] for row in cells(page, ".sources tbody")] == [
        ["This estimate", "2020", "8.0 to 14.0"],
        ["Survey", "2020", "5.0 to 9.0"],
    ]
    assert texts(page, ".parts td:last-child") == ["15.0", "\u22125.0", "10.0"]


def test_names_stay_text_on_the_page_and_in_a_spreadsheet(visit, invented):
    page = visit(invented, "#year=2021")
    for name in (MARKUP, FORMULA):
        page.get_by_role("link", name=name).click()
    page.reload()
    assert opened(page) == [MARKUP, FORMULA]
    table = pd.read_csv(saved(page, "#save-ranking"))
    assert set(table["Unit"]) == {"Arcadia", MARKUP, f"'{FORMULA}"}
    assert set(table["Source"]) == {"'@invented"}
    assert Image.open(saved(page, "#save-chart")).format == "PNG"
    page.fill("#year", "2")
    assert texts(page, "#headlines p")[1] == f"There is no estimate for {FORMULA} in 2022."


def test_a_fit_to_simulated_quarters_says_so_and_has_no_map(visit, tmp_path):
    fit = bs.load(Path(__file__).parent.parent / "saved" / "format3_concepts.nc")
    path = tmp_path / "page.html"
    path.write_text(document("Title", [explorer_of(posterior_of(fit))]), encoding="utf-8")
    page = visit(path, "#year=2006Q2&country=Simulated+2")
    mean, _ = figure(fit, "Simulated 2", "2006Q2", "total")
    assert f"was {mean}% of GDP in 2006Q2" in page.inner_text("#headlines")
    for part in ("#lead", "#headlines", "#page h2", "#ranking-title", "#citation"):
        assert "(simulated data)" in page.inner_text(part)
    assert pd.read_csv(saved(page, "#save-series"))["Source"].str.contains("simulated data").all()
    assert page.locator("#map").is_hidden()
