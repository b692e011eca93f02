"""Limits on the solvers that are reached through CVXPY, and the user's own signal handlers."""

import signal
import time

import numpy as np
import pytest

import dcp as cp
from dcp.canonicalization import Compiled
from dcp.solvers.adapters.clarabel import Clarabel
from tests.dcp.solvers.programs import market_split, planted, solve

pytestmark = pytest.mark.filterwarnings("ignore::dcp.errors.AccuracyWarning")


def hidden_point():
    """Feasible by construction, with a point that a search takes hours to find."""
    rng, x = np.random.default_rng(1), cp.Variable(40, boolean=True)
    rows = rng.integers(0, 100, (5, 40))
    return cp.Problem(cp.Minimize(rng.random(40) @ x), [rows @ x == rows @ rng.integers(0, 2, 40)])


@pytest.mark.parametrize(
    ("solver", "limit"),
    [
        ("GUROBI", {"time_limit": 0.05}),
        ("GUROBI", {"TimeLimit": 0.05}),
        ("GUROBI", {"NodeLimit": 5}),
        ("GUROBI", {"WorkLimit": 0.01}),
        ("GUROBI", {"max_iters": 5}),
        ("CVXPY:HIGHS", {"time_limit": 0.05}),
        ("CVXPY:HIGHS", {"mip_max_nodes": 2}),
        ("CVXPY:SCIP", {"time_limit": 0.05}),
        ("CVXPY:SCIP", {"scip_params": {"limits/nodes": 2}}),
        ("SCIPY", {"scipy_options": {"time_limit": 0.05}}),
        ("SCIPY", {"scipy_options": {"node_limit": 2}}),
    ],
)
def test_a_search_that_is_stopped_before_it_has_a_point(solver, limit):
    problem = hidden_point()
    problem.solve(solver=solver, **limit)
    assert (problem.status, problem.value) == ("user_limit", None)
    assert len(problem.solver_stats.attempts) == 1


@pytest.mark.parametrize("limit", [{"NodeLimit": 5}, {"SolutionLimit": 1}, {"TimeLimit": 0.1}])
def test_a_search_that_is_stopped_keeps_its_point(limit):
    hard = market_split()
    outcome = solve(hard, "GUROBI", native=limit)
    assert (outcome.status, len(outcome.stats.attempts)) == ("user_limit", 1)
    np.testing.assert_allclose((hard.A @ outcome.x - hard.b)[: hard.cones.zero], 0, atol=1e-6)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize(
    "solver", ["GUROBI", *(f"CVXPY:{name}" for name in ("CLARABEL", "ECOS", "OSQP", "SCS"))]
)
def test_a_continuous_solve_that_is_stopped(solver, quadratic):
    outcome = solve(
        planted(0, 40, nonnegative=90, quadratic=quadratic).program, solver, max_iters=2
    )
    assert (outcome.status, len(outcome.stats.attempts)) == ("user_limit", 1)


def test_compiling_counts_against_the_time_limit(monkeypatch):
    given, compile_model = [], Compiled.__init__

    def slowly(*arguments):
        time.sleep(0.2)
        compile_model(*arguments)

    class Timed(Clarabel):
        def solve(self, program, settings, start):
            given.append(settings.time_limit)
            return super().solve(program, settings, start)

    monkeypatch.setattr(Compiled, "__init__", slowly)
    cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1))).solve(solver=Timed, time_limit=100)
    assert given[0] <= 99.8


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("error", [TimeoutError, ValueError, ArithmeticError])
@pytest.mark.parametrize(
    "solver", ["CLARABEL", "DENSE", "ECOS", "HIGHS", "OSQP", "SCIP", "SCS", "CVXPY:CLARABEL"]
)
def test_what_a_signal_handler_raises_reaches_the_caller(solver, error):
    def stop(number, frame):
        raise error("from the handler")

    program = planted(0, 40, nonnegative=90).program
    solve(program, solver)

    def keep_solving():
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
        while signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
            solve(program, solver)

    before = signal.signal(signal.SIGVTALRM, stop)
    try:
        with pytest.raises(error, match="from the handler"):
            keep_solving()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
