"""Helpers for atoms that hold a model of their own."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import dcp
from dcp import lazy_sparse as sp
from dcp.cone_program import Cone, Cones, Indices, Vector
from dcp.errors import DCPError
from dcp.expressions import traversal
from dcp.expressions.arithmetic import Multiply
from dcp.expressions.cones import PSD, SOC, ExpCone, PowCone3D, triangle_positions
from dcp.expressions.constant import Constant
from dcp.expressions.constraint import Constraint, roots
from dcp.expressions.expression import Expression
from dcp.expressions.leaves import Parameter, Variable


class Subproblem(NamedTuple):
    """An expression under constraints."""

    expr: Expression
    constraints: Sequence[Constraint] = ()

    def _roots(self) -> list[Expression]:
        found = [self.expr, *roots(self.constraints)]
        found += [each.alpha for each in self.constraints if hasattr(each, "alpha")]
        for variable in traversal.find(found, Variable):
            found += variable.declared.bounds or ()
        return found

    def variables(self) -> list[Variable]:
        return traversal.find(self._roots(), Variable)

    def parameters(self) -> list[Parameter]:
        return traversal.find(self._roots(), Parameter)

    def copied(self, pairs: Iterable[tuple[Any, Expression]] = ()) -> Subproblem:
        """The model on new variables, except where `pairs` says what takes a variable's place."""
        places = {old.id: new for old, new in pairs}
        memo: dict[int, Any] = {}
        for node in traversal.postorder(self._roots()):
            if isinstance(node, Variable) and node.id in places:
                memo[id(node)] = places[node.id]
            elif node.is_constant():
                memo[id(node)] = node
        return copy.deepcopy(self, memo)

    def optimum(self, maximise: bool, **options: Any) -> float:
        """The optimal value. The solve sets the variables, so it is for a copy."""
        objective = (dcp.Maximize if maximise else dcp.Minimize)(self.expr)
        value = dcp.Problem(objective, self.constraints).solve(**options)
        return math.nan if value is None else float(value)


class ConicForm(NamedTuple):
    """A convex set as the `z[columns]` for which `offset - matrix @ z` lies in `cones`."""

    matrix: sp.csr_array
    offset: Vector
    cones: Cones
    columns: Indices


def conic_form(model: Subproblem, user: str) -> ConicForm:
    """The values that the vector `model.expr` can take, at the current parameters."""
    point = Variable(model.expr.shape)
    # The costs only mark which columns hold the point.
    marks = np.arange(1.0, point.size + 1)
    problem = dcp.Problem(dcp.Minimize(marks @ point), [point == model.expr, *model.constraints])
    if problem.is_mixed_integer() or len((program := problem.get_problem_data("SCS")[2]).integers):
        raise DCPError(f"{user} needs a convex set, which integer variables do not give.")
    identity = sp.eye_array(len(program.c), format="csr")
    links = [
        identity[link.outputs] - sp.csr_array(link.matrix) @ identity[link.inputs]
        for link in program.links
    ]
    added = sum(rows.shape[0] for rows in links)
    cones = Cones(**{**vars(program.cones), "zero": program.cones.zero + added})
    columns = np.flatnonzero(program.c)
    return ConicForm(
        sp.vstack([*links, program.A], format="csr"),
        np.append(np.zeros(added), program.b),
        cones,
        columns[np.argsort(program.c[columns])],
    )


def in_cones(vector: Expression, cones: Cones, dual: bool = False) -> list[Constraint]:
    """That `vector` lies in `cones`, or in their duals."""
    result: list[Constraint] = []
    for cone, span in cones.rows().items():
        rows = vector[span]
        if cone == Cone.ZERO and not dual:
            result.append(rows == 0)
        elif cone == Cone.NONNEGATIVE:
            result.append(rows >= 0)
        elif cone == Cone.SECOND_ORDER:
            for _, at in _by_length(cones.second_order, cones.second_order):
                result.append(SOC(rows[at[:, 0]], rows[at[:, 1:]], 1))
        elif cone == Cone.SEMIDEFINITE:
            orders = cones.semidefinite
            for order, at in _by_length(orders, orders * (orders + 1) // 2):
                unscale = Constant(np.where(np.eye(order), 1.0, math.sqrt(0.5)))
                result.append(PSD(Multiply(unscale, rows[at[:, triangle_positions(order)]])))
        elif cone == Cone.EXPONENTIAL:
            x, y, z = rows[::3], rows[1::3], rows[2::3]
            result.append(ExpCone(x - y, -x, z) if dual else ExpCone(x, y, z))
        elif cone == Cone.POWER:
            x, y, z, alpha = rows[::3], rows[1::3], rows[2::3], cones.power
            x, y = (x / alpha, y / (1 - alpha)) if dual else (x, y)
            result.append(PowCone3D(x, y, z, alpha))
    return result


def _by_length(kinds: Indices, lengths: Indices) -> list[tuple[int, Indices]]:
    """Each kind of cone, with a matrix that holds the rows of one such cone in each row."""
    starts = np.cumsum(lengths) - lengths
    return [
        (kind, starts[kinds == kind, None] + np.arange(lengths[kinds == kind][0]))
        for kind in np.unique(kinds).tolist()
    ]
