"""Where scales end, so that one spike does not squeeze everything else into a corner."""

import math
from collections.abc import Sequence

import numpy as np

from planning.model.goals.judged import StructureDose
from planning.model.results.record import RunRecord

# An ordinary plan's hottest voxel is within this factor of its targets' dose.
_HEADROOM = 1.2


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
    """The dose in the heart of a target, which a streak through it does not raise.

    A stereotactic dome is about as far above the median as its rim is below, and a streak is not.
    """
    heart, median, rim = map(target.dvh.dose_at, (10, 50, 90))
    return max(target.prescribed or 0, min(heart, 2 * median - rim))


def highest_dose_charted(runs: Sequence[RunRecord]) -> float:
    """The same for a histogram, which stays legible with more room for a hot spot's tail."""
    hottest = max(structure.dvh.max for run in runs for structure in run.structures)
    return min(hottest, 2 * highest_dose_shown(runs))


def tabulated_doses(run: RunRecord, count: int) -> np.ndarray:
    """Up to `count` round doses over the charted range, and a tenth as many past any spike."""
    hottest = max(structure.dvh.max for structure in run.structures)
    doses = _round_steps(highest_dose_charted([run]), count)
    tail = _round_steps(hottest, count // 10)
    return doses if doses[-1] > hottest else np.append(doses, tail[tail > doses[-1]])


def _round_steps(end: float, count: int) -> np.ndarray:
    """From zero to beyond `end`, in steps of 1, 2 or 5 times a power of ten."""
    least = 1.001 * (end or 1.0) / count
    power = 10 ** np.floor(np.log10(least))
    step = next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least)
    return np.array([float(f"{k * step:.10g}") for k in range(math.ceil(least * count / step) + 1)])
