"""The test of a solver's point against the model as the user wrote it.

It evaluates the user's expressions with NumPy, so it also catches a fault in the compiler.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcp import lazy_sparse as sp
from dcp.canonicalization import Compiled
from dcp.cone_program import ConeProgram, Vector
from dcp.expressions import evaluation, rules
from dcp.expressions.arithmetic import Add, Negate
from dcp.expressions.constant import Constant, Value, dense
from dcp.expressions.constraint import Comparison, Constraint, roots
from dcp.expressions.leaves import Variable
from dcp.expressions.traversal import postorder
from dcp.messages import Message
from dcp.problem.objective import Objective

_MARGIN = 10.0
"""The errors of several rows of the cone program add up in one of the user's expressions."""


@dataclass(slots=True)
class Verdict:
    """A point in the user's terms.

    Attributes:
        values: one for each of the audit's variables.
        objective: the user's objective there.
        complaint: the worst fault, if there is one.
        beats_claim: whether the objective is better than the cone program says it can be.
    """

    values: list[Value]
    objective: float
    complaint: str | None
    beats_claim: bool


class Audit:
    """Evaluates one model at one point after another."""

    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self._sense = objective.sense
        self._nodes: list[Any] = postorder([objective.expr, *roots(constraints)])
        place = {id(node): i for i, node in enumerate(self._nodes)}
        self.variables = [node for node in self._nodes if isinstance(node, Variable)]
        self._variable_places = [place[id(variable)] for variable in self.variables]
        self._known = [node.data if type(node) is Constant else None for node in self._nodes]
        self._parameters: list[tuple[int, Any]] = [
            (i, node)
            for i, node in enumerate(self._nodes)
            if not node.args and not isinstance(node, Variable | Constant)
        ]
        self._atoms: list[tuple[int, Any, list[int]]] = [
            (i, node, [place[id(arg)] for arg in node.args])
            for i, node in enumerate(self._nodes)
            if node.args
        ]
        self._domains = [
            (places[position], atom)
            for _, atom, places in self._atoms
            for position in atom.nonnegative_args
        ]
        self._objective = place[id(objective.expr)]
        self._constraints = [(each, [place[id(arg)] for arg in each.args]) for each in constraints]
        self._bounds: tuple[Any, ...] | None = None

    def examine(self, compiled: Compiled, x: Vector, tolerance: float) -> Verdict:
        """Judge `x`, after moving it onto the bounds that it breaks if that does no harm."""
        program = compiled.program
        claimed = _objective_at(program, x)
        with np.errstate(all="ignore"):
            clipped = self._onto_bounds(program, x)
            verdict = self._judge(compiled, clipped, claimed, _MARGIN * tolerance)
            if verdict.complaint and clipped is not x:
                verdict = self._judge(compiled, x, claimed, _MARGIN * tolerance)
        return verdict

    def _onto_bounds(self, program: ConeProgram, x: Vector) -> Vector:
        A, cones = program.A, program.cones
        if self._bounds is None or self._bounds[0] is not A or self._bounds[1] is not program.b:
            alone = np.bincount(A.indices, minlength=A.shape[0]) == 1
            alone[: cones.zero] = alone[cones.zero + cones.nonnegative :] = False
            entries = np.flatnonzero(alone[A.indices] & (A.data != 0))
            columns = A.indptr.searchsorted(entries, side="right") - 1
            slopes = A.data[entries]
            limits = program.b[A.indices[entries]] / slopes + 0.0
            lower, upper = np.full(len(x), -np.inf), np.full(len(x), np.inf)
            np.maximum.at(lower, columns[slopes < 0], limits[slopes < 0])
            np.minimum.at(upper, columns[slopes > 0], limits[slopes > 0])
            self._bounds = (A, program.b, lower, upper, len(entries) > 0)
        _, _, lower, upper, any_bounds = self._bounds
        return np.minimum(np.maximum(x, lower), upper) if any_bounds else x

    def _judge(self, compiled: Compiled, x: Vector, claimed: float, tolerance: float) -> Verdict:
        point = [_allowed(each, compiled.value_of(each, x)) for each in self.variables]
        values = self._evaluate(point)
        sizes: list[Value] = []
        complaint: str | None = None
        worst = 0.0
        for place, atom in self._domains:
            if _largest(distance := -dense(values[place])) > tolerance:
                sizes = sizes or self._magnitudes(values)
                if _largest(distance / np.maximum(1.0, dense(sizes[place]))) > tolerance:
                    complaint = Message("the point is outside the domain of {atom}", atom=atom)
        for constraint, places in self._constraints:
            distance = constraint.distance(*[dense(values[place]) for place in places])
            if _largest(distance) <= tolerance:
                continue
            sizes = sizes or self._magnitudes(values)
            scale = _scale(constraint, [sizes[place] for place in places])
            relative = np.nan_to_num(distance / scale, nan=np.inf)
            if (largest := _largest(relative)) > max(tolerance, worst):
                complaint, worst = _violated(constraint, distance, relative), largest
        objective = values[self._objective]
        objective = objective if type(objective) is float else float(objective.sum())
        excess = self._sense * objective - claimed
        agrees = abs(excess) <= tolerance * max(1.0, abs(claimed))
        if not agrees and math.isfinite(excess):
            size = (sizes or self._magnitudes(values))[self._objective]
            agrees = abs(excess) <= tolerance * _largest(dense(size))
        if not (agrees or excess < 0 or complaint):
            complaint = (
                f"the objective is {objective:.8g} at the point, "
                f"not the solver's {self._sense * claimed:.8g}"
            )
        return Verdict(point, objective, complaint, beats_claim=not agrees and excess < 0)

    def _evaluate(self, point: list[Value]) -> list[Value]:
        values = self._known.copy()
        for place, value in zip(self._variable_places, point, strict=True):
            values[place] = value
        for place, parameter in self._parameters:
            values[place] = parameter.data
        for place, atom, places in self._atoms:
            args = [values[each] for each in places]
            # A point just outside a domain must not give NaN; the distance is judged apart.
            for position in atom.nonnegative_args:
                args[position] = np.maximum(dense(args[position]), 0.0)
            values[place] = evaluation.apply(atom, args)
        return values

    def _magnitudes(self, values: list[Value]) -> list[Value]:
        """How large each node would be without cancellation, which bounds its rounding error."""
        sizes = [abs(value) for value in values]
        for place, atom, places in self._atoms:
            args = [sizes[each] for each in places]
            if atom.curvatures == rules.CONSTANT:
                continue
            if isinstance(atom, Add):
                sizes[place] = dense(args[0]) + dense(args[1])
            elif isinstance(atom, Negate):
                sizes[place] = args[0]
            elif atom.own_curvature == rules.AFFINE:
                sizes[place] = _larger(abs(evaluation.apply(atom, args)), sizes[place])
            else:
                sizes[place] = np.maximum(
                    sizes[place], self._sensitivity(atom, places, values, args)
                )
        return sizes

    @staticmethod
    def _sensitivity(
        atom: Any, places: list[int], values: list[Value], sizes: list[Value]
    ) -> Value:
        """How much a nonlinear atom moves when its arguments do by a fraction of their sizes."""
        step = 1e-6
        args = [dense(values[place]) for place in places]
        base, change = evaluation.apply(atom, args), np.zeros(atom.shape)
        for sign in (step, -step):
            moved = [
                value if arg.is_constant() else value + sign * dense(size)
                for arg, value, size in zip(atom.args, args, sizes, strict=True)
            ]
            difference = abs(evaluation.apply(atom, moved) - base)
            change = np.maximum(change, np.where(np.isfinite(difference), difference, 0.0))
        # A steep atom must not excuse more than its arguments' own sizes would.
        pairs = zip(atom.args, sizes, strict=True)
        ceiling = sum(float(np.sum(size)) for arg, size in pairs if not arg.is_constant())
        return np.minimum(change / step, ceiling)


