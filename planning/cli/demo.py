"""`dcplan demo`: plan a generated phantom."""

from __future__ import annotations

import argparse

from planning.cli.plan import plan_and_report
from planning.cli.reply import Reply
from planning.dose_volume.options import PlanOptions
from planning.formats.containers.folder import OutputFolder
from planning.formats.patients.phantom import phantom


def run(arguments: argparse.Namespace) -> Reply:
    """Generate the phantom, plan it and write the results."""
    folder = OutputFolder.claim(arguments.out, arguments.overwrite)
    patient, prescription = phantom()
    return plan_and_report(patient, prescription, PlanOptions(), folder, patient.name)
