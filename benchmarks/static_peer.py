"""What the planning benchmarks measure against: the same model in CVXPY, and DENSE's floor."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from benchmarks.harness import best_of
from planning.dose_volume.dose_model import modelled_rows
from planning.static import Case, RunRecord

PEERS: dict[str, dict[str, Any]] = {
    "HiGHS": {"solver": "HIGHS", "highs_options": {"solver": "ipm", "run_crossover": "off"}},
    "Clarabel": {"solver": "CLARABEL"},
    "ECOS": {"solver": "ECOS"},
    "SCS": {"solver": "SCS"},
    "PIQP": {"solver": "PIQP"},
}


def peer_first_pass(case: Case, peer: str) -> float:
    """The optimum of problem (2.2), with a dose variable for each voxel that needs one.

    It covers what the benchmarks use: the default objective and percentile goals.
    """
    import cvxpy

    matrix = case.physics.matrix
    weights = cvxpy.Variable(matrix.shape[1], nonneg=True)
    objective, cap = 0, case.physics.max_weight
    constraints = [] if cap is None else [weights <= cap]
    for region in case.regions():
        rows, structure = matrix[region.voxels].astype(float), case.anatomy[region.name]
        count = rows.shape[0]
        objective += structure.w_over * (rows.mean(axis=0) @ weights)
        if not region.needs_voxels:
            continue
        doses = cvxpy.Variable(count)
        constraints.append(doses == rows @ weights)
        if region.is_target:
            shortfall = cvxpy.sum(cvxpy.pos(structure.dose - doses)) / count
            objective += (structure.w_under + structure.w_over) * shortfall
            objective -= structure.w_over * structure.dose
        for _, bound in region.goals:
            width = cvxpy.Variable(nonneg=True)
            excess = cvxpy.pos(width + bound.sign * (doses - bound.dose))
            constraints.append(cvxpy.sum(excess) <= width * bound.spare * count)
    return float(cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve(**PEERS[peer]))


def floor_seconds(case: Case, run: RunRecord) -> float:
    """A run's iterations times one `syrk` and one Cholesky factorisation of its whole block."""
    order, length = sorted((len(modelled_rows(case.regions())), case.physics.beams))
    # The cost of `syrk` is linear in the length, so a part of a long block is timed.
    part = min(length, max(order // 4, 20_000_000 // order))
    block = np.random.default_rng(0).random((part, order))
    repeats = 3 if order < 4000 else 1
    product, gram = best_of(repeats, lambda: scipy.linalg.blas.dsyrk(1.0, block.T))
    gram[np.diag_indices(order)] += order
    factor, _ = best_of(repeats, lambda: scipy.linalg.lapack.dpotrf(gram))
    return sum(each.iterations for each in run.passes) * (product * length / part + factor)
