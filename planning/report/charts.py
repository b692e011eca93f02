"""The layout of line charts. The template draws them as SVG, which prints sharply."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

# The first plan is drawn solid and the second dashed.
PLAN_DASHES = ("", "7 4")


@dataclass
class Curve:
    """A line, or with ``filled`` an area. Curves of one group are switched on and off together."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    dashes: str = ""
    width: float = 2.0
    group: int = 0
    key: str = ""
    filled: bool = False

    @property
    def points(self) -> str:
        pairs = zip(np.asarray(self.x).tolist(), np.asarray(self.y).tolist(), strict=True)
        return " ".join(f"{x:.6g},{y:.6g}" for x, y in pairs)


@dataclass
class Marker:
    """A point with a tooltip. Its shape is one of those in assets/parts.html."""

    x: float
    y: float
    shape: str
    colour: str
    title: str
    hollow: bool = False
    group: int = 0
    label: str = ""


@dataclass
class Chart:
    """Curves and markers in the data's own units, with the axes that fit them."""

    title: str
    x_label: str
    y_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    curves: list[Curve] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    width: int = 720
    height: int = 440
    whole_x: bool = False
    remark: str = ""

    top = 12

    @cached_property
    def left(self) -> int:
        """Room for the vertical axis's label and its longest number."""
        return 34 + 7 * max([4, *(len(f"{tick:g}") for tick in self.y_ticks())])

    @cached_property
    def plot_width(self) -> int:
        return self.width - self.left - 16

    @cached_property
    def plot_height(self) -> int:
        return self.height - self.top - 44

    @property
    def view_box(self) -> str:
        """The data's rectangle, with y negated because SVG counts downwards."""
        (x0, x1), (y0, y1) = self.x_range, self.y_range
        return f"{x0:.8g} {-y1:.8g} {x1 - x0:.8g} {y1 - y0:.8g}"

    def pixel_x(self, x: float) -> float:
        low, high = self.x_range
        return round(self.left + (x - low) / (high - low) * self.plot_width, 2)

    def pixel_y(self, y: float) -> float:
        low, high = self.y_range
        return round(self.top + (high - y) / (high - low) * self.plot_height, 2)

    def x_ticks(self) -> Iterator[float]:
        return _ticks(self.x_range, self.plot_width // 65, self.whole_x)

    def y_ticks(self) -> Iterator[float]:
        return _ticks(self.y_range, self.plot_height // 36, False)


def padded_range(*series: ArrayLike) -> tuple[float, float]:
    """A range a little wider than the finite values of all the series, and never empty."""
    values = np.concatenate([np.ravel(values) for values in series])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    margin = max(0.07 * (high - low), 1e-3 * abs(high)) or 0.5
    return low - margin, high + margin


def _ticks(limits: tuple[float, float], count: int, whole: bool) -> Iterator[float]:
    low, high = limits
    locator = MaxNLocator(max(count, 2), steps=[1, 2, 5, 10], integer=whole)
    return (float(tick) + 0.0 for tick in locator.tick_values(low, high) if low <= tick <= high)
