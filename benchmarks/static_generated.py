"""Static planning of generated cases: sections 2.8.1 and 2.8.2, and ten times the voxels."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks.harness import arguments, isolated, table, verdict
from benchmarks.static_cases import head_and_neck, prostate
from benchmarks.static_peer import PEERS, floor_seconds, peer_first_pass
from planning.dose_volume.dose_model import modelled_rows
from planning.static import Case, D, Gy, RunRecord

HOT_SPOT = D(20) <= 70 * Gy
COVERAGE = D(98) >= 66 * Gy
CORD = D(20) <= 20 * Gy


def planned(case: Case, **options: Any) -> RunRecord:
    return case.plan(warm_start=False, **options)[1]


def experiments(case: Case) -> Iterator[list[Any]]:
    """Each claim of section 2.8.1, and whether it holds here."""
    ptv, cord = case.anatomy["PTV"], case.anatomy["Spinal cord"]

    def row(name: str, run: RunRecord, seen: str, holds: bool) -> list[Any]:
        return [name, seen, run.objective or "", run.seconds, verdict(holds)]

    free = planned(case)
    hot, organs = ptv.dvh.dose_at(20), _organ_dose(free)
    yield row("no goals", free, f"PTV D20 is {hot:.2f} Gy", hot > 70)

    ptv.constraints = HOT_SPOT
    first = planned(case, passes=1, use_slack=False)
    margin, change = first.goals[0].margin or 0, _organ_dose(first) - organs
    seen = f"margin {margin:.2f} Gy; the organs' means move {change:+.2f} Gy on average"
    yield row(f"{HOT_SPOT}, one pass", first, seen, margin > 0.05 and change < 1.5)

    second = planned(case, passes=2, use_slack=False)
    left = second.goals[0].margin or 0
    better = second.all_met and (second.objective or 0) < (first.objective or 0)
    seen = f"margin {left:z.3f} Gy (asked: under a fifth of the first)"
    yield row("two passes", second, seen, better and left < margin / 5)

    final = planned(case)
    left = final.goals[0].margin or 0
    yield row("default passes", final, f"margin {left:z.3f} Gy", final.all_met and left < 0.01)

    ptv.constraints = COVERAGE.with_priority(2)
    alone = planned(case, passes=1, use_slack=False)
    yield row(f"{COVERAGE}", alone, f"margin {alone.goals[0].margin:.2f} Gy", alone.all_met)

    cord.constraints = CORD
    both = planned(case, passes=1, use_slack=False)
    yield row(f"and cord {CORD}, no slack", both, both.status, not both.feasible)

    relaxed = planned(case, passes=1)
    seen = f"PTV D98 is {ptv.dvh.dose_at(98):.2f} Gy, cord D20 {cord.dvh.dose_at(20):.2f} Gy"
    holds = cord.satisfies(CORD) and 60 < ptv.dvh.dose_at(98) < 66
    yield row("slack, the cord first", relaxed, seen, holds)

    further = planned(case)
    seen = f"PTV D98 is {ptv.dvh.dose_at(98):.2f} Gy after {len(further.passes)} passes"
    yield row("further passes", further, seen, further.passes[-1].miss <= relaxed.passes[0].miss)
    case.clear_constraints()
    case.history.runs.clear()


def _organ_dose(run: RunRecord) -> float:
    return statistics.mean(each.dvh.mean for each in run.structures if not each.is_target)


def against_peers(case: Case) -> Iterator[list[Any]]:
    """One first pass for each experiment. A peer is stopped once another has beaten it."""
    import cvxpy

    peers = [name for name, how in PEERS.items() if how["solver"] in cvxpy.installed_solvers()]
    for goals in [], [HOT_SPOT], [COVERAGE]:
        case.anatomy["PTV"].constraints = goals
        run = planned(case, passes=1)
        case.history.runs.clear()
        fastest, seconds = "none finished", 22 * run.seconds
        for name in peers:
            try:
                peer = isolated(peer_first_pass, case, name, cut_off=seconds)
            except RuntimeError:
                continue
            if not peer.cut_off and math.isclose(peer.value, run.objective or 0, rel_tol=1e-4):
                fastest, seconds = name, peer.seconds
        ratio, more = seconds / run.seconds, "over " * (fastest not in peers)
        timing = [run.seconds, floor_seconds(case, run), fastest, f"{more}{seconds:.1f}"]
        yield [goals[0] if goals else "none", *timing, f"{more}{ratio:.1f}", verdict(ratio >= 20)]


def _sized(case: Case, passes: int | None) -> list[Any]:
    """Plan in a fresh process, so that the peak is that of holding the case and planning it."""
    ours = isolated(_planned_alone, case, passes)
    run, matrix = ours.value, case.physics.matrix
    size = (
        f"{matrix.shape[0]:,} by {matrix.shape[1]:,}, {matrix.size / math.prod(matrix.shape):.1%}"
    )
    rows = f"{len(modelled_rows(case.regions())):,}"
    return [
        size,
        rows,
        run.status,
        len(run.passes),
        run.seconds,
        floor_seconds(case, run),
        ours.peak_gb,
    ]


def _planned_alone(case: Case, passes: int | None) -> RunRecord:
    return planned(case, passes=passes)


def growth(voxels: int) -> Iterator[list[Any]]:
    for count in voxels // 10, voxels:
        case = head_and_neck(count)
        case.anatomy["PTV"].constraints = HOT_SPOT
        yield _sized(case, passes=1)


def main() -> None:
    options = arguments(__doc__, ["behaviour", "peers", "growth", "prostate"])
    voxels = 27_000 if options.quick else 270_000
    sized = ["matrix", "rows modelled", "status", "passes", "s", "floor s", "GB"]
    if {"behaviour", "peers"} & set(options.parts):
        case = head_and_neck(voxels)
    if "behaviour" in options.parts:
        header = ["experiment", "seen", "objective", "s", "as described"]
        table(f"Head and neck, {voxels:,} voxels by 360 apertures", header, experiments(case))
    if "peers" in options.parts:
        header = ["PTV goal", "s", "floor s", "fastest CVXPY peer", "peer s", "ratio", "20 times"]
        table("Head and neck, first pass", header, against_peers(case))
    if "growth" in options.parts:
        table("Ten times the voxels, first pass", sized, growth(voxels))
    if "prostate" in options.parts:
        row = _sized(prostate(7_445, 1_000) if options.quick else prostate(), passes=None)
        met = verdict(row[2] == "met" and row[-1] < 8)
        title = "Prostate with table 2.1 (the dissertation's own case took 427 s on a GPU)"
        table(title, [*sized, "goals met, 8 GB"], [[*row, met]])


if __name__ == "__main__":
    main()
