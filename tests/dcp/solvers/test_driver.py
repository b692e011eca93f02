"""Choice, options, limits, re-solves, threads and Ctrl-C."""

import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from dcp.cone_program import Link
from dcp.solvers import Driver, SolverFailedError, UnsuitableSolverError, installed_solvers
from dcp.solvers.adapters.clarabel import Clarabel
from tests.dcp.solvers.programs import (
    SUITE,
    knapsack,
    market_split,
    objective,
    planted,
    program,
    solve,
)

LP, QP = SUITE["lp"].program, SUITE["random qp"].program
CONTINUOUS = ["CLARABEL", "ECOS", "HIGHS", "OSQP", "SCS"]


def python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.Popen(
        command, cwd=Path(__file__).parents[3], stdout=subprocess.PIPE, text=True, **options
    )


def test_importing_loads_no_solver():
    with python("import sys, dcp.solvers as s; s.Driver(); print(*sys.modules)") as process:
        loaded = set(process.stdout.read().split())
    assert "dcp.solvers" in loaded
    packages = {"scs", "ecos", "osqp", "clarabel", "highspy", "pyscipopt", "cvxpy"}
    assert not loaded & (packages | {"scipy.linalg", "dcp.solvers.dense"})


def test_installed_solvers():
    assert set(installed_solvers()) == {*CONTINUOUS, "DENSE", "ECOS_BB", "NEWTON", "SCIP"}


@pytest.mark.parametrize(
    ("name", "solver", "reason"),
    [
        ("lp", "CLARABEL", "linear program"),
        ("exponential", "CLARABEL", "exponential"),
        ("knapsack", "HIGHS", "mixed-integer linear"),
        ("integer qp", "SCIP", "mixed-integer quadratic"),
        ("integer disc", "SCIP", "second-order"),
    ],
)
def test_choice_by_cones(name, solver, reason):
    stats = solve(SUITE[name].program).stats
    assert stats.solver_name == solver
    assert reason in stats.reason


def test_choice_by_size_and_structure():
    columns, rows = np.triu_indices(40)
    identity = (rows == columns).astype(float)
    assert solve(program([-1], identity, identity, semidefinite=[40])).stats.solver_name == "SCS"
    simplex = sp.vstack([np.ones((1, 1000)), -sp.eye_array(1000)])
    wide = program(np.arange(1000), simplex, [1] + [0] * 1000, zero=1, nonnegative=1000)
    assert solve(wide).stats.solver_name == "HIGHS"
    rng, m, n = np.random.default_rng(0), 1500, 60
    eye, d, unused = sp.eye_array(m), rng.normal(size=m), sp.csc_array((m, n))
    A = sp.block_array([[unused, eye, -eye], [unused, -eye, -eye]])
    link = Link(rng.normal(size=(m, n)), np.arange(n), slice(n, n + m))
    outcome = solve(program([0] * (n + m) + [1] * m, A, np.append(d, -d), links=[link]))
    assert (outcome.status, outcome.stats.solver_name) == ("optimal", "DENSE")


def test_naming_a_solver():
    assert solve(LP, "Clarabel").stats.solver_name == "CLARABEL"
    assert solve(LP, Clarabel).status == solve(LP, Clarabel()).status == "optimal"
    assert solve(LP, "scipy").stats.solver_name == "CVXPY:SCIPY"
    with pytest.raises(UnsuitableSolverError, match="Did you mean CLARABEL"):
        solve(LP, "CLARABLE")
    with pytest.raises(UnsuitableSolverError, match="a name or"):
        solve(LP, ["SCS"])
    with pytest.raises(UnsuitableSolverError, match="needs the package absent_package"):
        solve(LP, type("Absent", (Clarabel,), {"package": "absent_package"}))


def test_no_solver_takes_it():
    with pytest.raises(UnsuitableSolverError, match="integer variables with semidefinite"):
        solve(replace(SUITE["semidefinite"].program, integers=np.array([0])))


