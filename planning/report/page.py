"""Fills in a template to give one page that needs no other file and no network."""

import base64
import hashlib
import math
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

_SCRIPTS = ("dvh.js", "volumes.js", "slices.js")


def render_page(template: str, **values: Any) -> str:
    """The HTML of a report. Every value is escaped, and only our own script may run."""
    script = "\n".join(_asset(name) for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return (
        _environment()
        .get_template(template)
        .render(
            style=Markup(_asset("report.css")),
            script=Markup(script),
            script_digest=Markup(digest),
            **values,
        )
    )


def format_amount(value: float | None, signed: bool = False, decimals: int = 2) -> str:
    """A number for a table, with a third decimal where a small miss would look like zero."""
    if value is None or math.isnan(value):
        return "–"
    if 0.0005 <= abs(value) < 0.0095:
        decimals = 3
    rounded = round(value, decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''}.{decimals}f}".replace("-", "−")


def format_time(moment: datetime) -> str:
    """A moment to the minute, with its time zone."""
    return f"{moment:%Y-%m-%d %H:%M} UTC{moment:%z}".removesuffix("+0000")


def _asset(name: str) -> str:
    return files("planning.report").joinpath("assets", name).read_text(encoding="utf-8")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["amount"] = format_amount
    environment.filters["relation"] = lambda text: text.replace(" <= ", " ≤ ").replace(
        " >= ", " ≥ "
    )
    return environment
