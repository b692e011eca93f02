"""The code in the docs runs, and the docs lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def code(page, language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    return "\n".join(blocks)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if code(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_on_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code(page, "python"), "utf-8")
    command = [sys.executable, "-W", "error::UserWarning", "page.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", pages_with("r"))
def test_the_r_on_a_page_runs(page, tmp_path, run, hosted):
    (tmp_path / "page.R").write_text(code(page, "r"), "utf-8")
    done = run(*hosted, "page.R", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_every_link_leads_to_a_file():
    broken = [
        f"{page.name}: {target}"
        for page in [*PAGES, ROOT / "vignettes/README.md"]
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []


@pytest.fixture
def site(tmp_path, run):
    done = run(sys.executable, "-m", "docs.build", "--out", tmp_path, "least_squares", cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return tmp_path


def test_the_site_has_its_vignettes_and_reference_and_can_be_searched_from_disk(site, chromium):
    for language in ("python", "r"):
        folder = site / "vignettes" / language
        page = (folder / "least_squares.html").read_text("utf-8")
        pictures = re.findall(r'<img [^>]*src="(least_squares[^"]+)"', page)
        assert "<math" in page
        assert pictures and all((folder / name).exists() for name in pictures)
    assert "An array of unknowns" in (site / "reference/dcp.html").read_text("utf-8")
    assert "__hash__" not in (site / "reference/dcp.atoms.html").read_text("utf-8")

    for start in ("index.html", "reference/planning.static.html"):
        page, requests = chromium.new_page(offline=True), []
        page.on("request", requests.append)
        page.goto((site / start).as_uri())
        page.locator(".md-search__input").press_sequentially("shadow price")
        page.locator(".md-search-result__link[href*='language.html']").first.click()
        page.wait_for_url("**/language.html*")
        assert all(request.url.startswith(("file:", "data:")) for request in requests)
