"""Random affine expressions compile to the map that NumPy computes."""

import numpy as np
import pytest
import scipy.sparse as sp

import dcp as cp


class Pair:
    """One random affine expression and its value, built side by side."""

    def __init__(self, seed, parametric):
        self.random = np.random.default_rng(seed)
        self.parametric = parametric
        self.pins = []
        self.parameters = []
        self.made = []

    def data(self, shape):
        """Something constant, and a function that gives its current value."""
        value = self.random.normal(size=shape) * (self.random.random(shape) < 0.8)
        if self.parametric and self.random.random() < 0.5:
            parameter = cp.Parameter(shape, value=value)
            self.parameters.append(parameter)
            return parameter, lambda: parameter.value
        if len(shape) == 2 and self.random.random() < 0.3:
            return cp.Constant(sp.csr_array(value)), lambda: value
        return value, lambda: value

    def leaf(self):
        shape = tuple(self.random.integers(1, 4, self.random.integers(0, 4)).tolist())
        value = self.random.normal(size=shape)
        symmetric = len(shape) > 1 and shape[-1] == shape[-2] and self.random.random() < 0.5
        value = value + value.mT if symmetric else value
        x = cp.Variable(shape, symmetric=symmetric)
        self.pins.append(x == value)
        return x, lambda: value

    def key(self, shape):
        choices = [
            lambda n: int(self.random.integers(-n, n)),
            lambda n: slice(None, None, int(self.random.choice([-1, 1, 2]))),
            lambda n: self.random.integers(-n, n, 2),
            lambda n: slice(int(self.random.integers(0, n)), None),
        ]
        key = tuple(self.random.choice(choices)(n) for n in shape[: self.random.integers(1, 4)])
        return key[0] if len(key) == 1 else (*key, None)

    def build(self, depth):
        if self.made and self.random.random() < 0.15:
            return self.made[self.random.integers(len(self.made))]
        pair = self.grow(depth) if depth else self.leaf()
        self.made.append(pair)
        return pair

    def grow(self, depth):
        x, f = self.build(depth - 1)
        shape, kind = x.shape, self.random.integers(12)
        if kind == 0 and shape:
            key = self.key(shape)
            return x[key], lambda: f()[key]
        if kind == 1 and shape:
            axis = int(self.random.integers(len(shape)))
            return cp.sum(x, axis=axis), lambda: f().sum(axis)
        if kind == 2:
            c, g = self.data(shape[self.random.integers(len(shape) + 1) :])
            return cp.multiply(c, x), lambda: g() * f()
        if kind == 3 and shape:
            c, g = self.data([(2, shape[-2:][0]), shape[-2:][:1], (1, 2, shape[-2:][0])][depth % 3])
            return c @ x, lambda: g() @ f()
        if kind == 4 and shape:
            c, g = self.data([(shape[-1], 3), shape[-1:], (1, shape[-1], 2)][depth % 3])
            return x @ c, lambda: f() @ g()
        if kind == 5:
            c, g = self.data(shape if depth % 2 else ())
            return c - x, lambda: g() - f()
        if kind == 6:
            return x.T / -2, lambda: f().T / -2
        if kind == 7:
            c, g = self.data((2,))
            return cp.hstack([x.flatten(), c, 1]), lambda: np.r_[f().ravel("F"), g(), 1]
        if kind == 8 and len(shape) == 1:
            return cp.diag(x), lambda: np.diag(f())
        if kind == 9:
            return x - 0.5 * cp.sum(x), lambda: f() - 0.5 * f().sum()
        y, g = self.build(depth - 1)
        try:
            np.broadcast_shapes(shape, y.shape)
        except ValueError:
            return x + cp.sum(y), lambda: f() + g().sum()
        return x - y, lambda: f() - g()


def compiled_value(problem):
    """The first constraint's slack, where the equations fix every column."""
    program = problem.get_problem_data("SCS")[2]
    A, equations = program.A.toarray(), program.cones.zero
    rows, targets = [A[:equations]], [program.b[:equations]]
    for link in program.links:
        block = np.zeros((link.matrix.shape[0], A.shape[1]))
        block[:, link.inputs] = sp.csr_array(link.matrix).toarray()
        block[:, link.outputs] = -np.eye(len(block))
        rows.append(block)
        targets.append(np.zeros(len(block)))
    x = np.linalg.lstsq(np.vstack(rows), np.concatenate(targets))[0]
    return (program.b - A @ x)[equations:]


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("parametric", [False, True])
def test_random_affine_expressions_match_numpy(parametric, linked, monkeypatch):
    if linked:
        # Small thresholds send small models down the paths that large ones take.
        monkeypatch.setattr("dcp.canonicalization.matrix_product._LINK_ENTRIES", 2)
        monkeypatch.setattr("dcp.canonicalization.linear_maps._HARMLESS_ENTRIES", 2)
        monkeypatch.setattr("dcp.canonicalization.linear_maps._HARMLESS_GROWTH", 0.5)
        monkeypatch.setattr("dcp.canonicalization.forms._MOST_TERMS", 1)
    for seed in range(300):
        pair = Pair(seed, parametric)
        expression, value = pair.build(1 + seed % 7)
        assert expression.shape == value().shape
        problem = cp.Problem(cp.Minimize(0), [expression >= 0, *pair.pins])
        for _ in range(3 if parametric else 1):
            found = compiled_value(problem)
            np.testing.assert_allclose(found, value().ravel(), atol=1e-8, err_msg=f"seed {seed}")
            for parameter in pair.parameters:
                draw = pair.random.integers(4)
                if draw:
                    parameter.value = [0, 1, pair.random.normal()][draw - 1] + np.zeros(
                        parameter.shape
                    )
        for pin in pair.pins:
            pin.args[0].value = pin.args[1].value
        np.testing.assert_allclose(expression.value, value(), atol=1e-10)
