"""ConRad's `CasePlotter`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from planning.errors import InputError
from planning.formats.containers.limits import FilePath
from planning.model.goals.parser import parse_goal
from planning.model.names import Label
from planning.model.results.record import RunRecord
from planning.report.dvh_plot import DvhPlot, overlay
from planning.report.plot_style import show_figure
from planning.static.case import Case

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CasePlotter:
    """Draws the plans of a case. Each method returns the Matplotlib figure.

    Args:
        subset: the names or labels of the structures to draw; all by default.
    """

    def __init__(self, case: Case, subset: Iterable[Label] | None = None) -> None:
        self._case, self._subset = case, subset
        self._chart: DvhPlot | None = None

    def plot(
        self,
        data: RunRecord | None = None,
        second_pass: bool | None = None,
        show: bool = False,
        clear: bool = True,
        subset: Iterable[Label] | None = None,
        plotfile: FilePath | None = None,
        *,
        legend: bool = True,
        label: str = "",
        **style: Any,
    ) -> Figure:
        """Draw a run, by default the latest. Other keywords go to Matplotlib's `plot`.

        Args:
            second_pass: `True` for the final plan and `False` for the first pass. If it is not
                given, a run made with `use_2pass=True` shows its first pass, as in ConRad,
                and any other run its final plan.
            clear: `False` draws over the last plot.
        """
        from matplotlib import cbook, lines

        run = self._case.history.last if data is None else data
        if second_pass is None:
            second_pass = not run.provenance.get("use_2pass")
        if not second_pass and len(run.passes) > 1:
            run, label = self._first_pass(run), label or "first pass"
        if clear or self._chart is None:
            self._chart = DvhPlot()
        self._chart.add(
            run, label, self._names(subset), **cbook.normalize_kwargs(style, lines.Line2D)
        )
        if legend:
            self._chart.legend()
        return self._finish(show, plotfile)

    def plot_twopass(self, data: RunRecord | None = None, **options: Any) -> Figure:
        """Draw the first pass dashed and the final plan solid."""
        run = self._case.history.last if data is None else data
        return self.plot_multi({"first pass": self._first_pass(run), "final": run}, **options)

    def plot_multi(
        self,
        runs: Mapping[str, RunRecord] | Iterable[RunRecord],
        show: bool = False,
        subset: Iterable[Label] | None = None,
        plotfile: FilePath | None = None,
    ) -> Figure:
        """Overlay several plans, the last one solid."""
        if not isinstance(runs, Mapping):
            runs = {f"plan {number}": run for number, run in enumerate(runs, start=1)}
        self._chart = overlay(runs, self._names(subset))
        return self._finish(show, plotfile)

    def save(self, plotfile: FilePath) -> None:
        """Write the last plot to a file, whose extension gives the format."""
        if self._chart is None:
            raise InputError("nothing has been plotted yet; call plot()")
        self._chart.figure.savefig(plotfile)

    def _first_pass(self, run: RunRecord) -> RunRecord:
        """The structures and goals of a run, as they were then, under its first weights."""
        if run.x_pass1 is None:
            return run
        dose = self._case.physics.dose(run.x_pass1)
        dosed = {structure.name: structure.under(dose) for structure in run.structures}
        goals = tuple(dosed[row.structure].check(parse_goal(row.goal)) for row in run.goals)
        return replace(run, structures=tuple(dosed.values()), goals=goals)

    def _names(self, subset: Iterable[Label] | None) -> list[str] | None:
        keys = self._subset if subset is None else subset
        if keys is None:
            return None
        return [self._case.anatomy[key].name for key in ([keys] if isinstance(keys, str) else keys)]

    def _finish(self, show: bool, plotfile: FilePath | None) -> Figure:
        assert self._chart is not None
        if plotfile is not None:
            self.save(plotfile)
        if show:
            show_figure(self._chart.figure)
        return self._chart.figure
