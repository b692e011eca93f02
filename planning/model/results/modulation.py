"""How hard a fluence is to deliver."""

from __future__ import annotations

import numpy as np

from planning.model.patient.geometry import BeamSet
from planning.model.values import Vector


def modulation(beamlets: BeamSet | None, weights: Vector) -> float | None:
    """The beam-on time of a sliding window with instant leaves, in units of beam weight.

    A leaf pair needs the sum of the upward steps along its row, and a beam needs that of its
    slowest pair. `None` without positions, or if spots share them, as those of ions do.
    """
    if beamlets is None or beamlets.positions is None or not np.isfinite(beamlets.positions).all():
        return None
    across, up = np.round(beamlets.positions, 2).T
    order = np.lexsort((across, up, beamlets.beam))
    beam, fluence = np.asarray(beamlets.beam)[order], weights[order]
    same_row, gaps = (np.diff(beam) == 0) & (np.diff(up[order]) == 0), np.diff(across[order])
    if (gaps[same_row] == 0).any():
        return None
    # Where a beamlet is left out the gap is twice the usual one, and the fluence falls to zero.
    usual = np.quantile(gaps[same_row], 0.5, method="lower") if same_row.any() else 0.0
    before = np.append(0.0, np.where(same_row & (gaps < 1.75 * usual), fluence[:-1], 0.0))
    starts = np.flatnonzero(np.append(True, ~same_row))
    rows = np.add.reduceat(np.maximum(fluence - before, 0.0), starts)
    return float(sum(rows[beam[starts] == each].max() for each in np.unique(beam)))
