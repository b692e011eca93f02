"""The record of one solve: every run of a solver with its verdict, inside one time limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers import status
from dcp.solvers.interface import Claim, Settings
from dcp.solvers.options import Tolerances
from dcp.solvers.outcome import Attempt
from dcp.solvers.pipeline import Pipeline
from dcp.solvers.verdict import Audit, Verdict

# Solves a program with built-in solvers within a time limit, to supply evidence that is missing.
AuxiliarySolver = Callable[[ConeProgram, float | None], Verdict | None]


@dataclass(slots=True)
class Candidate:
    """A solver that can take the program, with the settings and tolerances that it runs under.

    Attributes:
        may_rescale: false if an option, such as a cut-off, is in the units of the objective.
    """

    pipeline: Pipeline
    reason: str
    settings: Settings
    limits: Tolerances
    may_rescale: bool
    is_named: bool = False


class Attempts:
    """The runs made for one program.

    Attributes:
        verdicts: each in terms of the program as it was given.
    """

    def __init__(
        self,
        program: ConeProgram,
        start: Vector | None,
        audit: Audit | None,
        deadline: float | None,
        auxiliary: AuxiliarySolver | None,
    ) -> None:
        self.program, self.start, self.audit = program, start, audit
        self.log: list[Attempt] = []
        self.verdicts: list[tuple[Verdict, Candidate]] = []
        self.solve_time = 0.0
        self._deadline, self._auxiliary = deadline, auxiliary

    def remaining(self) -> float | None:
        """Seconds left, or None if there is no limit."""
        return None if self._deadline is None else max(self._deadline - perf_counter(), 0.0)

    def solve_auxiliary(self, program: ConeProgram) -> Verdict | None:
        """Solve another program automatically; None if that fails, or if time has run out."""
        left = self.remaining()
        return self._auxiliary(program, left) if self._auxiliary and left != 0 else None

    def best(self) -> tuple[Verdict, Candidate]:
        """The proven verdict, or else the one that came nearest; a limit is reported as a limit."""
        last = self.verdicts[-1]
        if last[0].proven or len(self.verdicts) == 1:
            return last
        if proven := [entry for entry in self.verdicts if entry[0].proven]:
            return proven[0]
        best = min(reversed(self.verdicts), key=lambda entry: entry[0].badness)
        if last[0].answer.claim is Claim.TIME_LIMIT:
            if best[0].answer.x is None:
                return last
            best[0].status = status.USER_LIMIT
        return best
