"""Functions with no exact cone form. The value of each is that of its approximation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dcp.atoms.exponential import entr, log
from dcp.atoms.piecewise import pos
from dcp.atoms.powers import inv_pos
from dcp.atoms.quadratic import square
from dcp.expressions.atom import composite
from dcp.expressions.constant import as_expression
from dcp.expressions.expression import Expression
from dcp.expressions.linear import Sum

__all__ = ["log_normcdf", "loggamma"]

_SHIFT = 4  # The least that keeps `loggamma` within its stated error; 3 gives 0.0001.

# A quadratic spline, with free knots, that minimises the largest error on [-8, 6].
_KNOTS = (2.9716, 1.8376, 0.9205, -0.0237, -1.1518, -2.6331, -4.6936)
_BENDS = (0.0259474, 0.1042115, 0.1329894, 0.1088492, 0.0671025, 0.0340522, 0.0153029)


@composite
def loggamma(x: Any) -> Expression:
    """The logarithm of the gamma function, approximated to within 0.00005; implies `x > 0`."""
    x = as_expression(x)
    # Stirling's series holds well at x + 4, and gamma(x + 1) = x * gamma(x) leads back to x.
    z = x + _SHIFT
    stirling = -entr(z) - z - log(z) / 2 + inv_pos(z) / 12 + math.log(2 * math.pi) / 2
    return stirling - Sum(log(x[..., None] + np.arange(_SHIFT)), -1)


@composite
def log_normcdf(x: Any) -> Expression:
    """The log of the normal distribution function: within 0.002 above -8, and 2.5 % below."""
    gaps = np.array(_KNOTS) - as_expression(x)[..., None]
    return -(square(pos(gaps)) @ np.array(_BENDS))
