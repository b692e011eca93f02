"""Limits, reports, refusals, and the place of DENSE in the language."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import dcp as cp
from dcp.solvers import Claim, Settings
from dcp.solvers.dense import Dense
from tests.dcp.solvers.dense import shapes
from tests.dcp.solvers.dense.oracles import assert_optimal, optimum, solve
from tests.dcp.solvers.dense.programs import Builder
from tests.dcp.solvers.dense.shapes import make, plain
from tests.dcp.solvers.programs import objective

PROGRAM = make(shapes.bordered, plain, 200, 30)


def test_progress_is_reported_each_iteration():
    seen = []
    answer = solve(PROGRAM, progress=seen.append)
    assert [each.iteration for each in seen] == list(range(answer.iterations + 1))
    assert seen[-1].objective == pytest.approx(optimum(PROGRAM), rel=1e-6)
    assert seen[-1].gap < 1e-7 < seen[0].gap
    assert len(answer.extra["orders"]) == len(answer.extra["working_sets"]) == answer.iterations


def test_verbose_prints_a_line_for_each_iterate(capsys):
    answer = solve(PROGRAM, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == answer.iterations + 2


@pytest.mark.parametrize(
    ("limit", "claim", "iterations"),
    [({"max_iters": 3}, Claim.ITERATION_LIMIT, 3), ({"time_limit": 1e-9}, Claim.TIME_LIMIT, 0)],
)
def test_a_limit_ends_the_solve_with_a_point(limit, claim, iterations):
    answer = solve(PROGRAM, **limit)
    assert (answer.claim, answer.iterations) == (claim, iterations)
    assert np.isfinite(answer.x).all() and "gap" in answer.message


def test_ctrl_c_passes_through_and_leaves_the_solver_usable():
    def interrupt(progress):
        if progress.iteration == 2:
            raise KeyboardInterrupt

    solver = Dense()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(PROGRAM, Settings(progress=interrupt), None)
    assert_optimal(PROGRAM, solver.solve(PROGRAM, Settings(), None))


def test_a_loose_tolerance_saves_iterations():
    rough = solve(PROGRAM, reltol=1e-2)
    assert rough.claim is Claim.SOLVED and rough.iterations < solve(PROGRAM).iterations
    assert objective(PROGRAM, rough.x) == pytest.approx(optimum(PROGRAM), rel=1e-2)


def test_an_impossible_tolerance_gives_the_best_iterate_and_says_so():
    answer = solve(PROGRAM, feastol=1e-30, reltol=1e-30, abstol=1e-30)
    assert answer.claim is Claim.STALLED and "stalled" in answer.message
    assert objective(PROGRAM, answer.x) == pytest.approx(optimum(PROGRAM), rel=1e-6)


def test_a_start_is_used_only_if_wanted_and_if_it_gives_the_inputs():
    start = solve(PROGRAM).x
    assert not solve(PROGRAM, start, warm_start=False).warm_started
    start[30:] = np.nan
    assert solve(PROGRAM, start).warm_started
    start[0] = np.nan
    assert not solve(PROGRAM, start).warm_started


def test_the_program_is_not_written_to():
    program = make(shapes.smooth, shapes.mostly_zero, 200, 30)
    matrices = [program.A, program.P, *(link.matrix for link in program.links)]
    for array in [program.b, program.c, *(a for m in matrices for a in (m.data, m.indices))]:
        array.flags.writeable = False
    assert_optimal(program, solve(program))


def test_a_program_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(
        psutil, "virtual_memory", lambda: SimpleNamespace(total=1e9, available=1000)
    )
    with pytest.raises(cp.SolverError, match=r"needs about [\d.e-]+ GB"):
        solve(PROGRAM)


def test_a_large_program_without_the_structure_is_declined():
    rng, p = np.random.default_rng(0), Builder()
    x = p.nonnegative(6000, cost=1.0)
    p.equal(1, (sp.random_array((5000, 6000), density=0.002, rng=rng), x))
    assert "dense block" in Dense().declines(p.program())
    assert not Dense().suits(p.program())


def test_only_a_large_block_that_would_fill_in_suits():
    assert Dense().suits(make(shapes.quantile, plain, 1000, 30))
    assert Dense().suits(shapes.without_links(make(shapes.quantile, plain, 1000, 30)))
    assert not Dense().suits(make(shapes.quantile, plain, 30, 4))
    banded = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(9000, 9002), format="csr")
    assert not Dense().suits(shapes.svm(None, banded, np.arange(9000)))


def test_a_plain_solve_picks_it_for_a_regression():
    X, response = plain(np.random.default_rng(0), 600, 40)
    beta = cp.Variable(40)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ beta - response)))
    problem.solve()
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "DENSE")
    np.testing.assert_allclose(beta.value, np.linalg.lstsq(X, response)[0], atol=1e-6)
