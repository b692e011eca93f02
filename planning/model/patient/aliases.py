"""Guess which structures two institutions' names stand for. A guess is shown, never acted on."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable

from planning.model.names import fold

_SIDES = {"l": "left", "lt": "left", "left": "left", "r": "right", "rt": "right", "right": "right"}
_BODY = ("body", "external", "patient", "outline", "outercontour", "bodycontour")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
_ALIKE = 0.8  # difflib's ratio for one slip in five letters.


def looks_like_body(name: str) -> bool:
    """Whether a name is one that the patient's outline is given."""
    return fold(name) in _BODY


def likely_alias(name: str, known: Iterable[str]) -> str | None:
    """The one of `known` that `name` most likely means: a misspelling, or another convention."""
    scores = {other: _likeness(name, other) for other in known}
    return max((n for n in scores if scores[n] >= _ALIKE), key=scores.__getitem__, default=None)


def _likeness(first: str, second: str) -> float:
    if looks_like_body(first) and looks_like_body(second):
        return 1.0
    (a, a_marks), (b, b_marks) = _stem_and_marks(first), _stem_and_marks(second)
    if not (a_marks <= b_marks or b_marks <= a_marks):
        return 0.0  # The other side, or another dose level.
    shorter, longer = sorted((a, b), key=len)
    is_part = len(shorter) > 2 and (longer.startswith(shorter) or longer.endswith(shorter))
    return max(difflib.SequenceMatcher(None, a, b).ratio(), _ALIKE * is_part)


def _stem_and_marks(name: str) -> tuple[str, set[str]]:
    """A name's letters, and apart from them its side and numbers. TG-263 writes 70 Gy as 7000."""
    words = [word.casefold() for word in _WORD.findall(name[:100])]
    marks = {_SIDES[word] for word in words if word in _SIDES}
    marks |= {w.removesuffix("00") if len(w) == 4 else w for w in words if w.isdecimal()}
    return "".join(word for word in words if word not in _SIDES and not word.isdecimal()), marks
