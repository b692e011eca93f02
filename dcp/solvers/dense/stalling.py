"""Signs that the iterations are getting nowhere."""

from __future__ import annotations

import math

from dcp.solvers.dense.assessment import Assessment

# Steps without a new best figure before a run counts as stalled. This and the limits below are
# empirical; they decide only when to switch to a safer method.
_PATIENCE = 12


class StallDetector:
    """Tracks the progress of one run of steps."""

    def __init__(self) -> None:
        self._records = [math.inf] * 5
        self._least_mu, self._least_error = math.inf, math.inf
        self._since_record = self._since_better = self._short_steps = self._null_steps = 0
        self._is_diverging = False

    def observe(self, state: Assessment, mu: float, length: float) -> None:
        """Take note of a point, and of the length of the step that led to it."""
        figures = state.error, state.primal, state.dual, state.infeasibility, state.unboundedness
        self._since_record += 1
        for at, figure in enumerate(figures):
            if 1e-12 < figure < 0.8 * self._records[at]:
                self._records[at], self._since_record = figure, 0
        error = min(state.errors.values())
        self._since_better = 0 if error < self._least_error / 2 else self._since_better + 1
        self._least_error = min(self._least_error, error)
        self._short_steps = self._short_steps + 1 if length < 0.1 else 0
        self._null_steps = self._null_steps + 1 if length < 0.01 else 0
        self._least_mu = min(self._least_mu, mu)
        nearly_a_ray = min(state.infeasibility, state.unboundedness) < 1e-3
        self._is_diverging = mu > 1e3 * self._least_mu or nearly_a_ray

    @property
    def is_slow(self) -> bool:
        """Whether the last steps gained little."""
        return self._since_better >= 2

    @property
    def suggests_no_optimum(self) -> bool:
        """Whether plain steps behave as they do when there is no optimum."""
        return self._is_diverging or self._short_steps >= 3 or self._since_record >= _PATIENCE / 2

    @property
    def has_stalled(self) -> bool:
        """Whether further steps are of no use."""
        return self._null_steps >= _PATIENCE / 2 or self._since_record >= _PATIENCE
