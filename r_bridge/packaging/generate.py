"""Complete the sources of `dcpr` with an R function and a help page for each atom of `dcp`."""

from __future__ import annotations

import importlib.metadata
import inspect
import math
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dcp
from r_bridge.packaging.r_tools import ask_r, r_string
from r_bridge.spelling import R_NAMES

AXIS_SHUFFLES = frozenset(
    {
        "broadcast_to",
        "concatenate",
        "deep_flatten",
        "moveaxis",
        "permute_dims",
        "promote",
        "squeeze",
        "stack",
        "swapaxes",
    }
)
"""Atoms that add, drop or permute NumPy's axes. R has `t`, `cbind` and `vec` for that."""

_R_DEFAULT_PACKAGES = '"base", "stats", "utils", "methods", "graphics", "grDevices"'
_ARGUMENT_HELP = {
    "axis": "1 for each row, 2 for each column, or \\code{NA} for all entries.",
    "keepdims": "Accepted as in CVXR. A result always has two dimensions.",
    "...": "Further expressions or numbers.",
}


@dataclass(frozen=True)
class _Argument:
    name: str
    default: str | None
    by_name: bool

    def formal(self) -> str:
        return self.name if self.default is None else f"{self.name} = {self.default}"

    def actual(self) -> str:
        return f"{self.name} = {self.name}" if self.by_name else self.name


@dataclass(frozen=True)
class AtomHelp:
    """What R needs to know of an atom."""

    name: str
    arguments: tuple[_Argument, ...]
    doc: str

    def formals(self) -> str:
        """The arguments as R declares them."""
        return ", ".join(argument.formal() for argument in self.arguments)


def atoms() -> list[AtomHelp]:
    """The atoms that are not given another spelling by hand."""
    names = sorted(set(dcp.atoms.NAMES) - set(R_NAMES) - AXIS_SHUFFLES)
    found = {name: getattr(dcp.atoms, name) for name in names}
    return [
        AtomHelp(name, _arguments(atom), inspect.getdoc(atom) or name)
        for name, atom in found.items()
        if callable(atom)
    ]


def _arguments(atom: Any) -> tuple[_Argument, ...]:
    arguments = []
    for name, parameter in inspect.signature(atom).parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            arguments.append(_Argument("...", None, by_name=False))
        elif parameter.kind is not parameter.VAR_KEYWORD:
            is_optional = parameter.default is not parameter.empty
            default = _default(name, parameter.default) if is_optional else None
            by_name = is_optional or parameter.kind is parameter.KEYWORD_ONLY
            arguments.append(_Argument(name, default, by_name))
    return tuple(arguments)


def _default(name: str, value: Any) -> str:
    if name == "axis":
        return {0: "2", 1: "1", -1: "1"}.get(value, "NA")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return r_string(value)
    if isinstance(value, int | float):
        return repr(value) if math.isfinite(value) else repr(value).replace("inf", "Inf")
    return "NULL"


def write(package: Path) -> None:
    """Write R/generated.R and man/atom-*.Rd into a copy of the package's sources."""
    listed = re.findall(r"^export\((.*?)\)", (package / "NAMESPACE").read_text(), re.M | re.S)
    by_hand = set(re.findall(r"[\w.]+", " ".join(listed)))
    exports = f"unlist(lapply(c({_R_DEFAULT_PACKAGES}), getNamespaceExports))"
    taken = set(ask_r(f"paste({exports}, collapse = ' ')", "list R's own functions").split())
    named = {
        f"cvxr_{atom.name}" if atom.name in taken else atom.name: atom
        for atom in atoms()
        if atom.name not in by_hand or atom.name in taken
    }
    named = {name: atom for name, atom in named.items() if name not in by_hand}
    lines = ["# Written by the installer from dcp's list of atoms.", _installation(list(named))]
    for name, atom in named.items():
        actuals = ", ".join([r_string(atom.name), *(each.actual() for each in atom.arguments)])
        lines.append(f"{name} <- function({atom.formals()}) .atom({actuals})")
        (package / "man" / f"atom-{name}.Rd").write_text(_help_page(name, atom), encoding="utf-8")
    (package / "R" / "generated.R").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _installation(names: list[str]) -> str:
    return (
        f".installation <- list(python = {r_string(sys.executable)}, "
        f"version = {r_string(importlib.metadata.version('dcplan'))}, "
        f"atoms = c({', '.join(map(r_string, names))}))"
    )


def _rd(text: str) -> str:
    escaped = re.sub(r"([\\%{}])", r"\\\1", text.replace(" @ ", " %*% ").replace("**", "^"))
    return re.sub(r"`([^`]+)`", r"\\verb{\1}", " ".join(escaped.split()))


def _help_page(name: str, atom: AtomHelp) -> str:
    description = re.split(r"\n\s*(?:Args|Attributes):", atom.doc)[0]
    items = "\n".join(
        f"\\item{{{argument.name}}}{{{_argument_help(argument)}}}" for argument in atom.arguments
    )
    usage = f"{name}({atom.formals()})".replace(", ", ",\n  " if len(atom.formals()) > 60 else ", ")
    return (
        f"\\name{{{name}}}\n\\alias{{{name}}}\n\\encoding{{UTF-8}}\n\\title{{The Atom {name}}}\n"
        f"\\description{{{_rd(description)}}}\n\\usage{{{usage}}}\n\\arguments{{\n{items}\n}}\n"
        "\\value{An expression.}\n\\seealso{\\link{atoms}, which has examples.}\n"
    )


def _argument_help(argument: _Argument) -> str:
    usual = "An expression, or numbers." if argument.default is None else "See the description."
    return _ARGUMENT_HELP.get(argument.name, usual)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
