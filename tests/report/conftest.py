import shutil

import pytest

import cellwright
from cellwright.report.html import write_report
from tests.report.shop import write_shop

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    return cellwright.solve(write_shop(tmp_path_factory.mktemp("shop")))


@pytest.fixture(scope="session")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test if the page then asks for anything else, logs an error or opens a dialog."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 900}, offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def open_file(path):
        page.goto(path.as_uri())
        return page

    yield open_file
    page.close()
    assert not faults


@pytest.fixture
def show(visit, tmp_path):
    """Opens the report of a result."""

    def open_report(result):
        write_report(result, tmp_path / "shown.html", {})
        return visit(tmp_path / "shown.html")

    return open_report
