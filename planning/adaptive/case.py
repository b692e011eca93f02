"""A case, and the ways to plan it."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planning.adaptive import casefile
from planning.adaptive.anatomy import Anatomy, Structure
from planning.adaptive.assembly import Schedule, assemble, session_tables
from planning.adaptive.physics import Physics
from planning.adaptive.prescription import Prescription
from planning.course import mpc
from planning.course.admm import plan_by_admm
from planning.course.course import Array, Course
from planning.course.descent import Outcome, Start, check_solver
from planning.course.hybrid import plan_hybrid
from planning.course.initial import initial_plan
from planning.course.judging import judge
from planning.course.options import SILENT, Options
from planning.course.parallel import workers
from planning.course.record import RunRecord
from planning.course.response import mapped_health
from planning.course.sequential import plan_sequentially
from planning.course.voxels import Voxels
from planning.errors import InputError
from planning.formats.containers.limits import FilePath
from planning.model.names import suggest
from planning.model.values import finite_array, whole_number
from planning.progress import Progress, ProgressDisplay

_ADARAD_VERBOSE = ("ccp_verbose", "admm_verbose", "mpc_verbose")


class Case:
    """A patient's anatomy, the physics of the beams, and a prescription. Edit any, and plan again.

    Attributes:
        current_plan: the result of the latest `plan`.
        saved_plans: those kept by `save_plan`, by name.
    """

    def __init__(
        self,
        path: FilePath | None = None,
        anatomy: Anatomy | None = None,
        physics: Physics | None = None,
        prescription: Prescription | None = None,
    ) -> None:
        self.anatomy, self.physics, self.prescription = Anatomy(), Physics(), Prescription()
        self.current_plan: RunRecord | None = None
        self.saved_plans: dict[str, RunRecord] = {}
        self._restart: Start | None = None
        if path is not None:
            self.import_file(path)
        self.anatomy = self.anatomy if anatomy is None else anatomy
        self.physics = self.physics if physics is None else physics
        self.prescription = self.prescription if prescription is None else prescription

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any], dose_matrix: Any = None) -> Case:
        """A case from the keys of a case file. Arrays may stand in place of paths."""
        return cls(None, *casefile.read_case(mapping, Path(), dose_matrix))

    def import_file(self, path: FilePath, dose_matrix: Any = None) -> None:
        """Load a case file. `dose_matrix`, an array or a path, replaces the one that it names."""
        self.anatomy, self.physics, self.prescription = casefile.read_case_file(path, dose_matrix)
        self._restart = None

    @property
    def structures(self) -> list[Structure]:
        """The anatomy's structures."""
        return self.anatomy.structures

    def plan(
        self,
        use_admm: bool = False,
        use_mpc: bool = False,
        use_slack: bool | None = None,
        slack_weight: float | None = None,
        *,
        d_init: ArrayLike | None = None,
        auto_init: bool | None = None,
        warm_start: bool = True,
        T_recov: int | None = None,
        health_map: Any = None,
        executor: Any = None,
        verbose: bool = False,
        **options: Any,
    ) -> tuple[str, RunRecord]:
        """Plan the course, and return the status and the record.

        Args:
            use_admm: the same as `method="admm"`.
            use_mpc: plan again before each session, on a patient who follows `health_map`.
            use_slack: if false, `slack_weight` is ignored.
            slack_weight: `lambda` in (3.9), the price at which a target's bound may be missed.
                Without it, a bound is missed only if no plan is found that meets it.
            d_init: the doses to start from, sessions by structures.
            auto_init: start from `initial_plan`, as ADMM does unless this is false.
            warm_start: otherwise start from the last plan, if there is one of this size.
            T_recov: replaces the prescription's for this run.
            health_map: a `HealthNoise`, or `f(health, dose, t)` giving the health that really
                follows when the model predicts `health`.
            executor: where ADMM's beam subproblems run: any `concurrent.futures` executor, or a
                Dask client.
            verbose: show progress on standard error.
            **options: `method` ("auto", "ccp" or "admm"), `solver`, `solver_options`, `max_iter`,
                `ccp_eps` for (3.10); for ADMM `rho`, `eps_abs`, `eps_rel` and `ccp_max_iter`; for
                MPC `violation_weight`, which is `eta`; for dose-volume goals `fluence_maps`.
        """
        began = time.perf_counter()
        verbose = any([verbose, *(options.pop(name, False) for name in _ADARAD_VERBOSE)])
        options |= {"use_admm": use_admm, "use_slack": use_slack, "slack_weight": slack_weight}
        settings = Options.from_keywords(options)
        course, voxels = self._assembled(T_recov)
        health_map = self._own_health_map() if health_map is None else health_map
        if voxels is not None and (use_mpc or settings.method == "admm"):
            raise _needs_hybrid("MPC" if use_mpc else "ADMM")
        check_solver(settings, voxels is None and bool(course.beta[:, ~course.is_target].any()))

        with _display(verbose, f"Planning {course.shape[0]} sessions") as progress:
            start = self._start(course, settings, d_init, auto_init, warm_start and not use_mpc)
            if use_mpc:
                controller = mpc.Controller(course, settings, start)
                record = mpc.simulate(controller, health_map, progress, executor)
            else:
                outcome = _solve(course, voxels, settings, start, progress, executor)
                method = settings.method if voxels is None else "hybrid"
                record = _judged(course, voxels, outcome, method, settings, began, health_map)
                self._restart = outcome.restart
            progress.note(f"Planned in {record.solver_stats.num_iters} iterations")
        self.current_plan = record
        return record.status, record

    def initial_plan(self, **options: Any) -> RunRecord:
        """The quick plan of (3.13) and (3.14), for tuning weights. Takes the options of `plan`."""
        began, settings = time.perf_counter(), Options.from_keywords(options)
        course, voxels = self._assembled()
        return _judged(course, voxels, initial_plan(course, settings), "initial", settings, began)

    def evaluate(self, beams: ArrayLike, health_map: Any = None) -> RunRecord:
        """Judge given beams, sessions by beams, on a patient who follows `health_map`."""
        began = time.perf_counter()
        course, voxels = self._assembled()
        beams = _table(beams, "beams", (course.shape[0], len(course.deliveries[0].lower)))
        outcome = Outcome(beams, np.zeros(course.shape), "none", Start(course.doses(beams)))
        health_map = self._own_health_map() if health_map is None else health_map
        return _judged(course, voxels, outcome, "given", Options(), began, health_map)

    def simulate(
        self, health_maps: Iterable[Any], *, executor: Any = None, **options: Any
    ) -> list[RunRecord]:
        """Run MPC once for each health map, on `executor`. Takes the options of `plan`."""
        controller = mpc.Controller(self._course_for_mpc(), Options.from_keywords(options))
        with workers(executor, controller) as run:
            return run(mpc.simulate, list(health_maps))

    def health_prognosis(self, T: int | None = None) -> Array:
        """Health without treatment, at the start and after each of `T` sessions."""
        schedule = Schedule.of(self.prescription)
        count = len(schedule) if T is None else whole_number(T, "T", least=0)
        recovery = max(count, len(schedule)) - schedule.treatment
        gamma = session_tables(self.anatomy, replace(self.prescription, T_recov=recovery))["gamma"]
        start = [structure.health_init for structure in self.anatomy]
        return np.cumsum(np.vstack([start, gamma[:count]]), axis=0)

    def save_plan(self, name: str, plan: RunRecord | None = None) -> None:
        """Keep `plan`, by default the current one, for plots to compare with."""
        if (plan := plan or self.current_plan) is None:
            raise InputError("There is no plan to save yet. Call plan() first.")
        self.saved_plans[name] = plan

    def get_plan(self, name: str) -> RunRecord:
        """A saved plan."""
        if name not in self.saved_plans:
            raise KeyError(f"no plan is saved as {name!r}; {suggest(name, self.saved_plans)}")
        return self.saved_plans[name]

    def delete_plan(self, name: str) -> None:
        """Forget a saved plan."""
        self.get_plan(name)
        del self.saved_plans[name]

    def _assembled(self, recovery: int | None = None) -> tuple[Course, Voxels | None]:
        """The course, and its voxels if there are goals on them."""
        prescription, matrix = self.prescription, self.physics.dose_matrix
        if recovery is not None:
            prescription = replace(prescription, T_recov=recovery)
        voxels = Voxels.of(self.anatomy, self.physics, prescription)
        if matrix is None and voxels is not None:
            matrix = voxels.mean_matrices()
        course = assemble(self.anatomy, self.physics, prescription, matrix)
        if voxels is None or not voxels.goals:
            return course, None
        voxels.check_beams(len(course.deliveries[0].lower))
        return course, voxels

    def _course_for_mpc(self) -> Course:
        course, voxels = self._assembled()
        if voxels is not None:
            raise _needs_hybrid("MPC")
        return course

    def _own_health_map(self) -> list[Any] | None:
        maps = [structure.health_map for structure in self.anatomy]
        return maps if any(maps) else None

    def _start(
        self, course: Course, options: Options, doses: Any, auto_init: bool | None, warm: bool
    ) -> Start | None:
        if doses is not None:
            return Start(_table(doses, "d_init", course.shape))
        if auto_init:
            return initial_plan(course, options).restart
        last, beams = self._restart, len(course.deliveries[0].lower)
        if warm and last is not None and last.doses.shape == course.shape:
            same_beams = last.labels is not None and len(last.labels[0]) == beams
            return last if same_beams else replace(last, labels=None)
        return None if auto_init is None else Start(np.zeros(course.shape))


