"""The pages of the API reference: for each public name, an entry that mkdocstrings fills in."""

from __future__ import annotations

import inspect
import pkgutil
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

import dcp

PUBLIC = Path(__file__).parents[1] / "tests" / "project" / "public_api.txt"


def page(module_name: str) -> str:
    """The Markdown for one public module."""
    module = pkgutil.resolve_name(module_name)
    names = dcp.atoms.NAMES if module is dcp.atoms else module.__all__
    if module is dcp:
        names = set(names) - set(dcp.atoms.NAMES)
    values = {name: getattr(module, name) for name in sorted(names, key=str.lower)}
    classes = [value for value in values.values() if inspect.isclass(value)]
    members = _public_members()
    entries, others = [], defaultdict(list)
    for name, value in values.items():
        if not (inspect.isclass(value) or inspect.isfunction(value)):
            others["Modules" if inspect.ismodule(value) else "Constants"].append(f"`{name}`")
        elif value.__name__ != name and values.get(value.__name__) is value:
            entries.append(f"## `{name}`\n\nAnother name for `{value.__name__}`.")
        elif inspect.isfunction(value) and value.__closure__ and not hasattr(value, "__wrapped__"):
            # It was made by another function, so its docstring is not in the source.
            entries.append(f"## `{name}`\n\n{inspect.getdoc(value)}")
        else:
            own = [each for each in members[f"{module_name}.{name}"] if _own(value, each, classes)]
            entries.append(_entry(name, value, own))
    lists = [f"**{kind}:** {', '.join(found)}." for kind, found in others.items()]
    lists += [
        f"Where a signature says `{value.__name__}`, it means the class `{name}`."
        for name, value in values.items()
        if inspect.isclass(value) and value.__name__ not in values
    ]
    summary = (inspect.getdoc(module) or "").partition("\n\n")[0]
    return "\n\n".join([f"# {module_name}", summary, *lists, *entries]) + "\n"


def _public_members() -> dict[str, list[str]]:
    members = defaultdict(list)
    for line in PUBLIC.read_text(encoding="utf-8").splitlines():
        owner, _, name = line.partition("(")[0].rpartition(".")
        if name not in members[owner]:  # A signature that has grown is listed more than once.
            members[owner].append(name)
    return members


def _own(cls: type, member: str, documented: list[type]) -> bool:
    """A member that comes from another class on the page is shown there, and only there."""
    return not any(hasattr(base, member) for base in cls.__mro__[1:] if base in documented)


def _entry(name: str, value: Any, members: list[str]) -> str:
    options = {
        "heading": name,
        "toc_label": name,
        "members": members or False,
        "inherited_members": list(members),
    }
    settings = yaml.safe_dump({"options": options}).replace("\n", "\n    ")
    return f"::: {value.__module__}.{value.__qualname__}\n    {settings}"
