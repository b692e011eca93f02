"""What is changed for one run of a solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dcp.cone_program import Vector
from dcp.solvers.interface import Settings, Solver
from dcp.solvers.options import tightened
from dcp.solvers.rewrites.base import Rewrite


class Remedy(NamedTuple):
    """A run's name in the log, its settings, and the rewrites to make for it.

    Attributes:
        radius: for a run made around an earlier answer, how far each variable can have to move.
    """

    name: str
    settings: Settings
    rewrites: Sequence[Rewrite] = ()
    radius: Vector | None = None

    def also(self, name: str, settings: Settings) -> Remedy:
        """The same form of the program with other settings."""
        joined = self.name if name in self.name else " and ".join(filter(None, (self.name, name)))
        return self._replace(name=joined, settings=settings)

    def rewritten(self, name: str, rewrites: Sequence[Rewrite]) -> Remedy:
        """Another form of the program, in which what a live solver remembers is of no use."""
        return Remedy(name, replace(self.settings, warm_start=False), rewrites)

    def tightened(self, solver: Solver, factor: float, gap: float | None = None) -> Remedy:
        """With tolerances cut by a factor, and a search's gap by another."""
        return self.also("tightened", tightened(self.settings, solver, factor, gap=gap))

    def unregularised(self, solver: Solver) -> Remedy | None:
        """Without the solver's regularisation, if it has one that the user has left alone."""
        options, native = solver._without_regularisation, self.settings.native
        if not options or options.keys() & native.keys():
            return None
        return self.also("unregularised", replace(self.settings, native={**options, **native}))
