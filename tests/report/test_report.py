import html
import os
import re
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest
from helpers import CDA, QUICK, SEED

import bayes_shadow as bs

NAMES = ["<script>alert(1)</script>", "=1+1", "a_b & 50%", "$x$", "{=1+1}"]


@pytest.fixture(scope="module")
def awkward(simulated):
    countries = dict(zip(simulated.country.unique(), NAMES, strict=False))
    data = simulated.assign(country=simulated.country.replace(countries))
    data = data.rename(columns=dict(zip(CDA.controls, NAMES, strict=False)))
    return CDA.replace(controls=NAMES[:4], errors="iid").fit(data, **QUICK)


@pytest.fixture(scope="module")
def page(awkward, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    awkward.report(
        path,
        outside=pd.DataFrame(
            {"unit": "$x$", "time": [2006, 2007], "value": 30, "source": r"$\bad{$"}
        ),
    )
    return path


@pytest.mark.end_to_end
def test_the_page_holds_the_estimate_its_checks_and_how_to_repeat_it(awkward, page):
    text = page.read_text(encoding="utf-8")
    average = awkward.average().iloc[0]
    assert f"{average['mean']:.1f}% of GDP (90% credible interval {average.lower:.1f} to" in text
    assert text.index("errors are more autocorrelated") < text.index("<img")
    for part in (
        "simulated data",
        f"<td>seed</td><td>{SEED}</td>",
        "version of pymc",
        "Gamma(mu=1.95",
        "natural level",
    ):
        assert part in text
    assert text.count("<script") == 1
    assert "http" not in text.replace("http-equiv", "").split("base64")[0]
    assert all(html.escape(name) in text for name in NAMES)


def test_the_page_in_a_browser(page, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path}", "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert dom.replace('alt="<script', "").count("<script") == 1
    assert "<td>&lt;script&gt;alert(1)&lt;/script&gt;</td>" in dom
    assert dom.count("<img") == 13  # twelve paths, and the chart of assumptions


def test_the_first_screen_says_what_the_estimate_rests_on(page, visit):
    opened = visit(page)
    first = opened.get_by_text("depends most on").first
    box = first.bounding_box()
    assert box["y"] + box["height"] < 800
    assert re.search(r"About (1\.9\d|2\.0\d) points of it are assumed", first.inner_text())


def test_the_printed_page_is_whole(page, visit):
    # The width of A4, less the usual margins.
    opened = visit(page, width=718)
    priors = (
        opened.locator("details", has=opened.locator("summary", has_text="Priors"))
        .locator("td")
        .last
    )
    assert not priors.is_visible()
    opened.emulate_media(media="print")
    assert priors.evaluate("cell => cell.checkVisibility()")
    edges = opened.eval_on_selector_all(
        "table", "all => all.map(t => t.getBoundingClientRect().right)"
    )
    assert max(edges) <= 718
    heads = "all => all.map(t => t.tHead && getComputedStyle(t.tHead).breakAfter)"
    assert set(opened.eval_on_selector_all("table", heads)) == {"avoid"}


def test_text_stays_text_in_every_export(awkward, tmp_path):
    for suffix in ("csv", "xlsx", "tex"):
        bs.write_table(awkward.parameters(), tmp_path / f"table.{suffix}")
    assert "'=1+1" in set(pd.read_csv(tmp_path / "table.csv").term)
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    failure = "Do not use these figures, because the errors are more autocorrelated than"
    assert set(NAMES) < {cell.value for cell in cells}
    assert any(str(cell.value).startswith(failure) for cell in cells)
    latex = (tmp_path / "table.tex").read_text()
    for escaped in (
        r"a\_b \& 50\%",
        r"\$x\$",
        r"\textless{}script",
        failure,
        "Simulated data",
    ):
        assert escaped in latex


def test_a_failed_report_leaves_the_old_one(cda_fit, tmp_path):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(bs.InputError, match="no column 'value'"):
        cda_fit.report(tmp_path / "report.html", outside=pd.DataFrame({"time": [2005]}))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
