"""Small cases, and references that share no code with the planner."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog

from planning.static import Case, Physics


def small_case(seed=0, target=(), organ=(), sizes=(20, 15, 10), beams=8):
    """A target at 60 Gy, an organ and a body, under beams that differ in what they hit."""
    random = np.random.default_rng(seed)
    labels = np.repeat([1, 2, 3], sizes)
    matrix = random.random((len(labels), beams)) ** 2 * np.array([0, 1, 0.6, 0.3])[labels, None]
    matrix[labels == 1] += 0.5
    records = [
        {"name": "PTV", "label": 1, "is_target": True, "dose": 60, "constraints": list(target)},
        {"name": "OAR", "label": 2, "is_target": False, "constraints": list(organ)},
        {"name": "Body", "label": 3, "is_target": False},
    ]
    return Case(physics=Physics(matrix, labels), prescription=records)


def one_beam_case(target=(), organ=(), target_doses=(1.0,), organ_doses=(0.5,)):
    """With one beam, every answer can be worked out by hand."""
    case = small_case(target=target, organ=organ)
    case.physics.dose_matrix = np.array([*target_doses, *organ_doses, 0.1])[:, None]
    case.physics.voxel_labels = np.repeat([1, 2, 3], [len(target_doses), len(organ_doses), 1])
    return case


def blocks(case):
    return [case.physics.dose_matrix[case.physics.voxel_labels == label] for label in (1, 2, 3)]


def dose_at(doses, percent, volumes=None):
    """D(p) in exact arithmetic."""
    volumes = [Fraction(1)] * len(doses) if volumes is None else [Fraction(v) for v in volumes]
    needed, covered = Fraction(str(percent)) / 100 * sum(volumes), 0
    for dose, volume in sorted(zip(doses, volumes, strict=True), reverse=True):
        covered += volume
        if covered >= needed:
            return dose
    raise AssertionError


def true_optimum(case, goals):
    """Solve a linear program for every choice of spared voxels. Infinite if none is feasible.

    A goal is (0 for the target or 1 for the organ, percent, 1 for upper or -1, dose).
    """
    target, organ, body = parts = blocks(case)
    count = len(target)
    cost = np.r_[
        0.05 * target.mean(0) + 0.03 * (organ.mean(0) + body.mean(0)), [1.05 / count] * count
    ]
    choices = []
    for part, percent, sign, _ in goals:
        size = len(parts[part])
        rank = math.ceil(Fraction(percent * size, 100))
        choices.append(itertools.combinations(range(size), size - rank + 1 if sign > 0 else rank))
    best = math.inf
    for chosen in itertools.product(*choices):
        rows, limits = [np.c_[-target, -np.eye(count)]], [np.full(count, -60.0)]
        for (part, _, sign, dose), voxels in zip(goals, chosen, strict=True):
            rows.append(np.c_[sign * parts[part][list(voxels)], np.zeros((len(voxels), count))])
            limits.append(np.full(len(voxels), sign * dose))
        solved = linprog(cost, np.vstack(rows), np.concatenate(limits))
        if solved.status == 0:
            best = min(best, solved.fun - 0.05 * 60)
    return best
