"""Multipliers and penalties from one solve to the next, also when the model has been edited."""

from __future__ import annotations

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.newton.core import CoreProgram
from dcp.solvers.newton.lagrangian import FIRST_PENALTY, Start

# Near an optimum few terms change sides, so penalties can start stiffer. The highest are cut back,
# since they would shorten the first steps towards a new optimum.
_WARM_PENALTY, _HIGHEST_KEPT = 3.0, 250.0


class WarmStart:
    """What the last solve ended with, for each term by its key."""

    def __init__(self) -> None:
        self._keys = self._multipliers = self._penalties = np.zeros(0)

    def keep(self, core: CoreProgram, multipliers: Vector, penalties: Vector) -> None:
        """Remember a solve."""
        self._keys, self._multipliers, self._penalties = core.keys, multipliers, penalties

    def start(self, core: CoreProgram, x: Vector | None) -> Start:
        """Where to begin, given a guess at the core or none."""
        count = len(core.terms)
        if x is None or not len(self._keys):
            x = np.zeros(core.order) if x is None else x
            return Start(x, np.zeros(count), np.full(count, FIRST_PENALTY))
        order = np.argsort(self._keys)
        at = order[np.searchsorted(self._keys[order], core.keys).clip(max=len(order) - 1)]
        is_known = self._keys[at] == core.keys
        if count == len(order):
            # A parameter has moved the other terms' bounds, most likely, and left them in place.
            is_taken = np.bincount(at[is_known], minlength=count) > 0
            at, is_known = np.where(is_known, at, np.arange(count)), is_known | ~is_taken
        penalties = np.clip(is_known * self._penalties[at], _WARM_PENALTY, _HIGHEST_KEPT)
        return Start(x, is_known * self._multipliers[at], penalties)
