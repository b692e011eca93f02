"""How much memory a plan will need, worked out before any is taken."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from planning.dose_volume.blocks import bytes_of_rows
from planning.dose_volume.dose_model import modelled_rows
from planning.errors import InputError
from planning.memory import available_memory
from planning.model.patient.influence import Influence
from planning.model.structures import PlannedStructure


def refuse_if_too_large(
    structures: Sequence[PlannedStructure], influence: Influence, is_clinical: bool
) -> None:
    """Raise an `InputError`, with the estimate, if planning would not fit in memory."""
    needed, available = memory_needed(structures, influence, is_clinical), available_memory()
    if needed > available:
        raise InputError(
            f"planning {influence.voxels:,} voxels by {influence.beams:,} beams needs about "
            f"{needed / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB is available; "
            "use a coarser dose grid or fewer beamlets, or only mean goals on large structures"
        )


def memory_needed(
    structures: Sequence[PlannedStructure], influence: Influence, is_clinical: bool = False
) -> float:
    """The bytes that planning should take at most, beyond the patient itself."""
    if is_clinical:
        # Measured: the working set holds up to three times the targets' rows, and its rows that
        # are awake are copied. NEWTON's square is of the beams, however few the voxels.
        rows = np.unique(np.concatenate([s.voxels for s in structures if s.is_target]))
        block = min(3 * bytes_of_rows(influence.matrix, rows), 12.0 * influence.matrix.size)
        return 2 * block + 20.0 * influence.beams**2 + 200.0 * influence.voxels + 10_000 * len(rows)
    rows, matrix, columns = modelled_rows(structures), influence.matrix, influence.beams
    block = bytes_of_rows(matrix, rows[rows >= 0])
    # DENSE factorises a square of the shorter side, and keeps vectors for each hinge and bound.
    order = min(len(rows), columns)
    scalars = sum(
        len(s.voxels) * (len(s.goals) + len(s.terms)) for s in structures if s.needs_voxels
    )
    return float(4 * block + 20.0 * order**2 + 2000 * scalars)
