"""Where scales end, so that one spike does not squeeze everything else into a corner."""

from collections.abc import Sequence

import numpy as np

from planning.model.results import RunRecord, StructureDose

# An ordinary plan's hottest voxel is within this factor of its targets' dose.
_HEADROOM = 1.2
# A stereotactic target's centre gets up to about this many times the dose of its rim.
_DOME = 1.4


def usual_highest(values: np.ndarray) -> float:
    """The largest value, unless it is far above what 95 % of those that matter stay below."""
    values = values[values > 0]
    if not values.size:
        return 0.0
    # Optimisers leave many weights near zero. The largest few are set aside to tell what is near.
    values = values[values >= 1e-3 * np.quantile(values, 0.99, method="lower")]
    most = np.quantile(values, 0.95, method="lower")
    return float(values.max() if values.max() <= 3 * most else 2 * most)


def highest_dose_shown(runs: Sequence[RunRecord]) -> float:
    """The hottest dose of some plans, unless it is far above what their targets get."""
    dosed = [(run.dose, run.structures) for run in runs if run.dose is not None]
    targets = [s for _, structures in dosed for s in structures if s.is_target]
    usual = max(map(_plateau, targets), default=0.0)
    top = _HEADROOM * usual or max(usual_highest(dose) for dose, _ in dosed)
    return min(top, max(float(dose.max()) for dose, _ in dosed)) or 1.0


def _plateau(target: StructureDose) -> float:
    """The dose in the heart of a target, which a streak through it does not raise."""
    dvh = target.dvh
    return max(target.prescribed or 0, min(dvh.dose_at(10), _DOME * dvh.dose_at(90)))


def highest_dose_charted(runs: Sequence[RunRecord]) -> float:
    """The same for a histogram, which stays legible with more room for a hot spot's tail."""
    hottest = max(structure.dvh.max for run in runs for structure in run.structures)
    return min(hottest, 2 * highest_dose_shown(runs))
