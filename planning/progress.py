"""What the commands show in a terminal: progress on standard error, and tables."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Collection, Iterable, Sequence
from typing import Self

from rich.console import Console
from rich.status import Status
from rich.table import Table
from rich.text import Text

# In a log, a new stage gets a line at most this often, and no silence is longer, in seconds.
_LEAST_PAUSE, _LONGEST_PAUSE = 1.0, 5.0


class Progress:
    """Receives a planner's progress, and shows none of it."""

    def stage(self, title: str) -> None:
        """A new stage has begun."""

    def update(self, detail: str) -> None:
        """The current stage has moved on; this may be called at every iteration."""

    def note(self, line: str) -> None:
        """Something worth keeping on the screen has happened."""


class ProgressDisplay(Progress):
    """A live line on a terminal, and a plain line every few seconds in a log. Use it in `with`."""

    def __init__(self) -> None:
        self._console = Console(file=sys.stderr, highlight=False, soft_wrap=True)
        self._status = Status("", console=self._console) if self._console.is_terminal else None
        self._title, self._detail = "Planning", ""
        self._start, self._last_line = time.perf_counter(), -math.inf
        self._is_over = threading.Event()
        self._clock = threading.Thread(target=self._break_silences, daemon=True)

    def __enter__(self) -> Self:
        if self._status:
            self._status.start()
        else:
            self._clock.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._status:
            self._status.stop()
        else:
            self._is_over.set()
            self._clock.join()

    def stage(self, title: str) -> None:
        self._title = title
        self.update("")
        if not self._status and time.perf_counter() - self._last_line >= _LEAST_PAUSE:
            self.note(title)

    def update(self, detail: str) -> None:
        self._detail = detail
        if self._status:
            self._status.update(_text(f"{self._title}  {detail}"))

    def note(self, line: str) -> None:
        self._last_line = time.perf_counter()
        self._console.print(_text(f"[{self._last_line - self._start:6.1f} s] {line}"))

    def _break_silences(self) -> None:
        """A thread does this, because a compiled solver reports nothing until it ends."""
        while not self._is_over.wait(_LONGEST_PAUSE / 10):
            if time.perf_counter() - max(self._last_line, self._start) >= _LONGEST_PAUSE:
                self.note(", ".join(filter(None, (self._title, self._detail))))


def format_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], right: Collection[int] = ()
) -> str:
    """A plain-text table that never cuts a cell. Columns in `right` are aligned right."""
    table = Table(box=None, pad_edge=False)
    for column, title in enumerate(header):
        table.add_column(_text(title), justify="right" if column in right else "left")
    for row in rows:
        table.add_row(*map(_text, row))
    console = Console(width=100_000, color_system=None, force_jupyter=False)
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def _text(text: str) -> Text:
    return Text(printable(text))
