"""From a patient and a prescription to a run record: the passes, the exact mode, the diagnosis."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from numpy.typing import ArrayLike

from planning.dose_volume.conflicts import diagnose
from planning.dose_volume.exact import Certificate, ExactSearch
from planning.dose_volume.memory import refuse_if_too_large
from planning.dose_volume.options import PlanOptions
from planning.dose_volume.problem import Extension, PlanningProblem
from planning.dose_volume.program import GoalProgram
from planning.dose_volume.screening import tail_mean, without_idle_goals
from planning.dose_volume.search import Search, SearchPass
from planning.model.assessment import assessed
from planning.model.patient import Patient
from planning.model.prescription import Prescription
from planning.model.results import Pass, RunRecord, Status
from planning.model.structures import PlannedStructure, judge, planned_structures
from planning.model.values import per_entry

EXACT_SECONDS = 60.0  # As long as a user will wait without having asked for a limit.
# When the passes miss a goal on a case this small, a short exact search settles the matter.
_TINY_CHOICES, _TINY_SIZE, _TINY_SECONDS = 200, 20_000, 5.0


def plan(
    patient: Patient,
    prescription: Prescription,
    options: PlanOptions | None = None,
    previous: RunRecord | None = None,
) -> RunRecord:
    """Find beam weights, perhaps starting from a previous plan, and judge them on every voxel."""
    started, asked = time.perf_counter(), options or PlanOptions()
    options, patient = asked.checked(), patient.over(prescription.fractions)
    structures, influence = planned_structures(patient, prescription), patient.influence
    refuse_if_too_large(structures, influence)
    if not options.use_slack:
        structures = tuple(structure.hardened() for structure in structures)
    problem = PlanningProblem(structures, influence, options.extra_terms, options.extra_constraints)
    if previous is not None and (
        previous.weights is None or len(previous.weights) != influence.beams
    ):
        previous = None
    search = _search(problem, options, previous, may_screen=not options.exact)
    run = _judged(problem, search, _branch_and_bound(problem, search, options.exact))
    run = assessed(run, patient, prescription, structures)
    provenance = _provenance(patient, structures) | {
        "notes": [*patient.notes, *search.problems.notes],
        "use_slack": bool(options.use_slack),
        "use_2pass": bool(options.use_2pass),
        "passes": asked.passes,
        "method": "branch and bound" if options.exact else "convex restriction and voxel bounds",
        "solver": search.steps[0].solver if search.steps else search.problems.solver,
        "iterations": search.problems.iterations,
        "warm_start": previous is not None,
    }
    return replace(run, seconds=time.perf_counter() - started, provenance=provenance)


def evaluate(
    patient: Patient,
    prescription: Prescription,
    weights: ArrayLike,
    extra_terms: Sequence[Extension] = (),
) -> RunRecord:
    """Judge any beam weights against the goals, on every voxel."""
    patient = patient.over(prescription.fractions)
    structures, influence = planned_structures(patient, prescription), patient.influence
    checked = per_entry(weights, influence.beams, "beam weights", broadcast=False).copy()
    run = judge(structures, influence.dose(checked), checked)
    run = assessed(run, patient, prescription, structures)
    if extra_terms and run.objective is not None:
        extra = PlanningProblem(structures, influence, extra_terms).extra_cost(checked)
        run = replace(run, objective=run.objective + extra)
    return replace(run, provenance=_provenance(patient, structures) | {"method": "given weights"})


def _provenance(patient: Patient, structures: Sequence[PlannedStructure]) -> dict[str, Any]:
    return {
        "dcplan": version("dcplan"),
        "case": patient.name,
        "voxels": patient.influence.voxels,
        "beams": patient.influence.beams,
        "fractions": int(patient.influence.fractions),
        "prescription": [structure.asked.record() for structure in structures],
        "notes": list(patient.notes),
    }


def _judged(problem: PlanningProblem, search: Search, certificate: Certificate) -> RunRecord:
    """The best plan of a search, with its passes, and the conflicts behind any missed goal."""
    passes = tuple(_recorded(problem, step) for step in search.steps)
    run = problem.judge(search.plan)
    if not run.all_met:
        conflicts, impossible = diagnose(problem, search)
        status = Status.IMPOSSIBLE if impossible or certificate.impossible else run.status
        run = replace(run, status=status, conflicts=conflicts)
    gap = None
    if run.objective is not None and certificate.bound is not None:
        gap = max(run.objective - certificate.bound, 0.0) / max(abs(run.objective), 1e-4)
    return replace(run, passes=passes if run.feasible else (), gap=gap)


def _search(
    problem: PlanningProblem, options: PlanOptions, last: RunRecord | None, may_screen: bool
) -> Search:
    """Try the short cuts first: fewer goals, and the last plan's voxels. Each is checked."""
    deadline = time.perf_counter() + (options.time_limit or math.inf)

    def run(program: GoalProgram, resume: bool) -> Search:
        if last is not None and last.weights is not None:
            problem.start_from(last.weights)
        left = options.time_limit and max(deadline - time.perf_counter(), 1e-9)
        search = Search(program, replace(options, time_limit=left))
        search.run(resume)
        return search

    def best_of(program: GoalProgram) -> Search:
        if options.passes is not None or not _chose_same_voxels(last, problem, program):
            return run(program, resume=False)
        resumed = run(program, resume=True)
        if resumed.best and not resumed.best.miss():
            return resumed
        fresh = run(program, resume=False)
        return resumed if resumed.best and resumed.best.beats(fresh.best) else fresh

    whole = problem.program
    program = without_idle_goals(problem, options) if may_screen else whole
    search = best_of(program)
    idle = [limit for limit in whole.limits if limit not in program.limits]
    if search.best and idle:
        search.best.restore()
        if any(tail_mean(limit) > limit.bound.dose for limit in idle):
            return best_of(whole)
    return search


def _chose_same_voxels(
    last: RunRecord | None, problem: PlanningProblem, program: GoalProgram
) -> bool:
    """Whether the last plan was shaped by percentile goals like these, so its voxels will serve."""
    if last is None or problem.is_extended:
        return False
    earlier = {(goal.structure, goal.upper) for goal in last.goals if goal.percent is not None}
    choices = [limit for limit in program.limits if not limit.is_convex]
    return bool(choices) and all(
        (problem.structure_of(limit), limit.bound.upper) in earlier for limit in choices
    )


def _branch_and_bound(problem: PlanningProblem, search: Search, exact: bool) -> Certificate:
    if search.best is None:
        return Certificate()
    if exact:
        search.is_diagnostic = False
        return ExactSearch(
            problem, search, search.options.time_limit or EXACT_SECONDS
        ).least_objective()
    choices = sum(len(limit.shares) for limit in search.program.limits if not limit.is_convex)
    is_tiny = 0 < choices <= _TINY_CHOICES and problem.size <= _TINY_SIZE
    if is_tiny and search.options.passes is None:
        return ExactSearch(problem, search, _TINY_SECONDS).least_misses()
    return Certificate()


def _recorded(problem: PlanningProblem, step: SearchPass) -> Pass:
    weights, best = problem.weights_of(step.best), step.best
    return Pass(
        step.method,
        weights,
        best.objective,
        best.miss(),
        step.seconds,
        step.solver,
        step.iterations,
    )