def _objective_at(program: ConeProgram, x: Vector) -> float:
    P, gradient = program.P, program.c
    if P is not None:
        # SciPy's dispatch costs more than the product with a small full matrix.
        is_full = len(P.data) == len(x) ** 2
        gradient = gradient + 0.5 * (P.data.reshape(P.shape).dot(x) if is_full else P @ x)
    return float(gradient.dot(x)) + program.offset


def _allowed(variable: Variable, value: Value) -> Value:
    declared = variable.declared
    if declared.only_sign and not declared.sign:
        return value
    value = declared.project(np.asarray(value))
    return value if variable.shape else float(value)


def _larger(left: Value, right: Value) -> Value:
    if sp.issparse(left) and sp.issparse(right):
        return left.maximum(right)
    return np.maximum(dense(left), dense(right))


def _largest(value: Value) -> float:
    if isinstance(value, float):
        return value
    return float(np.maximum.reduce(value, axis=None, initial=0.0))


def _scale(constraint: Constraint, sizes: list[Value]) -> Value:
    finite = [np.nan_to_num(dense(size), posinf=0.0) for size in sizes]
    if isinstance(constraint, Comparison):
        return np.maximum(1.0, np.maximum(*finite))
    return max(1.0, *map(_largest, finite))


def _violated(constraint: Constraint, distance: Value, relative: Value) -> str:
    index = np.unravel_index(np.argmax(relative), np.shape(relative))
    where = Message(" at index {index:index}", index=index) if index else ""
    amount = np.broadcast_to(distance, np.shape(relative))[index]
    return Message(
        "{constraint} is violated by {amount:.3g}{where}",
        constraint=constraint.label or constraint,
        amount=amount,
        where=where,
    )
