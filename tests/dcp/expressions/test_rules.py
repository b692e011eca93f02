"""Signs, curvatures and monotonicities are kept apart, and towers bound the mean they should."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcp as cp
from dcp import rules
from dcp.towers import tower


def test_members_of_different_kinds_differ():
    members = [*rules.Sign, *rules.Curvature, *rules.Monotonicity]
    for a, b in itertools.product(members, repeat=2):
        assert (a == b) == (a is b) != (a != b)
    assert len(set(members)) == len(members)


def test_arithmetic_reads_like_the_mathematics():
    assert -rules.CONVEX is rules.CONCAVE
    assert -rules.CONSTANT is rules.CONSTANT
    assert rules.CONVEX & rules.AFFINE is rules.CONVEX
    assert rules.NONNEGATIVE | rules.NONPOSITIVE is rules.ZERO
    assert rules.NONNEGATIVE & rules.NONPOSITIVE == rules.UNKNOWN == rules.CONVEX & rules.CONCAVE


def test_a_copy_of_an_expression_keeps_its_facts():
    expression = -cp.square(cp.Variable())
    for twin in (copy.deepcopy(expression), pickle.loads(pickle.dumps(expression))):
        assert twin.signs is rules.NONPOSITIVE
        assert twin.curvatures is rules.CONCAVE


def test_an_atom_cannot_declare_a_sign_as_its_curvature():
    with pytest.raises(TypeError, match=r"own_curvature cannot be .*NONNEGATIVE"):

        class mistaken(cp.Elementwise):
            own_curvature = rules.NONNEGATIVE


def test_an_atom_may_work_out_its_facts_from_the_signs_of_its_arguments():
    class scaled(cp.Elementwise):
        own_curvature = rules.AFFINE
        own_sign = rules.UNKNOWN

        @property
        def monotonicity(self):
            return self.args[1].signs, rules.UNKNOWN

    square = cp.square(cp.Variable())
    assert [scaled(square, c).curvature for c in (2, -2, 0)] == ["CONVEX", "CONCAVE", "AFFINE"]
    assert scaled(square, 2).signs is rules.Sign.UNKNOWN


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 3000), min_size=2, max_size=9))
def test_a_tight_tower_gives_the_weighted_mean(weights):
    # In logarithms each tight cone is linear, and the top must be the weighted average.
    means, k = tower(weights), len(weights)
    equations = np.zeros((len(means.mean), k + 1 + means.added))
    for nodes, coefficient in zip(means, (2, -1, -1), strict=True):
        np.add.at(equations, (np.arange(len(nodes)), nodes), coefficient)
    shares = np.linalg.solve(equations[:, k:], -equations[:, :k])[0]
    np.testing.assert_allclose(shares, np.divide(weights, sum(weights)))
