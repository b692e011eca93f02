"""The properties of MATLAB class instances, which a MAT file keeps apart from the variables.

MathWorks does not document this layout. The store is a cell array: a table of contents, a blank,
the property values, and last of all each class's default values.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from planning.formats.containers.matvalues import MatObject, Struct, first, items

_REFERENCE_MARK = 0xDD000000
_KNOWN_VERSIONS = (2, 3, 4)
_NAMES_START = 40
_IN_A_CELL = 1


def properties(instance: MatObject, store: Any) -> Struct | None:
    """One plain object as a struct with its `className`, or None if it is laid out otherwise."""
    cells, reference = items(store), np.ravel(instance.content())
    if len(cells) < 3 or len(reference) != 6 or reference[0] != _REFERENCE_MARK:
        return None
    contents = np.ravel(cells[0]).tobytes()
    words = np.frombuffer(contents, "<u4", len(contents) // 4)
    if words[0] not in _KNOWN_VERSIONS:
        return None
    names = contents[_NAMES_START : words[2]].decode("ascii").split("\0")
    _, _, objects, records, *_ = np.split(words, words[2:7] // 4)[1:]
    class_number, _, _, custom_record, record, _ = objects.reshape(-1, 6)[reference[4]]
    if custom_record:  # The class saves itself in a way of its own.
        return None
    defaults = first(items(cells[-1])[class_number])
    loaders = {name: partial(defaults.get, name) for name in defaults or ()}
    for name, kind, value in _record(records, record):
        if kind == _IN_A_CELL:
            loaders[names[name - 1]] = partial(cells.__getitem__, 2 + value)
        else:
            loaders.pop(names[name - 1], None)
    return Struct(loaders | {"className": partial(str, instance.class_name)})


def _record(records: np.ndarray, number: int) -> list[list[int]]:
    """A record is a count, that many triples, and padding to an even length."""
    at = 0
    for _ in range(number):
        at += 1 + 3 * int(records[at])
        at += at % 2
    return records[at + 1 : at + 1 + 3 * int(records[at])].reshape(-1, 3).tolist()
