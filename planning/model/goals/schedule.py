"""The sessions of a course of treatment, and the quantities that may differ between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planning.errors import InputError
from planning.model.values import whole_number

# Limits far above any real course, which keep a mistyped number from exhausting the memory.
MOST_SESSIONS = 1000
MOST_STRUCTURES = 200

Penalty = Callable[[Any, int], Any]
PENALTIES = ("dose_penalty", "health_penalty")  # The fields that hold one.


@dataclass(frozen=True)
class Quantity:
    """A number that each structure has in each session.

    Attributes:
        key: how a case file spells it.
        no_bound: if it is a bound, the infinity that means none.
    """

    key: str
    default: float = 0.0
    is_nonnegative: bool = False
    no_bound: float | None = None


# The first three are a `Tissue`'s. The others are in a prescription's `per_session`.
PER_SESSION = {
    "alpha": Quantity("alpha"),
    "beta": Quantity("beta", is_nonnegative=True),
    "gamma": Quantity("gamma"),
    "dose_goal": Quantity("dose.goal"),
    "dose_weight": Quantity("dose.weight", 1.0, is_nonnegative=True),
    "dose_linear_weight": Quantity("dose.linear_weight"),
    "dose_lower": Quantity("dose.lower_bound", no_bound=-np.inf),
    "dose_upper": Quantity("dose.upper_bound", np.inf, is_nonnegative=True, no_bound=np.inf),
    "health_goal": Quantity("health.goal"),
    "weight_under": Quantity("health.weight.under", is_nonnegative=True),
    "weight_over": Quantity("health.weight.over", is_nonnegative=True),
    "health_lower": Quantity("health.lower_bound", -np.inf, no_bound=-np.inf),
    "health_upper": Quantity("health.upper_bound", np.inf, no_bound=np.inf),
}


@dataclass(frozen=True)
class Schedule:
    """How many sessions are for treatment, and which of all the sessions may have dose."""

    treatment: int
    is_treated: NDArray[np.bool_]

    @classmethod
    def of(cls, treatment: object, recovery: object = 0, rest: ArrayLike = ()) -> Schedule:
        """Check the numbers of sessions, and those of rest, which are counted from 1."""
        count = whole_number(treatment, "treatment_length (T_treat)", 1, MOST_SESSIONS)
        after = whole_number(recovery, "recovery_length (T_recov)", 0, MOST_SESSIONS)
        is_treated = np.arange(count + after) < count
        for session in np.ravel(rest).tolist():
            is_treated[whole_number(session, "rest_sessions", 1, count) - 1] = False
        if not is_treated.any():
            raise InputError("rest_sessions: every session is at rest. Leave some for treatment.")
        return cls(count, is_treated)

    def __len__(self) -> int:
        return len(self.is_treated)

    def check_length(self, length: int, where: str) -> None:
        """A list covers the treatment, or the recovery too."""
        if length not in (self.treatment, len(self)):
            whole = f" (or {len(self)} with recovery)" if len(self) > self.treatment else ""
            raise InputError(
                f"{where}: has {length} entries, but there are {self.treatment} treatment "
                f"sessions{whole}. Give one entry for each session, or one value for all."
            )
