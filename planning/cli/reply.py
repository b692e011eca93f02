"""What a subcommand gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Exit(IntEnum):
    """The exit statuses of every subcommand."""

    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    MISSED = 3
    INTERRUPTED = 130


@dataclass(frozen=True)
class Reply:
    """What a subcommand's `run(arguments)` returns. `document` is printed under `--json`."""

    status: Exit = Exit.OK
    document: Mapping[str, Any] | None = None
