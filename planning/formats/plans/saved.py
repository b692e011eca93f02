"""The file that holds a static plan."""

from __future__ import annotations

from dataclasses import asdict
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
from planning.model.prescription import UnjudgedGoal
from planning.model.quality import DoseLevel, Quality, Spot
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
# Version 2 added the run's `terms` and the fields that follow it.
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
    lists = ("goals", "passes", "conflicts", "terms", "guards", "not_judged")
    return field_values(run) | {
        **{name: list(map(field_values, getattr(run, name))) for name in lists},
        "status": run.status.value,
        "quality": run.quality and asdict(run.quality),
        "structures": [field_values(s) | {"dvh": field_values(s.dvh)} for s in run.structures],
    }


def _run(values: dict[str, Any]) -> RunRecord:
    structures = (StructureDose(**s | {"dvh": DVH(**s["dvh"])}) for s in values["structures"])
    parts: dict[str, Any] = {
        "status": Status(values["status"]),
        "goals": tuple(GoalResult(**goal) for goal in values["goals"]),
        "structures": tuple(structures),
        "passes": tuple(Pass(**each) for each in values["passes"]),
        "conflicts": tuple(Conflict(**_with_tuples(each)) for each in values["conflicts"]),
        "terms": tuple(TermResult(**each) for each in values.get("terms", ())),
        "guards": tuple(GoalResult(**guard) for guard in values.get("guards", ())),
        "not_judged": tuple(UnjudgedGoal(**goal) for goal in values.get("not_judged", ())),
        "quality": values.get("quality") and _quality(values["quality"]),
        "warnings": tuple(values.get("warnings", ())),
    }
    return RunRecord(**values | parts)


def _quality(values: dict[str, Any]) -> Quality:
    def with_spots(values: dict[str, Any]) -> dict[str, Any]:
        spots = {k: Spot(**_with_tuples(v)) for k, v in values.items() if isinstance(v, dict)}
        return _with_tuples(values) | spots

    levels = tuple(DoseLevel(**with_spots(level)) for level in values["levels"])
    return Quality(**with_spots(values | {"levels": levels}))


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()}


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
