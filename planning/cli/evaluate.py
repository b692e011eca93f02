"""`dcplan evaluate`: score beam weights from any system against the goals of a case."""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from planning.cli.reply import Exit, Reply
from planning.dose_volume.options import PlanOptions
from planning.dose_volume.planner import evaluate
from planning.errors import InputError
from planning.formats.containers.archive import is_archive
from planning.formats.containers.folder import OutputFolder
from planning.formats.matching import read_patient
from planning.model.results.plan import plan_of
from planning.model.results.record import RunRecord
from planning.outputs import SavedPlan, load_plan
from planning.progress import printable
from planning.readers import read_weights
from planning.report.writers import write_plan_results


def run(arguments: argparse.Namespace) -> Reply:
    """Judge the weights, and write the results."""
    start = time.perf_counter()
    folder = OutputFolder.claim(arguments.out, arguments.overwrite)
    weights = arguments.weights and _read_weights(arguments.weights.expanduser())
    patient, prescription = read_patient(arguments.case, arguments.rx, arguments.skip_absent)
    if weights is None:
        weights = patient.stored_weights
    if weights is None:
        raise InputError(f"{arguments.case} stores no beam weights; give them with --weights FILE")
    origin = str(arguments.weights or arguments.case)
    if np.size(weights) != patient.influence.beams:
        raise InputError(
            f"{origin} holds {np.size(weights):,} weights but {arguments.case} has "
            f"{patient.influence.beams:,} beamlets; they must come from the same dose matrix"
        )
    record = evaluate(patient, prescription, weights, PlanOptions(objective=arguments.objective))
    provenance = {**record.provenance, "weights_from": origin}
    record = replace(record, seconds=time.perf_counter() - start, provenance=provenance)
    doubts = _doubts(record, patient.influence.fractions)
    for note in (*record.notes, *doubts):
        print(f"Note: {printable(note)}", file=sys.stderr)
    report, *_ = write_plan_results(folder, plan_of(patient, record, arguments.case, doubts))
    print(record, flush=True)
    print(f"The report is {report}", file=sys.stderr)
    return Reply(Exit.OK if record.all_met else Exit.MISSED, record.to_dict())


def _doubts(record: RunRecord, fractions: int) -> list[str]:
    """A warning if the weights seem to be for the whole course, as some systems give them."""
    targets = [s for s in record.structures if s.is_target]
    ratios = [target.dvh.mean / target.prescribed for target in targets if target.prescribed]
    # Any real plan gives its targets their dose to within a fifth.
    if fractions == 1 or not any(abs(ratio / fractions - 1) < 0.2 for ratio in ratios):
        return []
    return [
        f"A target gets about {fractions} times its prescribed dose. The weights were taken as "
        f"those of one of {fractions} fractions; if they are for the whole course, divide them."
    ]


def _read_weights(path: Path) -> Any:
    if not (path.is_dir() or is_archive(path)):
        return read_weights(path)
    plan = load_plan(path)
    if not isinstance(plan, SavedPlan):
        raise InputError(f"{path} is an adaptive plan; give the weights of a static one")
    if plan.run.weights is None:
        raise InputError(f"{path} holds no beam weights, because no plan was found")
    return plan.run.weights
