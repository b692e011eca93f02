"""Planning a whole course by algorithm 3.4.1, and what to do when its bounds are out of reach."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from planning.course.beams import AllBeams, BeamConstraints, BundledBeams
from planning.course.bundles import Labels
from planning.course.descent import Accuracy, Descent, Outcome, WarmStart
from planning.course.options import DEFAULT_WEIGHT, SILENT, CourseOptions
from planning.course.program import CourseProgram
from planning.model.course import Course
from planning.model.goals.metrics import TOLERANCE
from planning.model.values import Array
from planning.progress import Progress

BeamConstraintsMaker = Callable[[Course, Sequence[Labels] | None], BeamConstraints]

# Room left beside a widened bound, so that the solver has an interior to work in.
_MARGIN = TOLERANCE / 100

# When the two kinds of bound conflict, the one on dose is kept: it weighs a thousand times more.
_DOSE_PRIORITY = 1e3


def plan_sequentially(
    course: Course,
    options: CourseOptions,
    start: WarmStart,
    progress: Progress = SILENT,
    soft: bool = False,
) -> Outcome:
    """Solve (3.4), or with `soft` (3.11), where missing a bound on health has a price."""
    beams_for: BeamConstraintsMaker = BundledBeams if options.method != "ccp" else _all_beams
    course, start, notes = with_attainable_bounds(course, beams_for, options, start, soft)
    program = CourseProgram(course)
    program.add_dose_penalty()
    program.add_dose_bounds()
    add_health(program, options, soft)
    # MPC goes on from this plan tomorrow, so the last digits are not worth many iterations today.
    accuracy = Accuracy(relative=1e-5) if soft and options.ccp_eps is None else None
    descent = Descent(program, beams_for(course, start.labels), options, accuracy)
    outcome = descent.run(start.doses, progress)
    if not soft:
        outcome = without_needless_slack(course, beams_for, options, outcome, progress)
    outcome.notes += notes
    return outcome


def add_health(program: CourseProgram, options: CourseOptions, soft: bool) -> None:
    """The health part of (3.9) or of (3.11). Soft bounds need no slack unless it is asked for."""
    if soft:
        program.add_health(options.slack_weight, options.violation_weight, options.violation_weight)
    else:
        program.add_health(options.slack_weight or DEFAULT_WEIGHT)


def with_attainable_bounds(
    course: Course,
    beams_for: BeamConstraintsMaker,
    options: CourseOptions,
    start: WarmStart,
    soft: bool,
) -> tuple[Course, WarmStart, list[str]]:
    """Widen, as little as possible, the hard bounds that no plan can meet.

    Slack absorbs any miss of an upper bound on health, so those are left alone. The start that is
    returned has bundles that can meet the bounds.
    """
    unbounded = np.full(course.shape, np.inf)
    hard = replace(course.without_penalties(), health_upper=unbounded)
    if soft:
        hard = replace(hard, health_lower=-unbounded)
    doses = np.array([delivery.least_dose for delivery in course.deliveries])
    if _worst_miss(hard, doses) <= 0:
        return course, start, []

    program = CourseProgram(hard)
    program.add_dose_bounds(_DOSE_PRIORITY)
    program.add_health(lower_weight=1.0)
    closest = Descent(program, beams_for(course, start.labels), options).run(doses)
    doses, start = hard.doses(closest.beams), replace(start, labels=closest.restart.labels)
    health = course.health(doses)[1:]
    course = replace(
        course,
        dose_lower=np.minimum(course.dose_lower, doses - _MARGIN),
        dose_upper=np.maximum(course.dose_upper, doses + _MARGIN),
        health_lower=np.minimum(course.health_lower, np.inf if soft else health - _MARGIN),
    )
    if _worst_miss(hard, doses) <= TOLERANCE:
        return course, start, []
    return course, start, ["No plan meets every bound; this one misses them as little as it can."]


def _all_beams(course: Course, labels: Sequence[Labels] | None) -> BeamConstraints:
    return AllBeams(course)


def _worst_miss(course: Course, doses: Array) -> float:
    misses = (doses - course.dose_upper, course.dose_lower - doses)
    return float(np.max([*misses, course.health_misses(course.health(doses))]))


def without_needless_slack(
    course: Course,
    beams_for: BeamConstraintsMaker,
    options: CourseOptions,
    outcome: Outcome,
    progress: Progress,
) -> Outcome:
    """Plan again if slack was bought only because the objective outweighed its default price."""
    used = outcome.slacks.sum()
    if used <= TOLERANCE / 100 or options.slack_weight or outcome.limit_reached:
        return outcome
    progress.update("looking for a plan that meets every bound")
    program = CourseProgram(course.without_penalties())
    program.add_dose_bounds()
    program.add_health(slack_weight=1.0)
    descent = Descent(
        program, beams_for(course, outcome.restart.labels), options, Accuracy(_MARGIN / 10, 0.01)
    )
    closest = descent.run(outcome.restart.doses)
    outcome.solve_time += closest.solve_time
    if closest.slacks.sum() > max(used / 10, TOLERANCE / 2):
        return outcome

    doses = course.doses(closest.beams)
    upper = np.maximum(course.health_upper, course.health(doses)[1:] + _MARGIN)
    program = CourseProgram(replace(course, health_upper=upper))
    program.add_dose_penalty()
    program.add_dose_bounds()
    program.add_health()
    better = Descent(program, beams_for(course, closest.restart.labels), options).run(
        doses, progress
    )
    better.primal_residuals, better.dual_residuals = (
        outcome.primal_residuals,
        outcome.dual_residuals,
    )
    better.notes.append("Slack proved too cheap, so algorithm 3.4.1 ended the run without it.")
    better.iterations += outcome.iterations
    better.solve_time += outcome.solve_time
    return better
