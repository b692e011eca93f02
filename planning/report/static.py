"""The report on one static plan, and on two side by side."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from planning.model.goals.metrics import TOLERANCE
from planning.model.goals.parser import parse_dose
from planning.model.plan import Plan
from planning.model.results import RunRecord
from planning.report import fluence
from planning.report.charts import PLAN_DASHES
from planning.report.colours import scale_stops
from planning.report.dvh import dvh_chart, match_structures
from planning.report.page import format_amount, format_time, render_page
from planning.report.pairing import goal_rows
from planning.report.tables import dose_statistics
from planning.report.volumes import BUDGET, Scene, build_scene, share_a_grid

# Provenance that the report shows in its own words, or in a table of its own.
_SHOWN_ELSEWHERE = {
    "case",
    "dcplan",
    "voxels",
    "beams",
    "fractions",
    "prescription",
    "notes",
    "use_2pass",
}


def plan_page(plan: Plan) -> str:
    """The report on one plan."""
    return render_page("plan.html", title=plan.title, **_values({"Dose": plan}))


def comparison_page(plans: dict[str, Plan], names: dict[str, str]) -> str:
    """The report on two plans, and their names, under the labels A and B."""
    first, second = plans.values()
    title = first.title if first.title == second.title else f"{first.title} and {second.title}"
    return render_page("plan.html", title=title, names=names, **_values(plans))


def _values(plans: dict[str, Plan]) -> dict[str, Any]:
    runs = [plan.run for plan in plans.values()]
    entries = list(match_structures(runs).values())
    beams = {
        label: fluence.beam_maps(plan.beamlets, plan.run.weights)
        for label, plan in plans.items()
        if plan.beamlets is not None and plan.run.weights is not None
    }
    every_beam = [beam for maps in beams.values() for beam in maps]
    pictured = any(beam.cells is not None for beam in every_beam)
    return {
        "plans": plans,
        "several": len(plans) > 1,
        "verdicts": {label: _verdict(plan.run) for label, plan in plans.items()},
        "goals": goal_rows(runs),
        "tolerance": TOLERANCE,
        "entries": entries,
        "dvh": dvh_chart(runs) if entries else None,
        "dashes": PLAN_DASHES,
        "statistics": dose_statistics,
        "scenes": _scenes(plans),
        "beams": beams,
        "highest_fluence": max((beam.highest for beam in every_beam), default=0) or 1.0,
        "fluence_stops": scale_stops(fluence.SCALE) if pictured else None,
        "facts": _facts,
        "objectives": _objectives,
    }


def _scenes(plans: dict[str, Plan]) -> list[Scene]:
    placed = {n: plan for n, plan in plans.items() if plan.grid and plan.run.dose is not None}
    together = len(placed) == 2 and share_a_grid(*placed.values())
    groups = [placed] if together else [{label: plan} for label, plan in placed.items()]
    entries = match_structures([plan.run for plan in plans.values()]).values()
    scenes = []
    for group in groups:
        positions = [list(plans).index(label) for label in group]
        outlined = {
            entry: structure.voxels
            for entry in entries
            for position in reversed(positions)
            if (structure := entry.under[position])
        }
        scenes.append(build_scene(group, outlined, BUDGET // len(groups)))
    return scenes


def _verdict(run: RunRecord) -> tuple[bool | None, str, list[str]]:
    """Whether all is well (None if nothing was asked), a headline, and what lies behind it."""
    conflicts = [f"{conflict}." for conflict in run.conflicts]
    if run.weights is None:
        return False, run.verdict, conflicts
    if not run.goals:
        return None, run.verdict, []
    missed = [goal for goal in run.goals if not goal.met]
    if not missed:
        return True, f"Every goal is met ({len(run.goals)} of {len(run.goals)}).", []
    headline = f"{len(missed)} of {len(run.goals)} goal{'s' * (len(run.goals) > 1)} missed."
    misses = [
        f"{goal.structure}: {goal.goal} is missed by {format_amount(-(goal.margin or 0))} Gy."
        for goal in missed
    ]
    return False, headline, [*(conflicts or misses), *([run.verdict] if run.passes else [])]


def _facts(plan: Plan) -> list[tuple[str, str]]:
    run = plan.run
    facts = {
        "Case": plan.source or plan.title,
        "Made": format_time(datetime.fromisoformat(plan.created)),
        "Software": f"dcplan {run.provenance.get('dcplan', '')}",
        "Fractions": str(plan.fractions),
    }
    if plan.rbe != 1:
        facts["RBE"] = f"{plan.rbe:g}, included in every dose"
    if run.weights is not None and run.dose is not None:
        facts["Dose matrix"] = f"{len(run.dose):,} voxels by {len(run.weights):,} beamlets"
        facts["Beamlets in use"] = f"{run.nonzero_beam_count:,}"
        facts["Objective"] = f"{run.objective:.6g}"
    if plan.grid is not None:
        facts["Dose grid"] = " × ".join(map(str, plan.grid.shape[::-1])) + " voxels"
    if run.gap is not None:
        facts["Optimality gap"] = f"{run.gap:.2%}"
    if run.passes:
        facts["Planning time"] = f"{run.seconds:.1f} s"
    for key, value in run.provenance.items():
        if key not in _SHOWN_ELSEWHERE and value not in (None, "", [], {}):
            facts[key.replace("_", " ").capitalize()] = _in_words(value)
    return list(facts.items())


def _objectives(plan: Plan) -> list[tuple[str, str]]:
    """Each structure's part of the objective, in words."""
    rows = []
    for record in plan.run.provenance.get("prescription", ()):
        if "objective" in record:
            words = "; ".join(map(_term_in_words, record["objective"])) or "none"
        elif record["is_target"]:
            words = (
                f"{record['w_under']:g} per Gy below {parse_dose(record['dose']):g} Gy, "
                f"and {record['w_over']:g} per Gy above it"
            )
        else:
            words = f"{record['w_over']:g} per Gy of mean dose"
        rows.append((record["name"], words))
    return rows


def _term_in_words(term: Any) -> str:
    if not isinstance(term, Mapping):
        return str(term)
    settings = {key: value for key, value in term.items() if key != "type"}
    return f"{term['type'].replace('_', ' ')} ({_in_words(settings)})"


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        given = {key: item for key, item in value.items() if item is not None}
        return ", ".join(f"{k.replace('_', ' ')} {_in_words(v)}" for k, v in given.items())
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)
