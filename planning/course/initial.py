"""A quick first plan: one set of beams, scaled for each session (equations 3.13 and 3.14)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from planning.course.beams import BundledBeams, ScaledBeams
from planning.course.descent import Accuracy, Descent, Outcome, WarmStart
from planning.course.options import DEFAULT_WEIGHT, SILENT, CourseOptions
from planning.course.program import CourseProgram
from planning.model.course import Course, Delivery
from planning.model.values import Array
from planning.progress import Progress

# The start need not be precise, only quick.
_ROUGH = Accuracy(relative=1e-5)


def initial_plan(course: Course, options: CourseOptions, progress: Progress = SILENT) -> Outcome:
    """Find the beams, then the scales. As in the dissertation, it ignores sessions' beam bounds."""
    options = replace(options, max_iter=options.ccp_max_iter)
    pattern, seconds = _static_beams(course, options)
    patterns = np.outer(course.is_treated, pattern)
    program = _program(course, options)
    outcome = Descent(program, ScaledBeams(course, patterns), options, _ROUGH).run(
        np.zeros(course.shape), progress
    )
    outcome.solve_time += seconds
    return replace(outcome, optimality="none", restart=WarmStart(outcome.restart.doses))


def _static_beams(course: Course, options: CourseOptions) -> tuple[Array, float]:
    """Beams that would give the whole course in one session, if targets responded linearly."""
    first = int(np.argmax(course.is_treated))
    lower, upper = (sum(getattr(d, side) for d in course.deliveries) for side in ("lower", "upper"))
    whole = Delivery(course.deliveries[first].per_beam, np.asarray(lower), np.asarray(upper))
    session = course.window(first, first + 1)
    static = replace(
        session,
        deliveries=(whole,),
        beta=session.beta * ~course.is_target,
        dose_lower=course.dose_lower.sum(axis=0, keepdims=True),
        dose_upper=course.dose_upper.sum(axis=0, keepdims=True),
        health_lower=course.health_lower[-1:],
        health_upper=course.health_upper[-1:],
    )
    descent = Descent(_program(static, options), BundledBeams(static), options, _ROUGH)
    outcome = descent.run(np.zeros(static.shape))
    return outcome.beams[0], outcome.solve_time


def _program(course: Course, options: CourseOptions) -> CourseProgram:
    """A miss by every organ costs 1 in all. No bound is hard, so a start always exists."""
    slack_weight = options.slack_weight or DEFAULT_WEIGHT
    program = CourseProgram(course, max(slack_weight, DEFAULT_WEIGHT))
    program.add_health(slack_weight, lower_weight=1 / max(int((~course.is_target).sum()), 1))
    return program
