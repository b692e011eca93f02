"""The Maros-Meszaros quadratic programs through plain `solve()`: true verdicts, and total time.

Each problem is built and solved with a limit of 10 s. An answer is right if its objective is within
a relative 1e-4 of the published optimum, or 1e-5 of an optimum of zero.
"""

from __future__ import annotations

import argparse
import csv
import importlib
import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

from benchmarks.harness import data_dir, table, verdict

TIME_LIMIT = 10.0
LEAST_RIGHT = 122
NO_BOUND = 1e20
# The module and the solver. Without a commercial solver CVXPY picks OSQP, and Clarabel is its best.
CONTESTANTS = {
    "dcp": ("dcp", None),
    "cvxpy-osqp": ("cvxpy", "OSQP"),
    "cvxpy-clarabel": ("cvxpy", "CLARABEL"),
}


class Result(NamedTuple):
    name: str
    status: str
    value: float
    optimum: float
    seconds: float
    cpu_seconds: float
    runs: int

    @property
    def close(self) -> bool:
        at_zero = abs(self.optimum) < 1e-5
        return abs(self.value - self.optimum) <= (1e-5 if at_zero else 1e-4 * abs(self.optimum))

    @property
    def right(self) -> bool:
        return self.status == "optimal" and self.close

    @property
    def false(self) -> bool:
        return self.status == "optimal" and not self.close


def build(cp: Any, data: dict[str, Any]) -> Any:
    """Minimise `x'Px / 2 + q'x + r` subject to `l <= Ax <= u`."""
    q, lower, upper = (data[name].astype(float).ravel() for name in "qlu")
    P, A = sp.csc_array(data["P"], dtype=float), sp.csr_array(data["A"], dtype=float)
    x, equal = cp.Variable(len(q)), lower == upper
    above, below = ~equal & (lower > -NO_BOUND), ~equal & (upper < NO_BOUND)
    constraints = [A[equal] @ x == upper[equal]] if equal.any() else []
    constraints += [A[above] @ x >= lower[above]] if above.any() else []
    constraints += [A[below] @ x <= upper[below]] if below.any() else []
    cost = cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x + float(data["r"].item())
    return cp.Problem(cp.Minimize(cost), constraints)


def run(contestant: str, path: Path, optimum: float) -> Result:
    module, solver = CONTESTANTS[contestant]
    cp, data = importlib.import_module(module), loadmat(path)
    began, cpu_began = time.perf_counter(), time.process_time()
    problem = build(cp, data)
    try:
        problem.solve(solver=solver, time_limit=TIME_LIMIT)
    except cp.error.SolverError:
        status, value, runs = "solver_error", math.nan, 1
    else:
        status, value = problem.status, math.nan if problem.value is None else problem.value
        runs = len(getattr(problem.solver_stats, "attempts", [None]))
    spent = time.perf_counter() - began, time.process_time() - cpu_began
    return Result(path.stem, status, float(value), optimum, *spent, runs)


def totals(results: dict[str, list[Result]]) -> Iterator[list[object]]:
    for contestant, found in results.items():
        right, false = sum(each.right for each in found), sum(each.false for each in found)
        seconds, cpu = np.sum([(each.seconds, each.cpu_seconds) for each in found], axis=0)
        yield [contestant, right, false, len(found) - right - false, float(seconds), float(cpu)]


def targets(results: dict[str, list[Result]]) -> Iterator[list[object]]:
    ours = results["dcp"]
    yield ["none falsely optimal", verdict(not any(each.false for each in ours))]
    yield [f"at least {LEAST_RIGHT} right", verdict(sum(e.right for e in ours) >= LEAST_RIGHT)]
    seconds = {name: sum(each.seconds for each in found) for name, found in results.items()}
    for peer in sorted(seconds.keys() - {"dcp"}):
        yield [f"no more time than {peer}", verdict(seconds["dcp"] <= seconds[peer])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="names or patterns, such as 'LISWET*'")
    parser.add_argument("--only", choices=CONTESTANTS, action="append", help="run just this one")
    parser.add_argument("--quick", action="store_true", help="the 40 smallest files")
    options = parser.parse_args()
    folder = data_dir() / "maros_meszaros"
    with (folder / "optima.csv").open() as file:
        optima = {row["name"].upper(): float(row["optimum"]) for row in csv.DictReader(file)}
    patterns = options.problems or ["*"]
    paths = {path for pattern in patterns for path in folder.glob(f"{pattern.upper()}.mat")}
    if not paths:
        parser.error(f"no problem in {folder} matches {' '.join(patterns)}")
    by_size = sorted(paths, key=lambda path: (path.stat().st_size, path))
    chosen = by_size[:40] if options.quick else by_size
    warnings.simplefilter("ignore")
    results: dict[str, list[Result]] = {name: [] for name in options.only or CONTESTANTS}

    def remarkable() -> Iterator[list[object]]:
        for contestant, found in results.items():
            run(contestant, folder / "HS21.mat", optima["HS21"])  # Loads the solvers.
            for path in chosen:
                found.append(each := run(contestant, path, optima[path.stem]))
                if contestant == "dcp" and (not each.right or each.runs > 1):
                    word = "right" if each.right else "FALSE" if each.false else each.status
                    values = f"{each.value:.7g}", f"{each.optimum:.7g}"
                    yield [each.name, word, *values, each.runs, each.cpu_seconds]

    header = ["problem", "verdict", "value", "optimum", "runs", "CPU s"]
    table("Problems that dcp did not get right in one run", header, remarkable())
    header = ["", "right", "falsely optimal", "not called optimal", "s", "CPU s"]
    table(f"All {len(chosen)} problems", header, totals(results))
    if "dcp" in results and not (options.problems or options.quick):
        table("Targets", ["target", ""], targets(results))


if __name__ == "__main__":
    main()
