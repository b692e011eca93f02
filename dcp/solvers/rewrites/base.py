"""What every rewrite does."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.interface import Answer, Claim


class Rewrite(ABC):
    """Turns a program into an equivalent one. It remembers the last, to map answers back."""

    original: ConeProgram
    rewritten: ConeProgram

    @property
    def objective_factor(self) -> float:
        """The number by which the objective was multiplied."""
        return 1.0

    @abstractmethod
    def apply(self, program: ConeProgram) -> ConeProgram:
        """The equivalent program, sharing unchanged fields with the last one returned."""

    def forward(self, start: Vector) -> Vector:
        """A starting point of the original program as one of the rewritten program."""
        return np.concatenate([start, np.full(len(self.rewritten.c) - len(start), np.nan)])

    def primal(self, x: Vector) -> Vector:
        """A point of the rewritten program as one of the original."""
        return x[: len(self.original.c)]

    @abstractmethod
    def dual(self, y: Vector) -> Vector:
        """Duals of the rewritten program as those of the original."""

    def value(self, objective: float) -> float:
        """An objective or bound of the rewritten program as one of the original."""
        return objective

    def ray(self, direction: Vector) -> Vector:
        """A ray of the rewritten program as one of the original."""
        return self.primal(direction)

    def restore(self, answer: Answer) -> None:
        """Turn an answer, in place, into one for the original program."""
        if answer.x is not None:
            answer.x = (self.ray if answer.claim is Claim.UNBOUNDED else self.primal)(answer.x)
        if answer.dual_x is not None:
            answer.dual_x = self.primal(answer.dual_x)
        if answer.y is not None:
            answer.y = self.dual(answer.y)
        if answer.bound is not None:
            answer.bound = self.value(answer.bound)


class Chain(Rewrite):
    """Rewrites made one after another, and undone in reverse."""

    def __init__(self, steps: Iterable[Rewrite] = ()) -> None:
        self.steps = list(steps)

    def apply(self, program: ConeProgram) -> ConeProgram:
        for step in self.steps:
            program = step.apply(program)
        return program

    def forward(self, start: Vector) -> Vector:
        for step in self.steps:
            start = step.forward(start)
        return start

    def primal(self, x: Vector) -> Vector:
        for step in reversed(self.steps):
            x = step.primal(x)
        return x

    def dual(self, y: Vector) -> Vector:
        for step in reversed(self.steps):
            y = step.dual(y)
        return y

    def value(self, objective: float) -> float:
        for step in reversed(self.steps):
            objective = step.value(objective)
        return objective

    def restore(self, answer: Answer) -> None:
        for step in reversed(self.steps):
            step.restore(answer)

    @property
    def objective_factor(self) -> float:
        return math.prod(step.objective_factor for step in self.steps)
