"""Load YAML and JSON within limits, and without YAML's habit of reinterpreting text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

import yaml

from planning.errors import InputError
from planning.formats.containers import limits
from planning.formats.containers.limits import FilePath
from planning.formats.containers.text import read_text
from planning.model.names import brief

_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[+-]?(0|[1-9]\d{0,17})", re.ASCII)
_REAL = re.compile(r"[+-]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][+-]?\d+)?", re.ASCII)
_WORDS: dict[str, object] = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".inf": float("inf"),
    "+.inf": float("inf"),
    "-.inf": float("-inf"),
}
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "seq", "map")}


def load_document(path: FilePath) -> Any:
    """The lists, mappings and scalars of a YAML or JSON file, whichever it holds.

    `yes`, `no`, `010`, `1:30` and dates stay text, for `to_flag` and `to_number` to read where
    a flag or a number is wanted. A repeated key is an error.
    """
    return parse_document(read_text(path), str(path))


def parse_document(text: str, source: str) -> Any:
    """As `load_document`, from text."""
    json_error = None
    if source.lower().endswith(".json"):
        text = _without_comments(text)
    if text.lstrip()[:1] in ("[", "{"):
        try:
            return _parse_json(text, source)
        except json.JSONDecodeError as error:
            json_error = error  # It may yet be YAML's flow style, or JSON with a trailing comma.
    try:
        return _YamlBuilder(text, source).document()
    except yaml.YAMLError as error:
        if json_error:
            raise InputError(
                f"{source}, line {json_error.lineno}: not valid JSON ({json_error.msg})"
            ) from error
        raise InputError(_describe(error, text, source)) from error


def _without_comments(text: str) -> str:
    return re.sub(r'("(?:[^"\\\n]|\\.)*+")|//.*', lambda match: match[1] or "", text)


def _describe(error: yaml.YAMLError, text: str, source: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{source}: not valid YAML ({' '.join(str(error).split())[:120]})"
    problem = getattr(error, "problem", "")
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    if "\t" in line[: mark.column + 1]:
        problem = "a tab; indent with spaces"
    return f"{source}, line {mark.line + 1}: not valid YAML ({problem})"


def _too_deep(source: str) -> InputError:
    return InputError(f"{source} is nested past the limit of {limits.MAX_DEPTH} levels")


def _too_many(source: str) -> InputError:
    return InputError(
        f"{source} holds, or its aliases expand to, more than the limit "
        f"of {limits.MAX_VALUES:,} values"
    )


def _mapping(pairs: Iterable[tuple[Any, Any]], where: str) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        if isinstance(key, list | dict):
            raise InputError(f"{where}: {brief(key)} cannot be a key")
        if key in mapping:
            raise InputError(f"{where}: the key {brief(key)} is given twice; keep one")
        mapping[key] = value
    return mapping


def _parse_json(text: str, source: str) -> Any:
    try:
        document = json.loads(
            text,
            object_pairs_hook=lambda pairs: _mapping(pairs, source),
            parse_int=lambda digits: int(digits) if len(digits) < 19 else float(digits),
        )
    except RecursionError as error:
        raise _too_deep(source) from error
    level, count = [document], 0
    for _ in range(limits.MAX_DEPTH + 1):
        containers = (v.values() if isinstance(v, dict) else v for v in level if _is_container(v))
        level = [value for container in containers for value in container]
        if (count := count + len(level)) > limits.MAX_VALUES:
            raise _too_many(source)
    if level:
        raise _too_deep(source)
    return document


def _is_container(value: object) -> bool:
    return isinstance(value, list | dict)


class _YamlBuilder:
    """Builds values from the parser's events, counting each alias at its expanded size."""

    def __init__(self, text: str, source: str) -> None:
        self.events = yaml.parse(text, _Parser)
        self.source = source
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.count = 0
        self.deepest = 0

    def document(self) -> Any:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        values = (self._value(next(self.events), 0) for _ in starts)
        documents = [value for value in values if value is not None]
        if len(documents) > 1:
            raise InputError(f"{self.source} holds several YAML documents; remove the '---' lines")
        if not documents:
            raise InputError(f"{self.source} is empty")
        return documents[0]

    def _value(self, event: Any, depth: int) -> Any:
        where = f"{self.source}, line {event.start_mark.line + 1}"
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{where}: the alias *{event.anchor} is not defined above it")
            value, size, height = self.anchors[event.anchor]
            self._spend(size, depth + height)
            return value
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise InputError(f"{where}: the tag {brief(event.tag)} is not allowed; remove it")
        count, deepest, self.deepest = self.count, self.deepest, depth
        self._spend(1, depth)
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.style or (event.tag or "").endswith("str")
            value = event.value if is_text else _scalar(event.value)
        else:
            items = []
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                items.append(self._value(child, depth + 1))
            value = items if isinstance(event, yaml.SequenceStartEvent) else _merged(items, where)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - count, self.deepest - depth)
        self.deepest = max(self.deepest, deepest)
        return value

    def _spend(self, size: int, depth: int) -> None:
        self.count += size
        self.deepest = max(self.deepest, depth)
        if self.count > limits.MAX_VALUES:
            raise _too_many(self.source)
        if depth > limits.MAX_DEPTH:
            raise _too_deep(self.source)


def _scalar(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if len(text) < 100 and _REAL.fullmatch(text) else text


def _merged(items: list[Any], where: str) -> dict[Any, Any]:
    """A mapping from alternating keys and values, with YAML's `<<` merge key applied."""
    mapping = _mapping(zip(items[::2], items[1::2], strict=True), where)
    bases = mapping.pop("<<", [])
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, dict):
            raise InputError(f"{where}: '<<' needs a mapping, found {brief(base)}")
        mapping = base | mapping
    return mapping
