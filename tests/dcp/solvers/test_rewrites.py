from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import scs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from dcp.cone_program import Link
from dcp.solvers import UnsuitableSolverError, problem_data
from dcp.solvers.matrices import column_blocks
from dcp.solvers.rewrites.assembly import with_product
from dcp.solvers.rewrites.links import FlattenLinks
from tests.dcp.solvers.programs import SUITE, cobb_douglas, objective, program, solve


@given(
    seed=st.integers(0, 10_000),
    uses=st.integers(0, 2),
    store=st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array]),
)
def test_flattening_keeps_every_slack_and_the_objective(seed, uses, store):
    rng = np.random.default_rng(seed)
    free, A = np.array([0, 1, 6, 7]), np.zeros((6, 11))
    A[:, free] = rng.normal(size=(6, 4)) * rng.integers(0, 2, (6, 4))
    for column in np.delete(np.arange(11), free):
        A[rng.integers(0, 6, uses), column] = rng.normal()
    links = [
        Link(store(rng.normal(size=(4, 3))), rng.permutation(free)[:3], slice(2, 6)),
        Link(store(rng.normal(size=(3, 4))), free, slice(8, 11)),
    ]
    P = np.diag([1, 0, 0, 0, 0, 0, 2, 0, 0, seed % 2, 0])
    old = program(
        rng.normal(size=11), A, rng.normal(size=6), P=P, links=links, zero=2, nonnegative=4
    )
    x = rng.normal(size=11)
    for link in links:
        x[link.outputs] = link.matrix @ x[link.inputs]
    rewrite = FlattenLinks()
    new = rewrite.apply(old)
    short = rewrite.forward(x)
    slack = new.b - new.A @ short
    np.testing.assert_allclose(rewrite.dual(slack), old.b - A @ x, atol=1e-12)
    np.testing.assert_allclose(slack[2 : new.cones.zero], 0, atol=1e-12)
    np.testing.assert_allclose(rewrite.primal(short), x, atol=1e-12)
    assert objective(new, short) == pytest.approx(objective(old, x))
    assert sp.csc_array((new.A.data, new.A.indices, new.A.indptr)).has_canonical_format
    assert new.A.nnz <= old.A.nnz + 24 + 7


@given(seed=st.integers(0, 10_000), order=st.sampled_from("CF"), beside=st.booleans())
def test_a_dense_block_is_written_into_place(seed, order, beside):
    rng = np.random.default_rng(seed)
    matrix, factors = rng.integers(-2, 3, (300, 3)).astype(float, order=order), rng.normal(size=300)
    rest = rng.normal(size=(304, 6))
    rest[2:302, 1:4] = 0
    rest[7, 2] = beside
    uses = sp.csc_array((factors, (np.arange(2, 302), np.arange(300))), shape=(304, 300))
    whole = with_product(sp.csc_array(rest), uses, matrix, np.arange(1, 4))
    rest[2:302, 1:4] += factors[:, None] * matrix
    np.testing.assert_array_equal(whole.toarray(), rest)
    assert whole.nnz == np.count_nonzero(rest)
    assert whole.has_canonical_format


def test_a_link_is_inlined_only_if_that_does_not_copy_it():
    assert problem_data(SUITE["link used once"].program, "SCS")["A"].shape == (16, 8)
    assert problem_data(SUITE["link used twice"].program, "SCS")["A"].shape == (15, 11)


def test_flattening_again_shares_what_did_not_change():
    rewrite, old = FlattenLinks(), SUITE["sparse link"].program
    first, second = rewrite.apply(old), rewrite.apply(replace(old, c=2 * old.c))
    assert all(getattr(first, name) is getattr(second, name) for name in ("A", "b", "P", "cones"))
    np.testing.assert_allclose(second.c, 2 * first.c)


@pytest.mark.parametrize("name", ["sparse link", "semidefinite", "power", "link in the objective"])
def test_problem_data_is_ready_for_scs(name):
    data = problem_data(SUITE[name].program, "scs")
    solver = scs.SCS(
        data, data["dims"], verbose=False, eps_abs=1e-7, eps_rel=1e-7, linear_solver="qdldl"
    )
    value = solver.solve()["info"]["pobj"] + data["offset"]
    assert value == pytest.approx(SUITE[name].value, rel=1e-5)


@settings(max_examples=30)
@given(st.fractions(0, 1, max_denominator=200).filter(lambda fraction: 0 < fraction < 1))
def test_towers_are_exact(fraction):
    case = cobb_douglas(float(fraction))
    outcome = solve(case.program, "ECOS")
    assert outcome.status == "optimal"
    assert objective(case.program, outcome.x) == pytest.approx(case.value, rel=1e-6)


def test_an_irrational_exponent_is_never_approximated():
    with pytest.raises(UnsuitableSolverError, match=r"no simple fraction.*CLARABEL"):
        solve(cobb_douglas(1 / np.pi).program, "ECOS")


def test_a_large_singular_objective_as_a_cone():
    n = 1600
    differences = sp.diags_array(
        [-np.ones(n - 1), np.ones(n - 1)], offsets=[0, 1], shape=(n - 1, n)
    )
    ends = sp.csc_array(([1.0, 1.0], ([0, 1], [0, n - 1])))
    string = program(np.zeros(n), ends, [0, 40], P=differences.T @ differences, zero=2)
    outcome = solve(string, "ECOS")
    assert outcome.status == "optimal"
    np.testing.assert_allclose(outcome.x, np.linspace(0, 40, n), atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_blocks_are_the_connected_components(seed):
    A = sp.random_array((150, 200), density=0.008, random_state=np.random.default_rng(seed)).tocsc()
    blocks = column_blocks(program(np.ones(200), A, np.ones(150)))
    expected = connected_components(A.T @ A)[1]
    np.testing.assert_array_equal(blocks[:, None] == blocks, expected[:, None] == expected)
