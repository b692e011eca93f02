"""Seeded random programs of each shape, and ways to make their data awkward."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Link
from tests.dcp.solvers.dense.programs import Builder


def plain(rng, rows, columns):
    X = rng.normal(size=(rows, columns))
    truth = rng.normal(size=columns) * (rng.random(columns) < 0.3)
    return X, X @ truth + rng.standard_t(3, rows)


def low_rank(rng, rows, columns):
    rank = max(1, min(rows, columns) // 3)
    X, response = plain(rng, rows, rank)
    return X @ rng.normal(size=(rank, columns)), response


def repeated(rng, rows, columns):
    X, response = plain(rng, rows, columns)
    picks = rng.integers(rows // 2, size=rows)
    return X[picks][:, rng.integers(columns, size=columns)], response[picks]


def with_zeros(rng, rows, columns):
    X, response = plain(rng, rows, columns)
    X[::5], X[:, ::4] = 0, 0
    return X, response


def whole_numbers(rng, rows, columns):
    return rng.integers(2, size=(rows, columns)) * 1.0, rng.integers(4, size=rows) * 1.0


def mostly_zero(rng, rows, columns):
    X, response = plain(rng, rows, columns)
    return sp.csc_array(X * (rng.random(X.shape) < 0.2)), response


def uneven_columns(rng, rows, columns):
    X, response = plain(rng, rows, columns)
    return X * 10 ** rng.uniform(-3, 3, columns), response


def quantile(rng, X, response):
    p, (rows, columns) = Builder(), X.shape
    fit, intercept = p.link(X, p.variable(columns), cost=-0.2), p.variable(1, cost=-0.2 * rows)
    p.magnitude(response, (1, fit), (1, intercept), cost=0.5)
    p.offset = 0.2 * response.sum()
    return p.program()


def huber(rng, X, response):
    p = Builder()
    fit, inner = p.link(X, p.variable(X.shape[1])), p.variable(len(response))
    p.add_squares(inner)
    p.magnitude(response, (1, fit), (-1, inner), cost=2.0)
    return p.program()


def svm(rng, X, response):
    p, labels = Builder(), np.where(response > np.median(response), 1.0, -1.0)
    normal, intercept = p.variable(X.shape[1]), p.variable(1)
    hinge = p.nonnegative(len(labels), cost=1.0)
    p.add_squares(normal, 0.5)
    p.at_most(-1, (-labels, p.link(X, normal)), (-labels, intercept), (-1, hinge))
    return p.program()


def _least_squares(p, X, response):
    coefficients, residual = p.variable(X.shape[1]), p.variable(len(response))
    p.equal(response, (1, p.link(X, coefficients)), (-1, residual))
    p.add_squares(residual)
    return coefficients


def lasso(rng, X, response):
    p = Builder()
    price = 0.1 * np.median(np.abs(X.T @ response)) + 1
    p.magnitude(0, (1, _least_squares(p, X, response)), cost=price)
    return p.program()


def fused(rng, X, response):
    p = Builder()
    coefficients = _least_squares(p, X, response)
    p.magnitude(0, (1, coefficients[1:]), (-1, coefficients[:-1]), cost=5.0)
    return p.program()


def simplex(rng, X, response):
    p = Builder()
    coefficients = _least_squares(p, X, response)
    p.at_most(0, (-1, coefficients))
    p.equal(1, (np.ones((1, X.shape[1])), coefficients))
    return p.program()


def least_squares(rng, X, response):
    p = Builder()
    _least_squares(p, X, response)
    return p.program()


def minimax(rng, X, response):
    p = Builder()
    fit, worst = p.link(X, p.variable(X.shape[1])), p.variable(1, cost=1.0)
    p.at_most(response, (1, fit), (-1, worst))
    p.at_most(-response, (-1, fit), (-1, worst))
    return p.program()


def two_matrices(rng, X, response):
    p, half = Builder(), X.shape[1] // 2
    first = p.link(X[:, :half], p.variable(half))
    second = p.link(X[:, half:], p.nonnegative(X.shape[1] - half, cost=0.1))
    p.magnitude(response, (1, first), (1, second))
    return p.program()


def standard_form(rng, X, response):
    p, (rows, columns) = Builder(), X.shape
    point = rng.random(columns) * (rng.random(columns) < 0.5)
    cost = X.T @ rng.normal(size=rows) + rng.random(columns) * (rng.random(columns) < 0.8)
    p.equal(X @ point, (1, p.link(X, p.nonnegative(columns, cost))))
    return p.program()


def inequality_form(rng, X, response):
    p, (rows, columns) = Builder(), X.shape
    tight = rng.random(rows) < 0.3
    cost = -X.T @ (rng.random(rows) * tight * (rng.random(rows) < 0.8))
    bound = X @ rng.normal(size=columns) + rng.random(rows) * ~tight
    p.at_most(bound, (1, p.link(X, p.variable(columns, cost))))
    return p.program()


def box(rng, X, response):
    p, columns = Builder(), X.shape[1]
    x = p.variable(columns, rng.normal(size=columns))
    p.at_most(rng.random(columns), (1, x))
    p.at_most(rng.random(columns), (-1, x))
    p.at_most(np.abs(response) + 0.1, (1, p.link(X, x)))
    return p.program()


def quadratic_form(rng, X, response):
    p, (rows, columns) = Builder(), X.shape
    x = p.nonnegative(columns, rng.random(columns))
    fit = p.link(X, x, cost=-response)
    p.add_quadratic(fit, sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(rows, rows)))
    p.add_quadratic(x, np.cov(rng.normal(size=(columns, 5))))
    return p.program()


def bordered(rng, X, response, smooth=False):
    """Tail means with slacks, a maximum and a mean, on two links that share their inputs."""
    p, X, half = Builder(), abs(X), len(response) // 2
    x = p.nonnegative(X.shape[1], cost=0.01)
    first, second = p.link(X[:half], x), p.link(X[half:], x, cost=0.1 / half)
    p.magnitude(50, (1, first), cost=1 / half)
    for outputs, sign, bound in (first, -1, 45), (first, 1, 55), (second, 1, 40):
        width, slack, excess = p.nonnegative(1), p.nonnegative(1, 10.0), p.nonnegative(len(outputs))
        p.at_most(sign * bound, (sign, outputs), (1, width), (-1, slack), (-1, excess))
        p.at_most(0, (np.full((1, len(outputs)), 5 / len(outputs)), excess), (-1, width))
    p.at_most(70, (1, second))
    p.at_most(45, (np.full((1, len(second)), 1 / len(second)), second))
    if smooth:
        steps = sp.eye_array(len(x) - 1, len(x)) - sp.eye_array(len(x) - 1, len(x), k=1)
        p.add_quadratic(x, 0.01 * steps.T @ steps)
    return p.program()


def smooth(rng, X, response):
    return bordered(rng, X, response, smooth=True)


def infeasible(rng, X, response):
    """A weighted mean of the outputs must exceed what their bounds allow."""
    p, shares = Builder(), rng.random(len(response))
    x = p.nonnegative(X.shape[1], cost=1.0)
    p.at_most(np.abs(response), (1, p.link(X, x)))
    p.at_most(-1.01 * shares @ np.abs(response), (-(X.T @ shares)[None], x))
    return p.program()


def unbounded(rng, X, response):
    p, ray = Builder(), rng.random(X.shape[1])
    x = p.nonnegative(len(ray), cost=rng.normal(size=len(ray)))
    p.add_cost(x, -(p.c @ ray + 1) / ray.sum())
    p.at_most(np.abs(response), (np.where(X @ ray > 0, -1.0, 1.0), p.link(X, x)))
    return p.program()


DATA = [plain, low_rank, repeated, with_zeros, whole_numbers, mostly_zero, uneven_columns]
SOLVABLE = [quantile, huber, svm, lasso, fused, simplex, least_squares, minimax, two_matrices]
SOLVABLE += [standard_form, inequality_form, box, quadratic_form, bordered, smooth]


def make(shape, data, rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    return shape(rng, *data(rng, rows, columns))


def in_other_units(program, variables, rows, objective):
    """The same program, with `x` divided by `variables` and rows and objective multiplied."""
    across, down = sp.diags_array(variables), sp.diags_array(rows)
    links = [
        Link(
            sp.diags_array(1 / variables[link.outputs])
            @ link.matrix
            @ sp.diags_array(variables[link.inputs]),
            link.inputs,
            link.outputs,
        )
        for link in program.links
    ]
    return replace(
        program,
        c=objective * variables * program.c,
        A=sp.csc_array(down @ program.A @ across),
        b=rows * program.b,
        P=None if program.P is None else sp.csc_array(objective * across @ program.P @ across),
        offset=objective * program.offset,
        links=tuple(links),
    )


def without_links(program):
    """The same program, with each link written out as equality rows."""
    identity = sp.eye_array(len(program.c), format="csr")
    rows = [
        sp.csr_array(k.matrix) @ identity[k.inputs] - identity[k.outputs] for k in program.links
    ]
    added = sum(block.shape[0] for block in rows)
    return replace(
        program,
        A=sp.vstack([*rows, program.A], "csc"),
        b=np.concatenate([np.zeros(added), program.b]),
        cones=replace(program.cones, zero=program.cones.zero + added),
        links=(),
    )
