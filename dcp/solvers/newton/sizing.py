"""Whether the method can take a program, and whether it should."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcp.cone_program import ConeProgram
from dcp.solvers.dense import sparse
from dcp.solvers.newton.block import inputs_of
from dcp.solvers.newton.presolve import Presolved

# The Gram matrix, the factor and the correction, all in double precision if it comes to that.
_BYTES_PER_ENTRY = 20
# Terms of several outputs are written out over the inputs, and rebuilt at each factorisation.
_MOST_WRITTEN_OUT = 20_000_000
# Variables beside the inputs, and long rows, that an ordinary model has: intercepts and slacks.
_FEW = 50
# An interior-point step of fewer flops takes milliseconds, and there is little to save.
_LEAST_FLOPS = 1e9


@dataclass(frozen=True)
class Sizes:
    """Counts of a presolved program.

    Attributes:
        order: the variables that are left: the inputs, and any others.
        smooth, kinked: the terms of one output that have a continuous slope, and that have none.
        long: the terms of several outputs.
        crossed: the variables that share a term with an output.
    """

    order: int
    inputs: int
    smooth: int
    kinked: int
    long: int
    crossed: int
    has_coupled_outputs: bool

    @staticmethod
    def is_worth_reading(program: ConeProgram) -> bool:
        """Whether the program has squares and a large block, which is quickly told."""
        flops = sum(link.matrix.shape[0] * min(link.matrix.shape) ** 2 for link in program.links)
        return program.P is not None and flops >= _LEAST_FLOPS

    @classmethod
    def of(cls, program: ConeProgram, presolved: Presolved) -> Sizes:
        """Count."""
        reduced, is_output = presolved.reduced, np.zeros(len(program.c), bool)
        for link in program.links:
            is_output[link.outputs] = True
        rows, inputs = reduced.terms.rows, len(inputs_of(program.links))
        outputs, is_smooth = sparse.counts_in(rows, is_output), reduced.terms.compliance > 0
        beside = rows.indices[np.repeat(outputs == 1, sparse.counts(rows))]
        return cls(
            inputs + len(presolved.remaining),
            inputs,
            int(np.count_nonzero((outputs == 1) & is_smooth)),
            int(np.count_nonzero((outputs == 1) & ~is_smooth)),
            int(np.count_nonzero(outputs > 1)),
            len(np.unique(beside[~is_output[beside]])),
            bool(is_output[reduced.P.indices].any()),
        )

    def obstacle(self, memory: float) -> str | None:
        """Why the method cannot take the program in this many bytes, if it cannot."""
        if self.has_coupled_outputs or self.long * self.inputs > _MOST_WRITTEN_OUT:
            return "too many of its terms join several rows of a large matrix"
        if (needed := _BYTES_PER_ENTRY * self.order**2) > memory:
            return f"its {self.order:,} coupled variables would need {needed / 1e9:,.0f} GB"
        return None

    @property
    def beats_interior_point(self) -> bool:
        """Whether the squares decide the optimum, so that few steps find the active terms."""
        is_plain = max(self.order - self.inputs, self.long, self.crossed) <= _FEW
        return is_plain and self.smooth >= max(self.order, self.kinked)
