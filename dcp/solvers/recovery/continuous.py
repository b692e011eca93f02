"""The runs for a continuous program: one if its answer passes, or else those with a reason to help.

| What the failed answer shows | Remedy |
|---|---|
| a warm start led astray | restarted |
| a near miss | tightened, or unregularised if it stalled; then polished |
| data in units far from balanced ones | rescaled |
| an offset, a small objective or lopsided cones | recentred on that answer |
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dcp.solvers import status
from dcp.solvers.interface import Claim, Solver
from dcp.solvers.matrices import is_polyhedral, largest
from dcp.solvers.options import CHECK_TOLERANCE, MOST_TIGHTENING, tightening_factor
from dcp.solvers.recovery.polish import can_polish, polished
from dcp.solvers.recovery.recentring import recentred
from dcp.solvers.recovery.remedy import Remedy
from dcp.solvers.rewrites.balancing import SLIGHT, Units, balance, uniform_units
from dcp.solvers.rewrites.base import Chain
from dcp.solvers.rewrites.links import flattening
from dcp.solvers.rewrites.loose_rows import DropRows, loose_rows
from dcp.solvers.rewrites.scaling import Rescale
from dcp.solvers.runs import Runs
from dcp.solvers.verdict import Verdict

# A remedy is repeated only while it divides the error by this much, and at most this often.
_PROGRESS = 3.0
_MOST_ROUNDS = 3
# An interior-point run that converges at all does so in about this many iterations.
_USUAL_ITERATIONS = 50
_FINISHED = frozenset({Claim.SOLVED, Claim.INFEASIBLE, Claim.UNBOUNDED})
_POLISHED = "polished"


def solve_continuous(runs: Runs, first: Remedy) -> None:
    """Make the first run, and others for as long as its answer fails and a remedy is left."""
    if runs.presolve.has_long_chains:
        first = first.unregularised(runs.solver) or first
    if runs.attempt(first):
        return
    own, candidate = runs.attempts.verdicts[-1]
    others = [verdict for verdict, by in runs.attempts.verdicts if by is not candidate]
    if any(each.usable and each.badness <= own.badness for each in others):
        # Remedies did not carry another solver's nearer answer over the line.
        return
    remedies = _Remedies(runs)
    for remedy in remedies:
        if remedies.polish(remedy) if remedy.name == _POLISHED else runs.attempt(remedy):
            if remedy.name == "tightened" and runs.verdicts[-1].status == status.OPTIMAL:
                # The next re-solve will most likely need the same.
                candidate.settings = remedy.settings
            return


class _Remedies:
    """The runs worth making after the first, each chosen from the verdicts before it."""

    def __init__(self, runs: Runs) -> None:
        self._runs, self._program, self._solver = runs, runs.program, runs.solver
        self._plain, self._verdicts = Remedy("", runs.candidate.settings), runs.verdicts
        self._polished: Verdict | None = None

    def __iter__(self) -> Iterator[Remedy]:
        first, plain = self._verdicts[-1], self._plain
        would_differ = first.answer.warm_started or self._solver._learns_from_stalls
        if first.answer.claim not in _FINISHED and would_differ:
            yield Remedy("restarted", replace(plain.settings, warm_start=False))
            first = self._verdicts[-1]
        has_offset = first.residuals is not None and first.residuals.has_offset
        is_near = first.excess <= SLIGHT or is_polyhedral(self._program)
        if accuracy_comes_first := first.usable and is_near and not has_offset:
            yield from self._more_accurate(plain, first)
        if not has_offset and (rescaled := self._in_other_units()):
            yield from self._and_more_accurate(rescaled)
        for _ in range(_MOST_ROUNDS):
            guide = self._best if self._best.usable else self._verdicts[-1]
            if (remedy := recentred(self._runs, guide)) is None:
                break
            yield from self._and_more_accurate(remedy)
            if guide.usable and not _has_progressed(guide, self._best):
                break
        if not accuracy_comes_first:
            yield from self._more_accurate(plain, first)

    def polish(self, remedy: Remedy) -> bool:
        """Polish the best answer so far. The result is recorded only if it passes."""
        points = [each for each in self._verdicts if each.suggests_active_set]
        guide = min(points, key=lambda each: each.excess, default=None)
        if guide is None or guide is self._polished:
            return False
        self._polished, answer = guide, guide.answer
        assert answer.x is not None
        assert answer.y is not None
        if (pair := polished(self._program, answer.x, answer.y)) is None:
            return False
        answer = replace(answer, claim=Claim.SOLVED, x=pair[0], y=pair[1], dual_x=None)
        verdict = self._runs.judge_point(answer, self._plain)
        return verdict.proven and self._runs.record(verdict, remedy)

    @property
    def _best(self) -> Verdict:
        return min(self._verdicts, key=lambda each: (not each.usable, each.excess))

    def _and_more_accurate(self, remedy: Remedy) -> Iterator[Remedy]:
        yield remedy
        last = self._verdicts[-1]
        if last is self._best and last.usable and last.excess <= MOST_TIGHTENING:
            settings = replace(remedy.settings, warm_start=self._plain.settings.warm_start)
            yield from self._more_accurate(remedy._replace(settings=settings), last)

    def _more_accurate(self, remedy: Remedy, last: Verdict) -> Iterator[Remedy]:
        """Ask for more accuracy on the same form of the program, and then polish."""
        solver = self._solver
        if last.answer.claim in _FINISHED:
            # A first-order method goes on from where it stopped, so a further round costs little.
            for _ in range(_MOST_ROUNDS if solver.default_tolerance >= CHECK_TOLERANCE else 1):
                yield (remedy := remedy.tightened(solver, tightening_factor(last.excess)))
                before, last = last, self._verdicts[-1]
                if last.answer.claim not in _FINISHED or not _has_progressed(before, last):
                    break
        is_regularised_too_much = last.answer.claim not in _FINISHED or (
            is_polyhedral(self._program) and not _is_exact(last)
        )
        if can_polish(self._program) and not solver.takes_links:
            yield remedy._replace(name=_POLISHED)
        if is_regularised_too_much and (unregularised := remedy.unregularised(solver)):
            if self._runs.presolve.has_long_chains:
                # Such a program was run without regularisation in the first place.
                yield remedy.also("regularised", remedy.settings)
            else:
                settings = unregularised.settings
                most = settings.max_iters or max(
                    2 * (last.answer.iterations or 0), _USUAL_ITERATIONS
                )
                yield unregularised._replace(settings=replace(settings, max_iters=most))
            if can_polish(self._program):
                yield remedy._replace(name=_POLISHED)

    def _in_other_units(self) -> Remedy | None:
        """In balanced units if those are far from the given ones, or else in the given ones."""
        if (used := self._runs.presolve.units) is not None:
            if not is_polyhedral(self._program):
                return None
            given = Units(1 / used.rows, 1 / used.columns, 1 / used.cost)
            return self._plain.rewritten("unscaled", [Rescale(given)])
        steps = flattening(self._program, self._solver)
        program, drops_rows = Chain(steps).apply(self._program), False
        if program.links:
            # The matrices stay as they are, so all variables keep one unit.
            data = self._runs.check.magnitudes
            distances = data.constants / data.row_units
            loose = loose_rows(program, distances)
            steps, drops_rows = [DropRows(loose)], bool(loose.any())
            units = uniform_units(steps[0].apply(program), largest(distances[~loose]) or 1.0)
        else:
            units = balance(program)
        if drops_rows or units.largest_change > SLIGHT:
            return self._plain.rewritten("rescaled", [*steps, Rescale(units)])
        return None


def _has_progressed(before: Verdict, after: Verdict) -> bool:
    return after.excess * _PROGRESS < before.excess


def _is_exact(verdict: Verdict) -> bool:
    """Whether an answer is as accurate as solvers aim for, so that it failed for another reason."""
    found = verdict.residuals
    if found is None or found.dual is None or found.gap is None:
        return False
    return max(found.primal, found.distance, found.dual, found.gap) <= Solver.default_tolerance
