"""What the goals do not say about a plan: its quality, and warnings of hot and cold spots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from planning.model.patient import Patient
from planning.model.prescription import Prescription
from planning.model.quality import Quality, Spot
from planning.model.results import RunRecord
from planning.model.structures import PlannedStructure


def assessed(
    run: RunRecord,
    patient: Patient,
    prescription: Prescription,
    structures: Sequence[PlannedStructure],
) -> RunRecord:
    """A judged record with its `quality`, `warnings` and `not_judged`. It needs no dose matrix."""
    run = replace(run, not_judged=prescription.not_judged)
    if (dose := run.dose) is None:
        return run
    hottest = max(structures, key=lambda structure: structure.under(dose).dvh.max)
    return replace(run, quality=Quality(Spot(hottest.under(dose).dvh.max, hottest.name)))
