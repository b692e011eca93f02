"""Answers and checks that owe nothing to DENSE."""

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from dcp.solvers import Claim, Settings
from dcp.solvers.dense import Dense
from tests.dcp.solvers.dense.shapes import without_links
from tests.dcp.solvers.programs import objective


def solve(program, start=None, **settings):
    return Dense().solve(program, Settings(**settings), start)


def optimum(program):
    """By HiGHS for a linear program, and by Clarabel for a quadratic one."""
    flat = without_links(program)
    A, b, zero = flat.A.tocsr(), flat.b, flat.cones.zero
    if flat.P is None:
        found = linprog(flat.c, A[zero:], b[zero:], A[:zero], b[:zero], bounds=(None, None))
        assert found.success
        return found.fun + flat.offset
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(zero), clarabel.NonnegativeConeT(len(b) - zero)]
    P, A = sp.csc_matrix(sp.triu(flat.P)), sp.csc_matrix(A)
    found = clarabel.DefaultSolver(P, flat.c, A, b, cones, settings).solve()
    assert str(found.status) in ("Solved", "AlmostSolved")
    return found.obj_val + flat.offset


def pulled_back(program, gradient, magnitudes=False):
    """A gradient with respect to the variables that are not outputs."""
    gradient = gradient.copy()
    for link in program.links:
        matrix = abs(link.matrix) if magnitudes else link.matrix
        gradient[link.inputs] += matrix.T @ gradient[link.outputs]
        gradient[link.outputs] = 0
    return gradient


def assert_optimal(program, answer, tolerance=1e-6):
    """The conditions of Karush, Kuhn and Tucker."""
    assert answer.claim is Claim.SOLVED
    x, y, A, zero = answer.x, answer.y, program.A, program.cones.zero
    for link in program.links:
        np.testing.assert_allclose(x[link.outputs], link.matrix @ x[link.inputs], atol=1e-9)
    slack, room = program.b - A @ x, tolerance * (1 + abs(program.b) + abs(A) @ abs(x))
    assert (slack >= -room).all() and (slack <= room)[:zero].all()
    assert (y[zero:] >= 0).all()
    curved = np.zeros(len(x)) if program.P is None else program.P @ x
    sizes = pulled_back(program, abs(curved) + abs(program.c) + abs(A.T) @ abs(y), magnitudes=True)
    stationarity = pulled_back(program, curved + program.c + A.T @ y)
    assert (abs(stationarity) <= tolerance * (1 + sizes)).all()
    gap = x @ curved + program.c @ x + program.b @ y
    assert abs(gap) <= tolerance * (1 + abs(objective(program, x)))


def assert_infeasible(program, answer):
    assert answer.claim is Claim.INFEASIBLE
    y = answer.y
    assert (y[program.cones.zero :] >= 0).all() and program.b @ y < -0.99
    assert abs(pulled_back(program, program.A.T @ y)).max() < 1e-6


def assert_unbounded(program, answer):
    assert answer.claim is Claim.UNBOUNDED
    ray, change = answer.x, program.A @ answer.x
    assert program.c @ ray < -0.99
    assert (change < 1e-6).all() and (change[: program.cones.zero] > -1e-6).all()
    assert program.P is None or abs(program.P @ ray).max() < 1e-6