def _solve(
    course: Course,
    voxels: Voxels | None,
    options: Options,
    start: Start | None,
    progress: Progress,
    executor: Any,
) -> Outcome:
    if options.method == "admm":
        return plan_by_admm(course, options, start, progress, executor=executor)
    start = start or Start(np.zeros(course.shape))
    if voxels is not None:
        return plan_hybrid(course, voxels, options, start, progress)
    return plan_sequentially(course, options, start, progress)


def _judged(
    course: Course,
    voxels: Voxels | None,
    outcome: Outcome,
    method: str,
    options: Options,
    began: float,
    health_map: Any = None,
) -> RunRecord:
    health = None
    if health_map is not None:
        health = mapped_health(course, health_map, course.doses(outcome.beams))
        note = "The beams were fixed in advance; health is what the health map made of them."
        outcome = replace(outcome, optimality="none", notes=[*outcome.notes, note])
    checks = () if voxels is None else voxels.checks(outcome.beams)
    return judge(course, outcome, method, options, time.perf_counter() - began, health, checks)


def _table(value: Any, name: str, shape: tuple[int, int]) -> Array:
    array = finite_array(value, name)
    if array.shape != shape:
        raise InputError(f"{name}: has shape {array.shape}, but needs {shape}: a row per session.")
    if array.min() < -1e-6:
        raise InputError(f"{name}: {array.min():g} is negative. It must be zero or more.")
    return array.clip(0)


def _needs_hybrid(method: str) -> InputError:
    return InputError(
        f"{method} cannot take dose-volume goals. Plan with method auto or ccp and without MPC, "
        "or remove course_goals and session_goals."
    )


@contextmanager
def _display(verbose: bool, title: str) -> Iterator[Progress]:
    if not verbose:
        yield SILENT
        return
    with ProgressDisplay() as display:
        display.note(title)
        display.stage(title)
        yield display
