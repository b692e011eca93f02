"""The plots of figures 3.1 to 3.8."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from planning.adaptive.case import Case
from planning.adaptive.physics import StructMap
from planning.course.course import TOLERANCE, Array
from planning.course.record import RunRecord
from planning.errors import InputError
from planning.model.values import whole_number
from planning.report.plot_style import COLOURS, DASHES, literal, new_figure, style_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FileName = str | os.PathLike[str] | None
_PLAN_COLOURS = (COLOURS[1], COLOURS[2], COLOURS[4], COLOURS[5], COLOURS[6])


class CasePlotter:
    """Draws a case and its plans. Each method returns its Matplotlib figure.

    A figure is written to `filename` if there is one, and otherwise shown; `show` overrules that.
    A `result` of `None` means the case's current plan.

    Args:
        figsize: in inches; by default it suits the number of panels.
        one_idx: accepted for AdaRad's sake. Structures are shown by name.
        struct_map: a picture of the anatomy; by default `case.physics.struct_map`.
        struct_kw: keywords for the `contourf` that draws it.
    """

    def __init__(
        self,
        case: Case,
        figsize: tuple[float, float] | None = None,
        one_idx: bool = False,
        struct_map: StructMap | None = None,
        struct_kw: Mapping[str, Any] | None = None,
    ) -> None:
        self.case, self.figsize = case, figsize
        self.struct_map, self.struct_kw = struct_map, dict(struct_kw or {})

    def plot_structures(
        self, title: str | None = None, show: bool | None = None, filename: FileName = None
    ) -> Figure:
        """The anatomy, as in figure 3.1."""
        from matplotlib.patches import Patch

        picture = self._picture()
        if picture is None:
            raise InputError("struct_map: there is no picture of the anatomy. Give a StructMap.")
        page = _Page(self.figsize or (6.5, 5), title, show, filename)
        axes = page.figure.subplots()
        colours = self._draw_anatomy(axes, picture, alpha=0.85)
        names = [literal(str(structure.name)) for structure in self.case.anatomy]
        patches = [Patch(facecolor=colour, edgecolor="0.4", alpha=0.85) for colour in colours]
        page.figure.legend(patches, names, loc="outside right center", frameon=False)
        return page.finish()

    def plot_beams(
        self,
        result: RunRecord | None = None,
        stepsize: int = 1,
        maxcols: int = 5,
        *,
        cmap: str = "Greys",
        title: str | None = None,
        show: bool | None = None,
        filename: FileName = None,
    ) -> Figure:
        """The beams of every `stepsize`-th session over the anatomy, as in figures 3.2 and 3.4.

        Without `case.physics.beams`, this is a map of the intensities by session and beam.
        """
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        beams, geometry = self._record(result).beams, self.case.physics.beams
        shade = ScalarMappable(Normalize(0, beams.max() or 1.0), cmap)
        if geometry is None:
            page = _Page(self.figsize or (9, 4.5), title, show, filename)
            panels = [page.figure.subplots()]
            extent = (0.5, beams.shape[1] + 0.5, len(beams) + 0.5, 0.5)
            panels[0].imshow(beams, cmap, vmin=0, aspect="auto", extent=extent)
            panels[0].set(xlabel="Beam", ylabel="Session")
        else:
            step = whole_number(stepsize, "stepsize", least=1)
            sessions = sorted({*range(0, len(beams), step), len(beams) - 1})
            page, panels = self._grid(len(sessions), maxcols, (2.2, 2.2), title, show, filename)
            for axes, t in zip(panels, sessions, strict=True):
                self._draw_beams(axes, beams[t], shade)
                axes.set_title(f"Session {t + 1}", fontsize="medium")
        page.figure.colorbar(shade, ax=panels, label="Beam intensity", shrink=0.8, aspect=35)
        return page.finish()

    def plot_treatment(self, result: RunRecord | None = None, **options: Any) -> Figure:
        """Each structure's dose against its bounds, as in figures 3.3a, 3.5a and 3.7.

        Args:
            **options: `stepsize` between ticks, `maxcols`, the `label` and `color` of this plan,
                `plot_saved` to draw the saved plans too, `saved_plans_kw` with Matplotlib's
                keywords for each by name, `title`, `show` and `filename`.
        """
        return self._trajectories(self._record(result), "doses", "Dose", **options)

    def plot_health(
        self,
        result: RunRecord | None = None,
        *,
        plot_untreated: bool = True,
        untreated_kw: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Figure:
        """Each structure's health, as in figures 3.3b, 3.5b and 3.8. See `plot_treatment`."""
        untreated: dict[str, Any] = {"color": "0.55", "linestyle": ":", **(untreated_kw or {})}
        options["untreated"] = untreated if plot_untreated else None
        return self._trajectories(self._record(result), "health", "Health", **options)

    def plot_slacks(self, result: RunRecord | None = None, **options: Any) -> Figure:
        """The slack in each structure's dynamics. See `plot_treatment`."""
        return self._trajectories(self._record(result), "slacks", "Slack", **options)

    def plot_residuals(
        self,
        result: RunRecord | None = None,
        *,
        semilogy: bool = True,
        title: str | None = None,
        show: bool | None = None,
        filename: FileName = None,
    ) -> Figure:
        """ADMM's residuals, as in figure 3.6."""
        record = self._record(result)
        if not record.primal_residuals.size:
            raise InputError("Only a plan made by ADMM has residuals. Plan with method='admm'.")
        page = _Page(self.figsize or (7, 4.5), title, show, filename)
        axes = page.figure.subplots()
        for i, kind in enumerate(("primal", "dual")):
            values = getattr(record, f"{kind}_residuals")
            iterations = np.arange(1, len(values) + 1)
            axes.plot(iterations, values, DASHES[i], color=COLOURS[i], label=kind.capitalize())
        axes.set_yscale("log" if semilogy else "linear")
        style_axes(axes, "Iteration", "Residual")
        axes.legend(frameon=False)
        return page.finish()

    def _trajectories(
        self,
        record: RunRecord,
        quantity: str,
        axis_label: str,
        *,
        stepsize: int | None = None,
        maxcols: int = 5,
        label: str = "Plan",
        color: Any = _PLAN_COLOURS[0],
        plot_saved: bool = False,
        saved_plans_kw: Mapping[str, Mapping[str, Any]] | None = None,
        untreated: dict[str, Any] | None = None,
        title: str | None = None,
        show: bool | None = None,
        filename: FileName = None,
    ) -> Figure:
        from matplotlib.ticker import MaxNLocator, MultipleLocator

        plans: list[tuple[str, RunRecord, dict[str, Any]]] = []
        plans.append((label, record, {"color": color, "zorder": 3}))
        for i, (name, plan) in enumerate(self.case.saved_plans.items() if plot_saved else (), 1):
            style: dict[str, Any] = {
                "color": _PLAN_COLOURS[i % len(_PLAN_COLOURS)],
                "linestyle": DASHES[i % 4],
            }
            plans.append((name, plan, style | dict((saved_plans_kw or {}).get(name, {}))))
        page, panels = self._grid(len(record.names), maxcols, (2.9, 2.9), title, show, filename)
        first = 0 if quantity == "health" else 1
        for i, (axes, structure) in enumerate(zip(panels, record.names, strict=True)):
            for name, plan, style in plans:
                if structure in plan.names:
                    values = getattr(plan, quantity)[:, plan.names.index(structure)]
                    axes.plot(first + np.arange(len(values)), values, label=literal(name), **style)
            if untreated is not None:
                axes.plot(record.untreated[:, i], label="Untreated", **untreated)
            if quantity != "slacks":
                _draw_bounds(axes, record, i, quantity)
            axes.set_title(literal(structure) + " (target)" * int(record.is_target[i]))
            style_axes(axes, "Session", axis_label if i % maxcols == 0 else "")
            ticks = MultipleLocator(stepsize) if stepsize else MaxNLocator(5, integer=True)
            axes.xaxis.set_major_locator(ticks)
        lines = {str(line.get_label()): line for axes in panels for line in axes.get_lines()}
        page.figure.legend(
            lines.values(), lines, loc="outside lower center", ncols=6, frameon=False
        )
        return page.finish()

    def _grid(
        self, count: int, most_columns: int, panel: tuple[float, float], *page_options: Any
    ) -> tuple[_Page, list[Axes]]:
        columns = min(count, whole_number(most_columns, "maxcols", least=1))
        rows = -(-count // columns)
        size = self.figsize or (0.8 + panel[0] * columns, 0.4 + panel[1] * rows)
        page = _Page(size, *page_options)
        return page, [page.figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def _record(self, result: RunRecord | None) -> RunRecord:
        record = self.case.current_plan if result is None else result
        if not isinstance(record, RunRecord):
            raise InputError("result: give the RunRecord, the second value that plan() returns.")
        return record

    def _picture(self) -> StructMap | None:
        return self.struct_map or self.case.physics.struct_map

    def _draw_anatomy(self, axes: Axes, picture: StructMap, alpha: float) -> list[str]:
        """Fill each structure, and return the colours. The one at the corner is the background."""
        count = len(self.case.anatomy)
        colours = [(COLOURS[0], *_PLAN_COLOURS)[i % 6] for i in range(count)]
        if 0 <= (corner := int(picture.regions[0, 0])) < count:
            colours[corner] = "white"
        for i, colour in enumerate(colours):
            style: dict[str, Any] = (
                {"colors": [colour], "alpha": alpha} if "cmap" not in self.struct_kw else {}
            )
            inside = picture.regions == i
            axes.contourf(picture.x, picture.y, inside, [0.5, 1.5], **style | self.struct_kw)
        axes.set(aspect="equal", xticks=[], yticks=[])
        return colours

    def _draw_beams(self, axes: Axes, intensities: Array, shade: Any) -> None:
        from matplotlib.collections import LineCollection

        geometry, picture = self.case.physics.beams, self._picture()
        assert geometry is not None
        if geometry.n_beams != len(intensities):
            raise InputError(
                f"beams: the geometry has {geometry.n_beams}, the plan {len(intensities)}."
            )
        if picture is None:
            cell, low, high = 0.5 / (np.abs(geometry.offsets).max() or 1), -np.ones(2), np.ones(2)
        else:
            self._draw_anatomy(axes, picture, alpha=0.5)
            corners = np.array([picture.x.ravel(), picture.y.ravel()])
            cell, low, high = picture.cell, corners.min(axis=1), corners.max(axis=1)
        nearest, along = geometry.lines(cell)
        nearest, along = nearest + (low + high) / 2, along * (high - low).max()
        # The strongest are drawn last, and those that are off not at all.
        order = np.argsort(intensities)
        order = order[intensities[order] > 1e-3 * shade.norm.vmax]
        segments = np.stack([nearest - along, nearest + along], axis=1)[order]
        colours = shade.to_rgba(intensities[order])
        axes.add_collection(LineCollection(list(segments), colors=colours, linewidths=0.5))
        axes.set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[]
        )


class _Page:
    """A figure, and where it is to go."""

    def __init__(
        self, size: tuple[float, float], title: str | None, show: bool | None, filename: FileName
    ) -> None:
        self._show, self._filename = filename is None if show is None else show, filename
        self.figure = new_figure(size, window=self._show)
        if title is not None:
            self.figure.suptitle(literal(title))

    def finish(self) -> Figure:
        if self._filename is not None:
            self.figure.savefig(self._filename)
        if self._show:
            from matplotlib import pyplot

            # Without a display, Matplotlib would only warn that there is nothing to show on.
            if pyplot.get_backend().lower() != "agg":
                pyplot.show()
        return self.figure


def _draw_bounds(axes: Axes, record: RunRecord, i: int, quantity: str) -> None:
    """Draw the bounds, and cross the misses. A far bound on dose would flatten the curve."""
    is_health = quantity == "health"
    values = record.health[1:, i] if is_health else record.doses[:, i]
    lower = record.health_lower[:, i] if is_health else record.dose_lower[:, i]
    upper = record.health_upper[:, i] if is_health else record.dose_upper[:, i]
    sessions = np.arange(1, len(values) + 1)
    if not is_health:
        lower = np.where(lower > 0, lower, np.nan)
        upper = np.where(upper <= 3 * values.max(), upper, np.nan)
        axes.update_datalim([(1, 0)])
    for bound in (lower, upper):
        if np.isfinite(bound).any():
            axes.step(sessions, bound, "--", where="mid", color="k", linewidth=1, label="Bound")
    missed = (values > upper + TOLERANCE) | (values < lower - TOLERANCE)
    if missed.any():
        axes.plot(sessions[missed], values[missed], "x", color=COLOURS[0], zorder=4, label="Missed")
