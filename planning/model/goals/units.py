"""Doses and volumes with their units: `70 * Gy`, `1.05 * rx`, `30 * percent`, `2 * cc`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

from planning.errors import InputError


@dataclass(frozen=True)
class _Amount:
    value: float
    relative: bool = False

    __array_ufunc__ = None  # So that a NumPy number times a unit comes to `__rmul__`.

    def __post_init__(self) -> None:
        if not (math.isfinite(self.value) and self.value >= 0):
            kind = type(self).__name__.lower()
            raise InputError(f"a {kind} must be finite and not negative; got {self.value}")

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, Real):
            return NotImplemented
        # Rounded so that 5400 * cGy and 54 * Gy are equal.
        return replace(self, value=float(f"{self.value * float(factor):.15g}"))

    __rmul__ = __mul__


class Dose(_Amount):
    """A dose in Gy or, if `relative`, in multiples of the prescribed dose."""

    def in_gy(self, prescribed: float | None) -> float:
        """The dose in Gy, given the dose that `rx` stands for."""
        if not self.relative:
            return self.value
        if prescribed is None:
            raise InputError(f"{self} needs one prescribed dose to refer to; write it in Gy")
        return self.value * prescribed

    def __str__(self) -> str:
        return f"{self.value:.12g} {'rx' if self.relative else 'Gy'}"


class Volume(_Amount):
    """A volume in cc or, if `relative`, in percent of a structure."""

    @property
    def unit(self) -> str:
        """Either `%` or `cc`."""
        return "%" if self.relative else "cc"

    def __str__(self) -> str:
        return f"{self.value:.12g}{self.unit}"


Gy = Dose(1.0)
cGy = Dose(0.01)
rx = Dose(1.0, relative=True)
percent = Volume(1.0, relative=True)
cc = cm3 = Volume(1.0)
