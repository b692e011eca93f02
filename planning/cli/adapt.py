"""`dcplan adapt`: plan every session of a course from a case file."""

from __future__ import annotations

import argparse
import sys

import dcp
from planning.cli.reply import Exit, Reply
from planning.course.options import CourseOptions
from planning.course.planner import plan_course
from planning.formats.containers.folder import OutputFolder
from planning.formats.patients.adarad import read_adarad
from planning.progress import ProgressDisplay
from planning.report.writers import write_adaptive_results


def run(arguments: argparse.Namespace) -> Reply:
    """Plan, write the results, and print the verdict."""
    folder = OutputFolder.claim(arguments.out, arguments.overwrite)
    patient, prescription = read_adarad(arguments.case, arguments.dose_matrix)
    names = ("method", "solver", "max_iter", "rho", "eps_abs", "eps_rel")
    options = CourseOptions.from_keywords({name: getattr(arguments, name) for name in names})
    try:
        with ProgressDisplay() as progress:
            result, _ = plan_course(patient, prescription, options, progress)
    except dcp.SolverError as error:
        print(f"dcplan: no plan was found: {error}", file=sys.stderr)
        return Reply(
            Exit.MISSED,
            {"status": "no_plan_found", "objective": None, "seconds": None, "goals": []},
        )
    write_adaptive_results(folder, result, source=str(arguments.case))
    print(result)
    print(f"Results are in {folder.path}", file=sys.stderr)
    return Reply(Exit.OK if result.feasible else Exit.MISSED, result.to_dict())