@pytest.mark.parametrize(
    ("solver", "native"),
    [
        ("SCS", {"eps": 1e-2}),
        ("SCS", {"eps_abs": 1e-2, "eps_rel": 1e-2, "alpha": 1.4, "use_indirect": False}),
        ("OSQP", {"eps_abs": 1e-2, "eps_rel": 1e-2, "polish": False, "max_iter": 1e4}),
        ("CLARABEL", {"tol_gap_rel": 1e-2, "tol_gap_abs": 1e-2, "tol_feas": 1e-2}),
        ("ECOS", {"eps": 1e-2}),
        ("CVXPY:SCS", {"eps_abs": 1e-2, "eps_rel": 1e-2}),
        (None, {"eps": 1e-2}),
    ],
)
def test_loose_native_tolerances_save_work_and_pass(solver, native):
    loose, usual = solve(QP, solver, native=native), solve(QP, solver)
    assert (loose.status, len(loose.stats.attempts)) == ("optimal", 1)
    assert loose.stats.num_iters < usual.stats.num_iters


@pytest.mark.parametrize(
    ("solver", "native"),
    [
        ("HIGHS", {"mip_rel_gap": 0.2}),
        ("HIGHS", {"highs_options": {"mip_rel_gap": 0.2, "presolve": "off"}}),
        ("SCIP", {"scip_params": {"limits/gap": 0.2}}),
        ("SCIP", {"mip_rel_gap": 0.2}),
    ],
)
def test_integer_gap(solver, native):
    case = knapsack(3, 14)
    outcome = solve(case.program, solver, native=native)
    assert (outcome.status, len(outcome.stats.attempts)) == ("optimal", 1)
    assert outcome.stats.bound - 1e-6 <= case.value <= objective(case.program, outcome.x)
    assert outcome.stats.gap <= 0.2


def test_a_native_option_steers_the_choice():
    assert solve(QP, native={"polishing": True}).stats.solver_name == "OSQP"


@pytest.mark.parametrize("solver", [None, *installed_solvers()])
def test_unknown_option(solver):
    with pytest.raises(UnsuitableSolverError, match=r"no option 'time_limt'.*mean 'time_limit'"):
        solve(LP, solver, native={"time_limt": 1})


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("SCS", "alpha"),
        ("OSQP", "alpha"),
        ("CLARABEL", "max_step_fraction"),
        ("HIGHS", "presolve"),
        ("SCIP", "limits/nodes"),
        ("ECOS", "nitref"),
    ],
)
def test_bad_value_of_an_option(solver, option):
    with pytest.raises(UnsuitableSolverError, match="refused the value"):
        solve(LP, solver, native={option: "plenty"})


def test_a_solver_that_will_not_start_has_failed():
    with pytest.raises(SolverFailedError, match="could not be set up: OSQP_NONCVX"):
        solve(replace(QP, P=-QP.P), "OSQP")


@pytest.mark.parametrize("value", [-1, np.nan, "soon"])
def test_bad_limit(value):
    with pytest.raises(ValueError, match="time_limit must be"):
        solve(LP, time_limit=value)


@pytest.mark.parametrize("solver", [None, *CONTINUOUS, "DENSE"])
@pytest.mark.parametrize("limit", [{"max_iters": 2}, {"time_limit": 0}])
def test_limits(solver, limit):
    outcome = solve(planted(0, 40, nonnegative=90).program, solver, **limit)
    assert (outcome.status, len(outcome.stats.attempts)) == ("user_limit", 1)


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP"])
def test_a_search_that_is_cut_short_keeps_its_incumbent(solver):
    audited, hard = [], market_split()
    outcome = solve(hard, solver, max_iters=3, audit=lambda x, tolerance: audited.append(x))
    assert outcome.status == "user_limit"
    assert audited == [outcome.x]
    np.testing.assert_allclose((hard.A @ outcome.x - hard.b)[: hard.cones.zero], 0, atol=1e-6)
    assert outcome.stats.bound < objective(hard, outcome.x)
    assert outcome.stats.gap > 0.1


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP"])
def test_a_search_takes_a_start(solver):
    case = knapsack()
    outcome = solve(case.program, solver, start=np.array([0.0] * 5 + [np.nan] * 5))
    assert outcome.stats.warm_started
    assert objective(case.program, outcome.x) == case.value


