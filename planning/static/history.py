"""The plans that a case has had."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

from planning.errors import InputError
from planning.model.results.record import RunRecord
from planning.model.values import Vector

if TYPE_CHECKING:
    import pandas as pd


class PlanningHistory:
    """Run records in order, found by position or by tag."""

    def __init__(self) -> None:
        self.runs: list[RunRecord] = []
        self._tags: dict[str, int] = {}

    def __iadd__(self, run: RunRecord) -> Self:
        self.runs.append(run)
        return self

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[RunRecord]:
        return iter(self.runs)

    def __getitem__(self, key: int | str) -> RunRecord:
        if not isinstance(key, str):
            return self.runs[key]
        if key not in self._tags:
            raise InputError(f"no plan is tagged {key!r}; the tags are {list(self._tags)}")
        return self.runs[self._tags[key]]

    @property
    def last(self) -> RunRecord:
        """The latest run, whether or not it found a plan."""
        if not self.runs:
            raise InputError("the case has not been planned yet; call plan()")
        return self.runs[-1]

    @property
    def last_x(self) -> Vector | None:
        """The weights of the latest run that found a plan."""
        return next((run.weights for run in reversed(self.runs) if run.feasible), None)

    def tag_last(self, tag: str) -> None:
        """Give the latest run a name."""
        self._tags[tag] = self.runs.index(self.last)

    def table(self) -> pd.DataFrame:
        """A row for each run."""
        import pandas as pd

        tags = {position: tag for tag, position in self._tags.items()}
        rows = [
            (tags.get(i, ""), run.status.value, run.objective, len(run.passes), run.seconds)
            for i, run in enumerate(self.runs)
        ]
        return pd.DataFrame(rows, columns=["tag", "status", "objective", "passes", "seconds"])
