"""Build the manual into `site/`, running every vignette for its output and its pictures.

python -m docs.build [--no-r] [--out DIR] [VIGNETTE ...]
"""

from __future__ import annotations

import argparse
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import yaml
from mkdocs.commands.build import build
from mkdocs.config import load_config

from docs import reference_pages, vignette_pages

DOCS = Path(__file__).parent
VIGNETTES = DOCS.parent / "vignettes"
TOP_PAGES = [DOCS.parent / "CHANGELOG.md", DOCS.parent / "CONTRIBUTING.md"]
_LINK = re.compile(r"\[([^\]]+)\]\(([^)]+)\)")


def copy_pages(source: Path) -> None:
    """Gather the manual in one folder, with the pages and vignettes that lie beside `docs/`."""
    shutil.copytree(DOCS, source, ignore=shutil.ignore_patterns("*.py", "*.yml", "__pycache__"))
    for page in [*DOCS.glob("*.md"), *TOP_PAGES]:
        text = page.read_text(encoding="utf-8").replace("](../", "](").replace("](docs/", "](")
        (source / page.name).write_text(text, encoding="utf-8")


def manual_sections(source: Path) -> list[dict[str, Any]]:
    """The navigation, which is the list of contents on the manual's first page."""
    sections = []
    for section in (source / "README.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        title, _, body = section.partition("\n")
        pages = [
            {name: reference_section(source) if page == "reference.md" else page}
            for name, page in _LINK.findall(body)
        ]
        sections.append({title: pages})
    return sections


def reference_section(source: Path) -> list[dict[str, str]]:
    """Write a page for each module in the table of `reference.md`, and link the table to them."""
    pages = [{"Contents": "reference.md"}]

    def written(row: re.Match[str]) -> str:
        address = f"reference/{row[1]}.md"
        (source / address).write_text(reference_pages.page(row[1]), encoding="utf-8")
        pages.append({row[1]: address})
        return f"| [`{row[1]}`]({address})"

    (source / "reference").mkdir()
    contents = source / "reference.md"
    text = re.sub(r"(?m)^\| `([\w.]+)`", written, contents.read_text(encoding="utf-8"))
    contents.write_text(text, encoding="utf-8")
    return pages


def vignette_section(folder: Path, names: list[str], with_r: bool) -> dict[str, Any]:
    """Write a page for each vignette, and their list, into `folder`."""
    renderers = {"python": vignette_pages.from_python}
    if with_r:
        renderers["r"] = vignette_pages.from_r
    pages: dict[str, list[dict[str, str]]] = {language: [] for language in renderers}

    def rendered(link: re.Match[str]) -> str:
        script = VIGNETTES / link[2]
        language = script.parent.name
        if language not in renderers or (names and script.stem not in names):
            return link[1]
        print(f"running {link[2]}", flush=True)
        page = folder / language / f"{script.stem}.md"
        page.parent.mkdir(parents=True, exist_ok=True)
        text = renderers[language](script, page.parent)
        page.write_text(text, encoding="utf-8")
        title = re.search(r"^# (.+)", text, re.MULTILINE)
        address = f"{language}/{page.name}"
        pages[language].append({title[1] if title else script.stem: f"vignettes/{address}"})
        return f"[{link[1]}]({address})"

    folder.mkdir()
    contents = _LINK.sub(rendered, (VIGNETTES / "README.md").read_text(encoding="utf-8"))
    (folder / "README.md").write_text(contents, encoding="utf-8")
    by_language = [{language.capitalize(): each} for language, each in pages.items() if each]
    return {"Vignettes": [{"Contents": "vignettes/README.md"}, *by_language]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vignettes", nargs="*", help="run only these; by default all")
    parser.add_argument("--no-r", action="store_true", help="leave out the R vignettes")
    parser.add_argument("--out", type=Path, default=DOCS.parent / "site")
    chosen = parser.parse_args()
    out = chosen.out.resolve()
    if out.exists() and any(out.iterdir()) and not (out / "sitemap.xml").exists():
        parser.error(f"{out} holds something other than a site, and building would empty it")
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        copy_pages(source)
        first, *rest = manual_sections(source)
        vignettes = vignette_section(source / "vignettes", chosen.vignettes, not chosen.no_r)
        settings = yaml.safe_load((DOCS / "site.yml").read_text(encoding="utf-8"))
        settings |= {
            "docs_dir": str(source),
            "site_dir": str(out),
            "hooks": [str(DOCS / "mathml.py")],
            "nav": [{"Contents": "README.md"}, first, vignettes, *rest],
        }
        Path(scratch, "mkdocs.yml").write_text(yaml.safe_dump(settings), encoding="utf-8")
        build(load_config(str(Path(scratch, "mkdocs.yml"))))
    print(f"Open {out / 'index.html'}")


if __name__ == "__main__":
    main()
