"""What a solver is given and what it gives back."""

from __future__ import annotations

import importlib.util
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar

from dcp.cone_program import Cone, ConeProgram, Vector


@dataclass(frozen=True, slots=True)
class Progress:
    """One iteration of a solver that reports as it goes; `gap` is relative."""

    iteration: int
    objective: float
    gap: float


@dataclass(frozen=True, slots=True)
class Settings:
    """Options with one meaning on every solver. `None` leaves the solver's default."""

    time_limit: float | None = None
    max_iters: int | None = None
    feastol: float | None = None
    reltol: float | None = None
    abstol: float | None = None
    verbose: bool = False
    warm_start: bool = True
    progress: Callable[[Progress], None] | None = None
    native: Mapping[str, Any] = field(default_factory=dict)


class Claim(StrEnum):
    """Why a solver says that it stopped. Nothing is believed until it has been checked."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    TIME_LIMIT = "time limit"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"
    FAILED = "failed"


@dataclass(slots=True)
class Answer:
    """A solver's reply.

    Attributes:
        x: the best point, link outputs included; for `UNBOUNDED`, a ray of descent.
        y: the duals of the rows; for `INFEASIBLE`, a Farkas certificate with `b'y < 0`.
        bound: for a mixed-integer program, the proven lower bound, offset included; infinite
            if the search proved that there is no feasible point.
        message: the solver's own words for why it stopped.
        extra: the solver's own statistics, shown as `solver_stats.extra_stats`.
        dual_x: the point at which `y` makes the Lagrangian stationary, if that is not `x`.
    """

    claim: Claim
    x: Vector | None = None
    y: Vector | None = None
    iterations: int | None = None
    bound: float | None = None
    warm_started: bool = False
    message: str = ""
    extra: Any = None
    dual_x: Vector | None = None


class Solver(ABC):
    """A back end. One instance serves one problem, and may keep state between its solves.

    Attributes:
        name: what users call it.
        package: the module it needs.
        cones: the cones it takes. Power cones are rewritten for a solver of second-order cones.
        takes_quadratic: if not, a quadratic objective arrives as a second-order cone.
        takes_integers: whether it solves mixed-integer programs.
        takes_links: if not, links arrive as ordinary rows.
        default_tolerance: the accuracy it aims for when `Settings` names none.
        feasibility_options: native options that loosen its test of feasibility.
        gap_options: native options that loosen its test of the relative gap.
        absolute_gap_options: native options that loosen its test of the absolute gap.
        limit_options: native options that cut its work short.
    """

    name: ClassVar[str]
    package: ClassVar[str]
    cones: ClassVar[frozenset[Cone]]
    takes_quadratic: ClassVar[bool] = False
    takes_integers: ClassVar[bool] = False
    takes_links: ClassVar[bool] = False
    default_tolerance: ClassVar[float] = 1e-8
    feasibility_options: ClassVar[tuple[str, ...]] = ()
    gap_options: ClassVar[tuple[str, ...]] = ()
    absolute_gap_options: ClassVar[tuple[str, ...]] = ()
    limit_options: ClassVar[tuple[str, ...]] = ()
    # For the remedies: the native options that turn its regularisation off, and whether a stall
    # makes it change its settings, so that a second run would differ.
    _without_regularisation: ClassVar[Mapping[str, Any]] = {}
    _learns_from_stalls: ClassVar[bool] = False

    @classmethod
    def is_installed(cls) -> bool:
        """Whether `package` can be imported, found out without importing it."""
        return importlib.util.find_spec(cls.package) is not None

    def option_names(self) -> Collection[str] | None:
        """The keys that `Settings.native` may hold, or None if the solver checks them itself."""
        return ()

    def declines(self, program: ConeProgram) -> str | None:
        """Why this solver cannot take a program whose cones it supports, if it cannot."""
        return None

    def data(self, program: ConeProgram) -> dict[str, Any]:
        """What `get_problem_data` shows: by default, the fields of the program."""
        return dict(vars(program))

    @abstractmethod
    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        """Solve the program. `start` is a guess at `x`, with NaN where there is none."""
