"""`dcplan adapt`: plan every session of a course from a case file."""

from __future__ import annotations

import argparse
import sys

import dcp
from planning.adaptive import Case
from planning.cli.reply import Exit, Reply
from planning.formats.containers.folder import OutputFolder
from planning.outputs import write_adaptive_results


def run(arguments: argparse.Namespace) -> Reply:
    """Plan, write the results, and print the verdict."""
    folder = OutputFolder.claim(arguments.out, arguments.overwrite)
    case = Case()
    case.import_file(arguments.case, arguments.dose_matrix)
    names = ("method", "solver", "max_iter", "rho", "eps_abs", "eps_rel")
    try:
        _, result = case.plan(verbose=True, **{name: getattr(arguments, name) for name in names})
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
