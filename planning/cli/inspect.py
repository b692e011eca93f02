"""`dcplan inspect`: the structures and sizes of a case, and the memory that planning it needs."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

from planning.cli.reply import Reply
from planning.memory import size_text
from planning.model.values import shape_text
from planning.progress import format_table, printable
from planning.report.survey import survey

_AGREEMENT = 1e-5  # Single precision, with room for long sums.


def run(arguments: argparse.Namespace) -> Reply:
    """Describe the case."""
    found = survey(arguments.case, arguments.rx, arguments.skip_absent)
    if not arguments.json:
        print("\n".join(printable(f"{title:<13}{text}") for title, text in _facts(found)))
        if found["structures"]:
            header = ("Structure", "Role", "Voxels", "cc", "Dose", "Objective", "Goals")
            print(f"\n{format_table(header, map(_row, found['structures']), right=(2, 3, 4))}")
        remarks = [f"Note: {note}" for note in found["notes"]]
        remarks += [f"Not ready to plan: {obstacle}" for obstacle in found["obstacles"]]
        if remarks:
            print("", *map(printable, remarks), sep="\n")
    return Reply(document=found)


def _facts(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Case", f"{found['case']} ({found['format']})"
    if found["voxels"] is None:
        yield "Dose matrix", "none"
    else:
        beams = f" in {found['beams']} beams" if found["beams"] else ""
        shape = f"{found['voxels']:,} voxels by {found['beamlets']:,} beamlets{beams}"
        content = f"{found['nonzeros']:,} non-zeros, {size_text(found['matrix_bytes'])}"
        yield "Dose matrix", f"{shape}; {content}"
    if found["grid"]:
        spacing = " by ".join(f"{step:.4g}" for step in found["spacing_mm"])
        ct = ", with a CT" if found["has_ct"] else ""
        yield "Grid", f"{shape_text(found['grid'])} voxels of {spacing} mm{ct}"
    yield "Fractions", str(found["fractions"])
    if (error := found["stored_dose_error"]) is not None:
        outcome = "reproduce" if error < _AGREEMENT else "do NOT reproduce"
        yield "Stored plan", f"its weights {outcome} its dose (to {error:.1g} of the maximum)"
    if found["memory_bytes"] is not None:
        yield "Memory", f"about {size_text(found['memory_bytes'])} to plan"


def _row(structure: dict[str, Any]) -> list[str]:
    return [
        structure["name"],
        {True: "target", False: "organ", None: ""}[structure["is_target"]],
        f"{structure['voxels']:,}",
        "" if structure["cc"] is None else f"{structure['cc']:,.1f}",
        "" if structure["dose"] is None else f"{structure['dose']:g} Gy",
        ", ".join(structure["objective"]),
        "; ".join(structure["goals"]),
    ]
