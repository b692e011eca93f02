"""DENSE: an interior-point method for linear and quadratic programs with a large dense block.

docs/dense.md has the equations. A constant marked "empirical" follows from no theory; judge a
change to one with `benchmarks.dense` and `benchmarks.static_real`. Such constants steer how much
work is done. Whether an answer is accepted depends only on `assessment`.
"""

from dcp.solvers.dense.solver import Dense

__all__ = ["Dense"]
