"""NEWTON: an augmented Lagrangian method for large piecewise-quadratic programs."""

from dcp.solvers.newton.solver import Newton

__all__ = ["Newton"]
