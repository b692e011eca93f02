"""Models built from R: the cost over Python, the race with CVXR, and memory in a loop.

CVXR_RSCRIPT names the Rscript of an R that has CVXR, if the one on the PATH does not.
"""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy
import numpy as np

import dcp
from benchmarks import harness

MODELS = Path(__file__).with_name("r_models.R")

PEER = os.environ.get("CVXR_RSCRIPT", "Rscript")
RACES = [("schedule", 100, 50), ("schedule_vectorised", 100, 1), ("isotonic", 40, 20)]


def schedule(cp: Any, steps: int) -> Any:
    dose = cp.Variable(steps - 1, nonneg=True)
    tumour, harm = cp.Variable(steps), cp.Variable(steps)
    rules = [tumour[0] == 0, harm[0] == 0, tumour[-1] <= math.log(0.01), dose <= 1.2]
    for t in range(steps - 1):
        rules.append(tumour[t + 1] == tumour[t] - 0.6 * dose[t] + math.log(1.05))
        rules.append(harm[t + 1] == harm[t] + 0.3 * dose[t] + math.log(0.98))
    return cp.Problem(cp.Minimize(cp.max(harm)), rules)


def control(cp: Any, steps: int) -> Any:
    a = np.eye(4) + 0.01
    x, u = cp.Variable((4, steps + 1)), cp.Variable((4, steps))
    cost, rules = 0, []
    for t in range(steps):
        cost += cp.sum_squares(x[:, t + 1]) + cp.pnorm(u[:, t], 1)
        rules.append(x[:, t + 1] == a @ x[:, t] + u[:, t])
    return cp.Problem(cp.Minimize(cost), rules)


def expected(model: str, size: int) -> float:
    """What r_models.R should print, according to CVXPY."""
    if model.startswith("schedule"):
        return float(schedule(cvxpy, size).solve(cvxpy.CLARABEL))
    total, points = 0.0, np.arange(1, 167)
    for k in range(1, size + 1):
        y, beta = points / 166 + 0.3 * np.sin(k * points**2), cvxpy.Variable(166)
        cost = 0.5 * cvxpy.sum_squares(y - beta) + 0.44 * cvxpy.sum(cvxpy.pos(-cvxpy.diff(beta)))
        total += cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL) + beta.value.sum()
    return total


def in_r(model: str, size: int, *, peer: bool = False) -> list[float]:
    command = [PEER] if peer else [sys.executable, "-m", "r_bridge", "--as-cvxr"]
    output = subprocess.check_output([*command, str(MODELS), model, str(size)], text=True)
    return [float(word) for word in output.splitlines()[-1].split()]


def installed_cvxr() -> str:
    script = 'if (nzchar(system.file(package = "CVXR"))) cat(format(packageVersion("CVXR")))'
    return subprocess.check_output([PEER, "-e", script], text=True)


def overhead(steps: int) -> Iterator[list[object]]:
    for build, per_step in ((schedule, 14), (control, 12)):
        python = min(
            timeit.repeat(partial(build, dcp, steps), "gc.enable()", time.process_time, 5, 1)
        )
        (r,) = in_r(f"build_{build.__name__}", steps)
        extra = (r - python) / (per_step * steps) * 1e6
        yield [
            build.__name__,
            per_step * steps,
            python,
            r,
            extra,
            100,
            harness.verdict(extra <= 100),
        ]


def against_cvxr(quick: bool) -> Iterator[list[object]]:
    for model, size, target in RACES:
        size //= 10 if quick else 1
        # Each run is a new R session with no warm-up, as a user's script would be.
        runs = [(in_r(model, size), in_r(model, size, peer=True)) for _ in range(1 if quick else 3)]
        (ours, our_answer), (theirs, their_answer) = map(min, zip(*runs, strict=True))
        right = expected(model, size)
        errors = [abs(answer / right - 1) for answer in (our_answer, their_answer)]
        met = errors[0] <= 1e-4 and theirs >= target * ours
        yield [model, ours, theirs, *errors, theirs / ours, target, harness.verdict(met)]


def main() -> None:
    options = harness.arguments(__doc__, ["overhead", "cvxr", "memory"])
    if "overhead" in options.parts:
        header = ["model", "operations", "Python s", "R s", "extra µs each", "target", ""]
        harness.table("Building a model from R", header, overhead(100 if options.quick else 1000))
    if "cvxr" in options.parts:
        header = ["model", "dcpr", "CVXR", "dcpr's error", "CVXR's error", "ratio", "target", ""]
        if version := installed_cvxr():
            title = f"CPU seconds to build and solve, against CVXR {version}"
            harness.table(title, header, against_cvxr(options.quick))
        else:
            print(f"\n{PEER} has no CVXR, so there is no race. Set CVXR_RSCRIPT to one that has.")
    if "memory" in options.parts:
        solves = 500 if options.quick else 12_500
        row = [solves * 4 // 5, *in_r("memory", solves)]
        harness.table("Memory in a loop", ["solves", "MB before", "MB after"], [row])


if __name__ == "__main__":
    main()
