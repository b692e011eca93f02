"""Cone programs of the shapes that DENSE meets, written without the modelling language."""

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Cones, Link


class Builder:
    """Variables are arrays of indices. A term is `(coefficient, variable)`, where a matrix
    multiplies and anything else is broadcast."""

    def __init__(self):
        self.c, self.links, self.offset = np.zeros(0), [], 0.0
        self.equalities, self.inequalities, self.quadratics = [], [], []

    def variable(self, size, cost=0.0):
        self.c = np.append(self.c, np.broadcast_to(cost, size))
        return np.arange(len(self.c) - size, len(self.c))

    def nonnegative(self, size, cost=0.0):
        variable = self.variable(size, cost)
        self.at_most(0, (-1, variable))
        return variable

    def link(self, matrix, inputs, cost=0.0):
        outputs = self.variable(matrix.shape[0], cost)
        self.links.append(Link(matrix, inputs, slice(outputs[0], outputs[-1] + 1)))
        return outputs

    def add_cost(self, variable, cost):
        self.c[variable] += cost

    def add_quadratic(self, variable, matrix):
        self.quadratics.append((variable, sp.coo_array(matrix)))

    def add_squares(self, variable, weight=1.0):
        self.add_quadratic(variable, 2 * sp.diags_array(weight * np.ones(len(variable))))

    def at_most(self, bound, *terms):
        self.inequalities.append((bound, terms))

    def equal(self, value, *terms):
        self.equalities.append((value, terms))

    def magnitude(self, shift, *terms, cost=1.0):
        """A variable that bounds the magnitude of the terms less the shift."""
        bound = self.variable(self._rows(terms).shape[0], cost)
        self.at_most(shift, *terms, (-1, bound))
        self.at_most(-shift, *[(-factor, variable) for factor, variable in terms], (-1, bound))
        return bound

    def _rows(self, terms):
        height = max(f.shape[0] if np.ndim(f) == 2 else len(v) for f, v in terms)
        total = sp.csr_array((height, len(self.c)))
        for factor, variable in terms:
            if np.ndim(factor) == 2:
                block = sp.coo_array(factor)
                values, rows, columns = block.data, block.row, variable[block.col]
            else:
                values, rows, columns = np.broadcast_arrays(factor, np.arange(height), variable)
            total += sp.csr_array((values.astype(float), (rows, columns)), shape=total.shape)
        return total

    def program(self):
        size = len(self.c)
        constraints = self.equalities + self.inequalities
        blocks = [self._rows(terms) for _, terms in constraints]
        b = [
            np.full(rows.shape[0], bound, float)
            for (bound, _), rows in zip(constraints, blocks, strict=True)
        ]
        A = sp.vstack([sp.csr_array((0, size)), *blocks], "csc")
        zero = sum(rows.shape[0] for rows in blocks[: len(self.equalities)])
        P = sp.csc_array((size, size))
        for at, block in self.quadratics:
            P += sp.csc_array((block.data, (at[block.row], at[block.col])), shape=P.shape)
        return ConeProgram(
            self.c,
            A,
            np.concatenate([[], *b]),
            Cones(zero, A.shape[0] - zero),
            P if P.nnz else None,
            self.offset,
            tuple(self.links),
        )