@pytest.mark.parametrize("solver", CONTINUOUS)
@pytest.mark.parametrize("name", ["random qp", "sparse link", "random lp"])
def test_resolves_match_fresh_solves(solver, name):
    driver, rng, current = Driver(), np.random.default_rng(0), SUITE[name].program
    for _ in range(2):
        assert solve(current, solver, driver=driver).status == "optimal"
    for field in ("c", "b", "P", "A", "c"):
        if (old := getattr(current, field)) is None:
            continue
        factor = 1.1 if sp.issparse(old) else rng.uniform(0.99, 1.01, len(old))
        current = replace(current, **{field: old * factor})
        again, fresh = solve(current, solver, driver=driver), solve(current, "CLARABEL")
        assert again.status == fresh.status == "optimal"
        assert objective(current, again.x) == pytest.approx(objective(current, fresh.x), rel=2e-4)


@pytest.mark.parametrize("solver", CONTINUOUS)
def test_one_driver_follows_a_change_of_structure(solver):
    driver = Driver()
    for name in ("lp", "random qp", "infeasible lp", "feasibility", "link used twice", "lp"):
        assert solve(SUITE[name].program, solver, driver=driver).status == SUITE[name].status


@pytest.mark.parametrize(
    ("solver", "name"), [("OSQP", "random qp"), ("SCS", "random qp"), ("HIGHS", "random lp")]
)
def test_warm_start_is_used_and_reported(solver, name):
    driver, first = Driver(), SUITE[name].program
    second = replace(first, c=first.c * 1.0001)
    cold = solve(first, solver, driver=driver).stats
    warm = solve(second, solver, driver=driver).stats
    assert (cold.warm_started, warm.warm_started) == (False, True)
    assert warm.num_iters < cold.num_iters
    assert not solve(first, solver, driver=driver, warm_start=False).stats.warm_started


@pytest.mark.parametrize("solver", installed_solvers())
def test_stats_pickle_and_verbose_prints(solver, capfd):
    stats = solve(LP, solver, verbose=True).stats
    assert f"running {solver}" in capfd.readouterr().out
    assert pickle.loads(pickle.dumps(stats)).attempts == stats.attempts


def test_progress_is_reported_and_its_errors_come_through():
    seen = []
    solve(LP, "CLARABEL", progress=seen.append)
    assert seen[-1].objective == pytest.approx(-35)
    with pytest.raises(KeyError):
        solve(LP, "CLARABEL", progress=lambda _: {}["missing"])


@pytest.mark.parametrize("solver", installed_solvers())
def test_threads(solver):
    cases = [planted(seed, quadratic=solver != "SCIP") for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(lambda case: solve(case.program, solver), cases))
    for case, outcome in zip(cases, outcomes, strict=True):
        assert objective(case.program, outcome.x) == pytest.approx(case.value, rel=1e-3)


def test_ctrl_c_still_works_after_solves_in_threads():
    code = """
import signal
from concurrent.futures import ThreadPoolExecutor
from tests.dcp.solvers.programs import planted, solve
signal.signal(signal.SIGINT, signal.default_int_handler)
programs = [planted(seed, 30, nonnegative=60, quadratic=True).program for seed in range(24)]
with ThreadPoolExecutor(4) as pool:
    list(pool.map(solve, programs, ["OSQP", "ECOS", "SCS"] * 8))
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("interrupted")
"""
    with python(code) as process:
        assert process.stdout.read() == "interrupted\n"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("solver", "endless"),
    [
        ("HIGHS", "market_split(6)"),
        ("SCIP", "market_split(6)"),
        ("SCS", "planted(0, 60, nonnegative=150).program, native={'eps': 1e-30}, max_iters=1e9"),
        ("OSQP", "planted(0, 60, nonnegative=150).program, native={'eps': 1e-30}, max_iters=1e9"),
        ("CLARABEL", "planted(0).program, progress=lambda _: time.sleep(0.5)"),
    ],
)
def test_ctrl_c(solver, endless):
    code = f"""
import signal, time
from tests.dcp.solvers.programs import *
signal.signal(signal.SIGINT, signal.default_int_handler)
solve(planted(7).program, {solver!r})
try:
    print("ready", flush=True)
    solve({endless}, solver={solver!r})
except KeyboardInterrupt:
    print("interrupted")
"""
    with python(code) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert "interrupted" in process.communicate(timeout=30)[0].split()
        finally:
            process.kill()
