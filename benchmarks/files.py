"""From a matRad file to a report: the full TG-119 C-shape, 663,065 voxels by 2,851 beamlets.

pyRadPlan needs an environment of its own (`pip install pyradplan==0.5.0 'pydantic<2.13' ipyopt`).
Set PYRADPLAN_PYTHON to its interpreter, to export the case and to run its optimiser. DCPLAN_TG119
names an export that is already made. `--quick` uses matRad's small photon sample instead.
"""

from __future__ import annotations

import contextlib
import io
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from benchmarks import harness
from planning import cli
from planning.readers import read_case

READ_RATIO, MEMORY_GB, REPORT_MB = 2, 4, 10
TG119 = [
    {"name": "OuterTarget", "dose": 50, "constraints": ["D95 >= 50 Gy", "D10 <= 55 Gy"]},
    {"name": "Core", "constraints": ["D10 <= 25 Gy"]},
    {"name": "BODY"},
]
SMALL = [{"name": "Target", "dose": 45, "constraints": ["D95 >= 43 Gy"]}, {"name": "Body"}]


def run_peer(action: str, file: Path) -> Path:
    """Have pyRadPlan write `file`."""
    harness.run_pyradplan("files_peer.py", action, file)
    return file


def case_file(quick: bool, scratch: Path) -> Path:
    """The matRad file to work on."""
    if quick:
        return harness.data_dir() / "matrad" / "photons_testData.mat"
    if "DCPLAN_TG119" in os.environ:
        return Path(os.environ["DCPLAN_TG119"])
    return run_peer("export", scratch / "tg119.mat")


def reading(file: Path) -> Iterator[list[object]]:
    """Ours is a whole case: resampled, prescribed and checked. The two take turns."""
    readers = (lambda: bool(scipy.io.loadmat(file)), lambda: bool(read_case(file)))
    rounds = [[harness.best_of(1, read)[0] for read in readers] for _ in range(5)]
    theirs, ours = np.min(rounds, axis=0)
    met = harness.verdict(ours <= READ_RATIO * theirs)
    yield [file.stat().st_size / 1e6, theirs, ours, ours / theirs, met]


def plan_command(*arguments: str) -> dict[str, Any]:
    """What `dcplan plan --json` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = cli.main(["plan", *arguments, "--json"])
    if status not in (0, 3):
        raise RuntimeError(f"dcplan plan ended with status {status}")
    return json.loads(out.getvalue())


def commands(
    file: Path, rx: Path, scratch: Path, plans: dict[str, tuple[np.ndarray, float]]
) -> Iterator[list[object]]:
    """One command for each prescription. Its weights and planning time go into `plans`."""
    for title, options in (("TG-119 goals", ["--rx", str(rx)]), ("stored objectives", [])):
        out = scratch / title
        run = harness.isolated(plan_command, str(file), *options, "--out", str(out))
        plans[f"dcplan: {title}"] = (np.load(out / "weights.npy"), run.value["seconds"])
        report = (out / "report.html").stat().st_size / 1e6
        has_dicom = any(out.glob("*.dcm"))
        met = has_dicom and run.peak_gb < MEMORY_GB and report < REPORT_MB
        yield [title, run.seconds, run.peak_gb, report, has_dicom, harness.verdict(met)]


def compare(file: Path, rx: Path, plans: dict[str, tuple[np.ndarray, float]], peer: Path) -> None:
    """Score every plan in the same way, on the goals and on the file's stored objective."""
    with_goals, as_stored = read_case(file, rx), read_case(file)
    if peer.exists():
        fractions = with_goals.physics.fractions  # pyRadPlan's weights are for the whole course.
        for title, values in np.load(peer).items():
            plans[f"pyRadPlan: {title}"] = (np.maximum(values[:-1], 0) / fractions, values[-1])
    else:
        print("\npyRadPlan's optimiser was not run: it needs PYRADPLAN_PYTHON and the full case.")
    rows = []
    for title, (weights, seconds) in plans.items():
        judged = with_goals.evaluate(weights)
        goals, quality = judged.goals, (judged.quality.conformity, judged.quality.homogeneity)
        achieved = [f"{goal.achieved:.2f} {harness.verdict(goal.met)}" for goal in goals]
        stored = f"{as_stored.evaluate(weights).objective:.5g}"
        rows.append([title, seconds, *achieved, stored, *quality])
    header = [
        "Plan",
        "Optimiser, s",
        *(f"{g.structure} {g.goal}" for g in goals),
        "Stored objective",
        "Conformity",
        "Homogeneity",
    ]
    harness.table("Beside pyRadPlan's optimiser", header, rows)


def main() -> None:
    """Run the parts that are asked for."""
    options = harness.arguments(__doc__, ("read", "plan", "peer"))
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        file, rx = case_file(options.quick, scratch), scratch / "goals.json"
        rx.write_text(json.dumps(SMALL if options.quick else TG119))
        plans: dict[str, tuple[np.ndarray, float]] = {}
        if "read" in options.parts:
            header = ["File, MB", "loadmat, s", "read_case, s", "Ratio", f"At most {READ_RATIO}"]
            harness.table("Reading", header, reading(file))
        if "plan" in options.parts:
            target = f"Under {MEMORY_GB} GB and {REPORT_MB} MB"
            header = ["Prescription", "Seconds", "Peak, GB", "Report, MB", "DICOM", target]
            harness.table("File to report and DICOM", header, commands(file, rx, scratch, plans))
        if "peer" in options.parts and "PYRADPLAN_PYTHON" in os.environ and not options.quick:
            run_peer("optimise", scratch / "peer.npz")
        if plans or (scratch / "peer.npz").exists():
            compare(file, rx, plans, scratch / "peer.npz")


if __name__ == "__main__":
    main()
