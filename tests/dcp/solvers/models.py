"""Small models with optima known by construction, and ways of writing them that change nothing."""

import itertools
from dataclasses import dataclass

import cvxpy
import numpy as np

import dcp as cp

KINDS = ("lp", "qp", "socp", "qcqp", "exp", "sdp", "milp", "miqp")
CONTINUOUS = KINDS[:6]
_KNOWN = {}


@dataclass
class Writing:
    """Units spread over `10 ** +-spread`, on top of common ones, and other harmless changes."""

    rows: float = 0.0
    columns: float = 0.0
    all_rows: float = 1.0
    all_columns: float = 1.0
    cost: float = 1.0
    offset: float = 0.0
    constant_left_out: bool = False
    bound: float | None = None
    stale: float | None = None
    nonnegative: bool = False


@dataclass
class Written:
    problem: cp.Problem
    best: float
    error: object  # Gives the error in the objective and the worst violation, in ordinary units.


def written(kind, seed, how):
    """A model of eight variables. Its errors are measured with NumPy, in ordinary units."""
    rng, other = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    n, m, whole = 8, 14, 3 if kind.startswith("mi") else 0
    x, G, E = rng.normal(size=n), rng.normal(size=(m, n)), rng.normal(size=(2, n))
    G, E = G * (rng.random((m, n)) < 0.7), E[: 0 if whole else 2]
    binds = rng.permutation(m) < (6 if kind == "lp" or whole else 3)
    h, e = G @ x + rng.uniform(0.5, 2, m) * ~binds, E @ x
    c = -G.T @ (rng.uniform(0.5, 2, m) * binds) - E.T @ rng.normal(size=len(E))
    F, g = rng.normal(size=(4, n)), rng.normal(size=4)
    r = F @ x - g
    S = np.array([each + each.T for each in rng.normal(size=(n, 3, 3))])
    null = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    S0 = null[:, 1:] @ null[:, 1:].T - np.tensordot(x, S, 1)
    c = c + {
        "qp": -2 * F.T @ r,
        "socp": -F.T @ r / np.linalg.norm(r),
        "qcqp": -2 * F.T @ r,
        "exp": -F.T @ np.exp(r / 4) / 4,
        "sdp": S @ null[:, 0] @ null[:, 0],
    }.get(kind, 0.0)

    def cost(point):
        return c @ point + (np.sum((F @ point - g) ** 2) if kind in ("qp", "miqp") else 0.0)

    def violation(point):
        s = F @ point - g
        curved = {
            "socp": lambda: np.linalg.norm(s) - np.linalg.norm(r),
            "qcqp": lambda: s @ s - r @ r,
            "exp": lambda: np.exp(s / 4).sum() - np.exp(r / 4).sum(),
            "sdp": lambda: -np.linalg.eigvalsh(S0 + np.tensordot(point, S, 1))[0],
        }.get(kind, float)()
        return max(curved, *(G @ point - h), *np.abs(E @ point - e))

    best = cost(x)
    if whole:
        h = h + np.abs(G[:, :whole]).sum(axis=1) / 2
        best = _KNOWN.get((kind, seed)) or _by_enumeration(
            c, G, h, x, F * (kind == "miqp"), g * (kind == "miqp")
        )
        _KNOWN[kind, seed] = best

    units = how.all_columns * 10 ** other.uniform(-how.columns, how.columns, n)
    units[:whole] = 1.0
    origin = np.round(how.offset * other.uniform(0.5, 1.5, n)) + 10 * how.nonnegative
    row = how.all_rows * 10 ** other.uniform(-how.rows, how.rows, m + 3)
    z = cp.Variable(n, integer=(np.arange(whole),) if whole else False)
    point = cp.multiply(units, z) - origin
    rules = [(row[:m, None] * G * units) @ z <= row[:m] * (h + G @ origin)]
    if whole:
        rules += [
            point[:whole] >= np.round(x[:whole]) - 1,
            point[:whole] <= np.round(x[:whole]) + 1,
        ]
        rules += [point[whole:] <= x[whole:] + 5, point[whole:] >= x[whole:] - 5]
    else:
        rules.append((row[m:-1, None] * E * units) @ z == row[m:-1] * (e + E @ origin))
    s, k = F @ point - g, row[-1]
    if kind == "socp":
        rules.append(cp.norm(k * s) <= k * np.linalg.norm(r))
    elif kind == "qcqp":
        rules.append(cp.sum_squares(np.sqrt(k) * s) <= k * (r @ r))
    elif kind == "exp":
        rules.append(k * cp.sum(cp.exp(s / 4)) <= k * np.exp(r / 4).sum())
    elif kind == "sdp":
        rules.append(k * (S0 + sum(point[i] * S[i] for i in range(n))) >> 0)
    if how.nonnegative:
        rules.append(z >= 0)
    if how.bound:
        rules += [z <= how.bound / units, z[::2] >= -how.bound / units[::2]]
    objective = (c * units) @ z if how.constant_left_out else c @ point
    if kind in ("qp", "miqp"):
        objective = objective + cp.sum_squares(s)
    if how.stale:
        z.value = np.round(how.stale * other.normal(size=n))

    def error():
        found = units * z.value - origin
        return abs(cost(found) - best) / (1 + abs(best)), violation(found)

    return Written(cp.Problem(cp.Minimize(how.cost * objective), rules), best, error)


def _by_enumeration(c, G, h, centre, F, g):
    """The best of the 27 continuous programs, each solved by CVXPY."""
    x, fixed = cvxpy.Variable(len(c)), cvxpy.Parameter(3)
    rules = [G @ x <= h, x[:3] == fixed, cvxpy.abs(x[3:] - centre[3:]) <= 5]
    problem, values = cvxpy.Problem(cvxpy.Minimize(c @ x + cvxpy.sum_squares(F @ x - g)), rules), []
    for step in itertools.product((-1, 0, 1), repeat=3):
        fixed.value = np.round(centre[:3]) + step
        values.append(problem.solve(solver="CLARABEL"))
    return min(values)
