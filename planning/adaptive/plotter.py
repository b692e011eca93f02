"""AdaRad's `CasePlotter`: the anatomy, the beams, and dose and health by session."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from planning.adaptive.case import Case
from planning.course.record import CourseRecord, Trajectory
from planning.errors import InputError
from planning.formats.containers.limits import FilePath
from planning.model.patient.geometry import StructMap
from planning.model.values import whole_number
from planning.report.course_plots import PLAN_COLOURS, Sheet, draw_anatomy, draw_beams, draw_bounds
from planning.report.plot_style import COLOURS, DASHES, literal, style_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        self, title: str | None = None, show: bool | None = None, filename: FilePath | None = None
    ) -> Figure:
        """A map of the anatomy, with a colour for each structure."""
        from matplotlib.patches import Patch

        picture = self._picture()
        if picture is None:
            raise InputError("struct_map: there is no picture of the anatomy. Give a StructMap.")
        sheet = Sheet(self.figsize or (6.5, 5), title, show, filename)
        axes = sheet.figure.subplots()
        colours = draw_anatomy(axes, picture, len(self.case.anatomy), 0.85, self.struct_kw)
        names = [literal(str(structure.name)) for structure in self.case.anatomy]
        patches = [Patch(facecolor=colour, edgecolor="0.4", alpha=0.85) for colour in colours]
        sheet.figure.legend(patches, names, loc="outside right center", frameon=False)
        return sheet.finish()

    def plot_beams(
        self,
        result: CourseRecord | None = None,
        stepsize: int = 1,
        maxcols: int = 5,
        *,
        cmap: str = "Greys",
        title: str | None = None,
        show: bool | None = None,
        filename: FilePath | None = None,
    ) -> Figure:
        """The beams of every `stepsize`-th session over the anatomy.

        Without `case.physics.beams`, this is a map of the intensities by session and beam.
        """
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        beams, geometry = self._record(result).beams, self.case.physics.beams
        shade = ScalarMappable(Normalize(0, beams.max() or 1.0), cmap)
        if geometry is None:
            sheet = Sheet(self.figsize or (9, 4.5), title, show, filename)
            panels = [sheet.figure.subplots()]
            extent = (0.5, beams.shape[1] + 0.5, len(beams) + 0.5, 0.5)
            panels[0].imshow(beams, cmap, vmin=0, aspect="auto", extent=extent)
            panels[0].set(xlabel="Beam", ylabel="Session")
        else:
            step = whole_number(stepsize, "stepsize", least=1)
            sessions = sorted({*range(0, len(beams), step), len(beams) - 1})
            sheet, panels = self._grid(len(sessions), maxcols, (2.2, 2.2), title, show, filename)
            for axes, t in zip(panels, sessions, strict=True):
                if picture := self._picture():
                    draw_anatomy(axes, picture, len(self.case.anatomy), 0.5, self.struct_kw)
                draw_beams(axes, geometry, picture, beams[t], shade)
                axes.set_title(f"Session {t + 1}", fontsize="medium")
        sheet.figure.colorbar(shade, ax=panels, label="Beam intensity", shrink=0.8, aspect=35)
        return sheet.finish()

    def plot_treatment(self, result: CourseRecord | None = None, **options: Any) -> Figure:
        """Each structure's dose against its bounds, session by session.

        Args:
            **options: `stepsize` between ticks, `maxcols`, the `label` and `color` of this plan,
                `plot_saved` to draw the saved plans too, `saved_plans_kw` with Matplotlib's
                keywords for each by name, `title`, `show` and `filename`.
        """
        return self._trajectories(self._record(result), "doses", "Dose", **options)

    def plot_health(
        self,
        result: CourseRecord | None = None,
        *,
        plot_untreated: bool = True,
        untreated_kw: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Figure:
        """Each structure's health against its bounds. See `plot_treatment`."""
        untreated: dict[str, Any] = {"color": "0.55", "linestyle": ":", **(untreated_kw or {})}
        options["untreated"] = untreated if plot_untreated else None
        return self._trajectories(self._record(result), "health", "Health", **options)

    def plot_slacks(self, result: CourseRecord | None = None, **options: Any) -> Figure:
        """The slack in each structure's dynamics. See `plot_treatment`."""
        return self._trajectories(self._record(result), "slacks", "Slack", **options)

    def plot_residuals(
        self,
        result: CourseRecord | None = None,
        *,
        semilogy: bool = True,
        title: str | None = None,
        show: bool | None = None,
        filename: FilePath | None = None,
    ) -> Figure:
        """How ADMM converged: its primal and dual residuals at each iteration."""
        record = self._record(result)
        if not record.primal_residuals.size:
            raise InputError("Only a plan made by ADMM has residuals. Plan with method='admm'.")
        sheet = Sheet(self.figsize or (7, 4.5), title, show, filename)
        axes = sheet.figure.subplots()
        for i, kind in enumerate(("primal", "dual")):
            values = getattr(record, f"{kind}_residuals")
            iterations = np.arange(1, len(values) + 1)
            axes.plot(iterations, values, DASHES[i], color=COLOURS[i], label=kind.capitalize())
        axes.set_yscale("log" if semilogy else "linear")
        style_axes(axes, "Iteration", "Residual")
        axes.legend(frameon=False)
        return sheet.finish()

    def _trajectories(
        self,
        record: CourseRecord,
        quantity: str,
        axis_label: str,
        *,
        stepsize: int | None = None,
        maxcols: int = 5,
        label: str = "Plan",
        color: Any = PLAN_COLOURS[0],
        plot_saved: bool = False,
        saved_plans_kw: Mapping[str, Mapping[str, Any]] | None = None,
        untreated: dict[str, Any] | None = None,
        title: str | None = None,
        show: bool | None = None,
        filename: FilePath | None = None,
    ) -> Figure:
        from matplotlib.ticker import MaxNLocator, MultipleLocator

        plans: list[Any] = [(label, record, {"color": color, "zorder": 3})]
        for i, (name, plan) in enumerate(self.case.saved_plans.items() if plot_saved else (), 1):
            style = {"color": PLAN_COLOURS[i % len(PLAN_COLOURS)], "linestyle": DASHES[i % 4]}
            plans.append((name, plan, style | dict((saved_plans_kw or {}).get(name, {}))))
        sheet, panels = self._grid(len(record.names), maxcols, (2.9, 2.9), title, show, filename)
        is_health = quantity == "health"
        for i, (axes, structure) in enumerate(zip(panels, record.names, strict=True)):
            for name, plan, style in plans:
                if structure in plan.names:
                    values = getattr(plan, quantity)[:, plan.names.index(structure)]
                    sessions = np.arange(len(values)) + (not is_health)
                    axes.plot(sessions, values, label=literal(name), **style)
            if untreated is not None:
                axes.plot(record.untreated[:, i], label="Untreated", **untreated)
            if quantity != "slacks":
                draw_bounds(axes, Trajectory.of(record, structure, is_health), is_health)
            axes.set_title(literal(structure) + " (target)" * int(record.is_target[i]))
            style_axes(axes, "Session", axis_label if i % maxcols == 0 else "")
            ticks = MultipleLocator(stepsize) if stepsize else MaxNLocator(5, integer=True)
            axes.xaxis.set_major_locator(ticks)
        lines = {str(line.get_label()): line for axes in panels for line in axes.get_lines()}
        sheet.figure.legend(
            lines.values(), lines, loc="outside lower center", ncols=6, frameon=False
        )
        return sheet.finish()

    def _grid(
        self, count: int, most_columns: int, panel: tuple[float, float], *sheet_options: Any
    ) -> tuple[Sheet, list[Axes]]:
        columns = min(count, whole_number(most_columns, "maxcols", least=1))
        rows = -(-count // columns)
        size = self.figsize or (0.8 + panel[0] * columns, 0.4 + panel[1] * rows)
        sheet = Sheet(size, *sheet_options)
        return sheet, [sheet.figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def _record(self, result: CourseRecord | None) -> CourseRecord:
        record = self.case.current_plan if result is None else result
        if not isinstance(record, CourseRecord):
            raise InputError("result: give the RunRecord, the second value that plan() returns.")
        return record

    def _picture(self) -> StructMap | None:
        return self.struct_map or self.case.physics.struct_map
