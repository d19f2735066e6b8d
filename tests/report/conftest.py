import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        opened = playwright.chromium.launch(executable_path=path, args=flags)
        yield opened
        opened.close()


@pytest.fixture
def visit(browser):
    """Opens a file. Any request or error, a blocked script among them, fails the test."""
    pages, faults = [], []

    def visited(path, address="", width=1200, **options):
        page = browser.new_page(viewport={"width": width, "height": 800}, **options)
        local = ("file:", "data:", "blob:")
        page.on("request", lambda r: r.url.startswith(local) or faults.append(r.url))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(path.as_uri() + address)
        pages.append(page)
        return page

    yield visited
    for page in pages:
        page.close()
    assert faults == []
