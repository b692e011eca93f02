"""Integer models that a search's tolerances get wrong: big M, offsets, constants and odd units."""

from itertools import combinations, permutations

import numpy as np
import pytest

import dcp as cp

each_m = pytest.mark.parametrize("M", [1e3, 1e7, 1e10])


def optimum(objective, rules, solver=None):
    problem = cp.Problem(objective, rules)
    problem.solve(solver=solver)
    assert problem.status == "optimal"
    return problem.value


def one_at_a_time(start, hours, M):
    i, j = np.triu_indices(len(hours), 1)
    first = cp.Variable(len(i), boolean=True)
    return [
        start[i] + hours[i] <= start[j] + M * (1 - first),
        start[j] + hours[j] <= start[i] + M * first,
    ]


def knapsack(seed):
    """Weights, values, the room, and the best value by dynamic programming."""
    rng = np.random.default_rng(seed)
    weight = rng.integers(100, 1000, 20)
    value, room = weight + rng.integers(0, 60, 20), weight.sum() // 2
    table = np.zeros(room + 1)
    for w, v in zip(weight, value, strict=True):
        table[w:] = np.maximum(table[w:], table[:-w] + v)
    return weight, value, room, table[-1]


def finishes(order, ready, hours):
    now = 0.0
    return [now := max(now, ready[job]) + hours[job] for job in order]


@each_m
@pytest.mark.parametrize("epoch", [0, 1e7, 1.7e9])
@pytest.mark.parametrize(("ours", "theirs"), [(cp.sum, sum), (cp.max, max)])
def test_jobs_on_one_machine(ours, theirs, epoch, M):
    rng, start = np.random.default_rng(3), cp.Variable(4)
    hours, ready = rng.uniform(1, 9, 4), rng.uniform(0, 10, 4)
    best = min(theirs(finishes(order, ready, hours)) for order in permutations(range(4)))
    rules = [start >= epoch + ready, *one_at_a_time(start, hours, M)]
    optimum(cp.Minimize(ours(start + hours)), rules)
    assert theirs(start.value - epoch + hours) == pytest.approx(best, rel=3e-4)


@each_m
def test_jobs_that_do_not_fit(M):
    hours, start = np.array([0.5, 0.4, 0.3]), cp.Variable(3, nonneg=True)
    rules = [start + hours <= 1.1, *one_at_a_time(start, hours, M)]
    problem = cp.Problem(cp.Minimize(cp.sum(start)), rules)
    problem.solve()
    assert problem.status == "infeasible"


@each_m
@pytest.mark.parametrize("solver", [None, "SCIP"])
def test_fixed_costs(solver, M):
    rng = np.random.default_rng(1)
    rent, cost, demand = rng.uniform(5, 15, 4), rng.uniform(1, 10, (4, 6)), rng.uniform(0.5, 2, 6)
    sites = [list(each) for count in range(1, 5) for each in combinations(range(4), count)]
    best = min(rent[each].sum() + cost[each].min(axis=0) @ demand for each in sites)
    built, sent = cp.Variable(4, boolean=True), cp.Variable((4, 6), nonneg=True)
    rules = [cp.sum(sent, axis=0) == demand, cp.sum(sent, axis=1) <= M * built]
    total = cp.Minimize(rent @ built + cp.sum(cp.multiply(cost, sent)))
    assert optimum(total, rules, solver) == pytest.approx(best, rel=2e-4)


@each_m
@pytest.mark.parametrize(("loss", "power"), [(cp.sum_squares, 1), (cp.norm, 0.5)])
def test_the_best_subset(loss, power, M):
    rng, b, used = np.random.default_rng(2), cp.Variable(5), cp.Variable(5, boolean=True)
    X = rng.normal(size=(20, 5))
    y = X @ rng.normal(size=5) + rng.normal(size=20)
    best = min(np.linalg.lstsq(X[:, each], y)[1][0] for each in combinations(range(5), 2))
    value = optimum(cp.Minimize(loss(X @ b - y)), [cp.abs(b) <= M * used, cp.sum(used) <= 2])
    assert value == pytest.approx(best**power, rel=2e-4)


@pytest.mark.parametrize(
    ("per_weight", "per_value", "constant", "shift"),
    [(1e-12, 1, 0, 0), (1e12, 1e-12, 0, 0), (1, 1e12, 0, 0), (1, 1, 1e7, 0), (1, 1, 0, 1e7)],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_knapsack(seed, per_weight, per_value, constant, shift):
    weight, value, room, best = knapsack(seed)
    count = cp.Variable(20, integer=True)
    taken = count - shift
    rules = [per_weight * weight @ taken <= per_weight * room, taken >= 0, taken <= 1]
    optimum(cp.Maximize(per_value * value @ count + constant), rules)
    assert value @ taken.value == best


@pytest.mark.parametrize("base", [1e6, 1e7, 1e9])
@pytest.mark.parametrize("seed", range(2))
def test_a_constant_inside_the_variable_that_is_maximised(seed, base):
    weight, value, room, best = knapsack(seed)
    taken, wealth = cp.Variable(20, boolean=True), cp.Variable()
    for rule in (wealth == base + value @ taken, wealth <= base + value @ taken):
        optimum(cp.Maximize(wealth), [weight @ taken <= room, rule])
        assert value @ taken.value >= best


def test_choosing_assets_under_a_norm_takes_few_nodes():
    returns = np.random.default_rng(1).normal(size=(30, 10))
    mix, held = cp.Variable(10, nonneg=True), cp.Variable(10, boolean=True)
    rules = [cp.sum(mix) == 1, mix <= held, cp.sum(held) <= 6]
    problem = cp.Problem(cp.Minimize(cp.norm(returns @ mix)), rules)
    # Fewer nodes than there are choices of assets, a few times over: it used to branch without end.
    value = problem.solve(max_iters=1000)
    assert problem.status == "optimal"
    squares = cp.Minimize(cp.sum_squares(returns @ mix))
    assert value**2 == pytest.approx(optimum(squares, rules), rel=3e-4)


def test_a_search_that_ran_out_of_nodes_is_not_repeated():
    rng, shares = np.random.default_rng(3), cp.Variable(20, integer=True)
    price, wanted = rng.uniform(20, 900, 20), 10_000 * rng.dirichlet(np.ones(20))
    miss = cp.norm1(wanted - cp.multiply(price, shares)) - price @ shares
    problem = cp.Problem(cp.Minimize(miss), [shares >= 0, price @ shares <= 10_000])
    problem.solve(solver="ECOS_BB", max_iters=100)
    assert (problem.status, len(problem.solver_stats.attempts)) == ("user_limit", 1)
