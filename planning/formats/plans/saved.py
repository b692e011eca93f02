"""The file that holds a static plan."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import Any

from planning.formats.containers.archive import (
    field_values,
    reporting_damage,
    write_archive,
)
from planning.formats.containers.limits import FilePath
from planning.model.dvh import DVH
from planning.model.geometry import BeamSet, Image, VoxelGrid
from planning.model.plan import Plan, geometry_fault
from planning.model.results import (
    Conflict,
    GoalResult,
    Pass,
    RunRecord,
    Status,
    StructureDose,
    TermResult,
)

FILE_NAME = "plan.dcplan"
# Version 2 added the run's `terms`.
PLAN_VERSION = 2
PLAN_KIND = "static plan"


def plan_file(path: FilePath) -> Path:
    """The file that a path means: itself, or the saved plan in a result folder."""
    path = Path(path).expanduser()
    return path / FILE_NAME if path.is_dir() else path


def write_plan(path: FilePath, plan: Plan, overwrite: bool = False) -> None:
    """Save a plan."""
    content = field_values(plan) | {
        "run": _run_values(plan.run),
        "grid": plan.grid and field_values(plan.grid),
        "ct": plan.ct and field_values(plan.ct) | {"grid": field_values(plan.ct.grid)},
        "beamlets": plan.beamlets and field_values(plan.beamlets),
    }
    write_archive(path, PLAN_KIND, PLAN_VERSION, content, overwrite=overwrite)


def plan_from(content: dict[str, Any], path: Path) -> Plan:
    """The plan that `write_plan` put in an archive."""
    with reporting_damage(path):
        grid, ct, beamlets = content["grid"], content["ct"], content["beamlets"]
        parts: dict[str, Any] = {
            "run": _run(content["run"]),
            "grid": grid and VoxelGrid(**grid),
            "ct": ct and Image(**ct | {"grid": VoxelGrid(**ct["grid"])}),
            "beamlets": beamlets and BeamSet(**beamlets),
        }
        plan = Plan(**content | parts)
        _check_whole(plan)
        return plan


def _run_values(run: RunRecord) -> dict[str, Any]:
    lists = ("goals", "passes", "conflicts", "terms")
    return field_values(run) | {
        **{name: list(map(field_values, getattr(run, name))) for name in lists},
        "status": run.status.value,
        "structures": [field_values(s) | {"dvh": field_values(s.dvh)} for s in run.structures],
    }


def _run(values: dict[str, Any]) -> RunRecord:
    structures = (StructureDose(**s | {"dvh": DVH(**s["dvh"])}) for s in values["structures"])
    conflicts = (Conflict(**c | {"against": tuple(c["against"])}) for c in values["conflicts"])
    parts: dict[str, Any] = {
        "status": Status(values["status"]),
        "goals": tuple(GoalResult(**goal) for goal in values["goals"]),
        "structures": tuple(structures),
        "passes": tuple(Pass(**each) for each in values["passes"]),
        "conflicts": tuple(conflicts),
        "terms": tuple(TermResult(**each) for each in values.get("terms", ())),
    }
    return RunRecord(**values | parts)


def _check_whole(plan: Plan) -> None:
    """Raise ValueError for a file that parses but contradicts itself."""
    run = plan.run
    datetime.fromisoformat(plan.created)
    if not (isinstance(plan.fractions, int) and plan.fractions > 0 and plan.rbe > 0):
        raise ValueError("its fractions and RBE must be positive numbers")
    if fault := geometry_fault(plan):
        raise ValueError(fault)
    if run.weights is None:
        return
    if run.dose is None:
        raise ValueError("it has weights but no dose")
    if not {goal.structure for goal in run.goals} <= {s.name for s in run.structures}:
        raise ValueError("a goal has no structure")
    for s in run.structures:
        if s.voxels.max() >= len(run.dose) or s.dvh.doses.shape != s.dvh.volumes.shape:
            raise ValueError(f"the voxels of {s.name} do not match the dose")
