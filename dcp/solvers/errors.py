"""The ways in which a solve raises `SolverError`."""

from dcp.errors import SolverError
from dcp.messages import Message
from dcp.solvers.outcome import Outcome


class UnsuitableSolverError(SolverError):
    """The solver is unknown or missing, or does not take this problem or these options."""


class SetUpError(UnsuitableSolverError):
    """A solver would not start. If it was given no options, the data is to blame."""

    def __init__(self, solver: str, reason: object) -> None:
        super().__init__(solver, reason if isinstance(reason, str) else str(reason))

    def __str__(self) -> str:
        solver, reason = self.args
        return Message(
            "{solver} refused the value of an option: {reason}", solver=solver, reason=reason
        )


class SolverFailedError(SolverError):
    """Solvers ran, and nothing usable came back. `outcome` has the attempts and last iterate."""

    outcome: Outcome
