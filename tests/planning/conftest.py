import pytest
from playwright.sync_api import sync_playwright

from tests.planning.formats.builders import plain_folder
from tests.planning.report.cases import program


@pytest.fixture
def folder(tmp_path):
    """A plain case of three labelled structures, with its prescription."""
    return plain_folder(tmp_path / "case")


@pytest.fixture(scope="module")
def chromium():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def open_page(chromium):
    """Opens a report offline. Any error in it, or request for another file, fails the test."""
    faults, pages = [], []

    def open_page(path, **options):
        page = chromium.new_page(offline=True, **options)
        pages.append(page)
        page.on("pageerror", faults.append)
        page.on("console", faults.append)
        page.on("request", lambda r: r.url.startswith(("blob:", path.as_uri())) or faults.append(r))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            assert page.locator(".viewer:not([data-ready])").count() == 0, "not drawn at load"
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
