"""Power cones with rational exponents as towers of second-order cones, exactly."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.matrices import enlarged
from dcp.solvers.rewrites.base import Rewrite
from dcp.towers import tower

# Admits every exponent written with five decimals, at no more than 35 cones for each.
_LARGEST_DENOMINATOR = 100_000
_X, _Y, _Z, _TOP = range(4)


def as_fraction(exponent: float) -> Fraction | None:
    """The fraction that the exponent stands for, if it has a modest denominator."""
    fraction = Fraction(exponent).limit_denominator(_LARGEST_DENOMINATOR)
    return fraction if 0 < fraction < 1 and abs(fraction - exponent) <= 1e-14 else None


class PowerToTowers(Rewrite):
    """New rows are linear in the old rows and new variables, so duals return by the transpose."""

    def apply(self, program: ConeProgram) -> ConeProgram:
        cones, (m, n) = program.cones, program.A.shape
        first = m - 3 * len(cones.power)
        old_rows, of_rows, of_variables = sp.eye_array(m, format="csr"), [], []
        for exponent in np.unique(cones.power):
            members = np.flatnonzero(cones.power == exponent)
            fraction = as_fraction(float(exponent))
            assert fraction is not None
            rows, each = _cone_rows(fraction), sp.eye_array(len(members))
            triples = old_rows[(first + 3 * members[:, None] + np.arange(3)).ravel()]
            of_rows.append(sp.kron(each, rows[:, :_TOP], format="csr") @ triples)
            of_variables.append(sp.kron(each, rows[:, _TOP:], format="csr"))
        variables = sp.block_diag(of_variables, format="csr")
        (height, added), at = variables.shape, cones.zero + cones.nonnegative
        self._rows = sp.vstack([old_rows[:at], *of_rows, old_rows[at:first]], format="csr")
        above, below = sp.csr_array((at, added)), sp.csr_array((first - at, added))
        A = sp.hstack([self._rows @ program.A, sp.vstack([above, -variables, below])], format="csc")
        A.sort_indices()
        sizes = np.append(np.full(height // 3, 3), cones.second_order)
        self.original = program
        self.rewritten = replace(
            program,
            c=np.append(program.c, np.zeros(added)),
            A=A,
            b=self._rows @ program.b,
            cones=replace(cones, second_order=sizes, power=np.zeros(0)),
            P=None if program.P is None else enlarged(program.P, n + added, n + added),
        )
        return self.rewritten

    def dual(self, y: Vector) -> Vector:
        return self._rows.T @ y


def _cone_rows(exponent: Fraction) -> sp.csc_array:
    """The rows of three-dimensional cones over `(x, y, z)` and new variables, the top first.

    They say that `abs(z) <= top <= x^exponent y^(1 - exponent)`.
    """
    means = tower([exponent.numerator, exponent.denominator - exponent.numerator])
    columns = np.array([_X, _Y, *range(_TOP, _TOP + 1 + means.added)])
    cones = np.zeros((len(means.mean) + 1, 3, columns[-1] + 1))
    for cone, mean, left, right in zip(cones, *(columns[nodes] for nodes in means), strict=False):
        cone[:2, left], cone[:2, right], cone[2, mean] = (1, 1), (1, -1), 2
    cones[-1, 0, _TOP] = cones[-1, 1, _Z] = 1
    return sp.csc_array(cones.reshape(-1, cones.shape[2]))
