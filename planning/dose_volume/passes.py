"""The dissertation's method from end to end: the passes, the exact mode and the diagnosis."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

from planning.dose_volume.conflicts import diagnose
from planning.dose_volume.exact import Certificate, ExactSearch
from planning.dose_volume.options import PlanOptions
from planning.dose_volume.problem import PlanningProblem
from planning.dose_volume.program import GoalProgram
from planning.dose_volume.screening import tail_mean, without_idle_goals
from planning.dose_volume.search import Search, SearchPass
from planning.model.patient.influence import Influence
from planning.model.results.record import Pass, RunRecord, Status
from planning.model.structures import PlannedStructure

EXACT_SECONDS = 60.0  # As long as a user will wait without having asked for a limit.
# When the passes miss a goal on a case this small, a short exact search settles the matter.
_TINY_CHOICES, _TINY_SIZE, _TINY_SECONDS = 200, 20_000, 5.0


def plan_in_passes(
    structures: Sequence[PlannedStructure],
    influence: Influence,
    options: PlanOptions,
    previous: RunRecord | None,
) -> RunRecord:
    """Minimise the structures' own terms, missing the goals by as little as may be."""
    started = time.perf_counter()
    problem = PlanningProblem(structures, influence, options.extra_terms, options.extra_constraints)
    options = options.since(started)
    if previous is not None and (
        previous.weights is None or len(previous.weights) != influence.beams
    ):
        previous = None
    search, certificate = _search(problem, options, previous, not options.exact), Certificate()
    with search.problems.until_ctrl_c(lambda: search.plan is not None):
        certificate = _branch_and_bound(problem, search, options.exact)
    method = "branch and bound" if options.exact else "convex restriction and voxel bounds"
    run = _judged(problem, search, certificate)
    return search.problems.signed(run, method, warm_start=previous is not None)


def _judged(problem: PlanningProblem, search: Search, certificate: Certificate) -> RunRecord:
    """The best plan of a search, with its passes, and the conflicts behind any missed goal."""
    passes = tuple(_recorded(problem, step) for step in search.steps)
    run = problem.judge(search.plan)
    if not run.all_met:
        with search.problems.until_ctrl_c(lambda: run.feasible):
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
    started = time.perf_counter()

    def run(program: GoalProgram, resume: bool) -> Search:
        if last is not None and last.weights is not None:
            problem.start_from(last.weights)
        search = Search(program, options.since(started))
        with search.problems.until_ctrl_c(lambda: search.plan is not None):
            search.run(resume)
        return search

    def best_of(program: GoalProgram) -> Search:
        if options.passes is not None or not _chose_same_voxels(last, problem, program):
            return run(program, resume=False)
        resumed = run(program, resume=True)
        if resumed.best and (resumed.problems.cut_short or not resumed.best.miss()):
            return resumed
        fresh = run(program, resume=False)
        return resumed if resumed.best and resumed.best.beats(fresh.best) else fresh

    whole = problem.program
    program = without_idle_goals(problem, options) if may_screen else whole
    search = best_of(program)
    idle = [limit for limit in whole.limits if limit not in program.limits]
    if search.best and idle and not search.problems.cut_short:
        search.best.restore()
        if any(tail_mean(limit) > limit.bound.dose for limit in idle):
            again = best_of(whole)
            search.problems.cut_short = again.problems.cut_short
            return again if again.best or not again.problems.cut_short else search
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
    if search.best is None or search.problems.cut_short:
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
