"""What docs/architecture.md promises to those who add a reader or a term."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import dcp as cp
from planning.cli import main
from planning.formats.patients import recognise
from planning.formats.patients.case_file import CaseFile
from planning.model.goals.terms import TERMS, Term
from planning.model.patient.influence import Influence
from planning.model.patient.record import Contour, Patient
from planning.outputs import load_plan

MATRIX = np.array([[1.0], [2.0], [0.5]])


def read_toy(path):
    if path.suffix != ".toy":
        return None
    contours = Contour("PTV", 1, np.array([0, 1])), Contour("Cord", 2, np.array([2]))
    return CaseFile(path, "toy", Patient(contours, Influence(MATRIX)))


@pytest.fixture
def extensions(monkeypatch):
    @dataclass(frozen=True)
    class WorstDeviation(Term, key="worst_deviation"):
        dose: float

        def value(self, doses, shares):
            return float(np.abs(doses - self.dose).max())

        def expression(self, doses, shares):
            return cp.max(cp.abs(doses - self.dose))

    monkeypatch.setattr(recognise, "READERS", (*recognise.READERS, read_toy))
    yield
    del TERMS["worst_deviation"]


def test_a_new_reader_and_a_new_term_reach_every_output(extensions, tmp_path):
    case, rx, out = tmp_path / "case.toy", tmp_path / "rx.json", tmp_path / "out"
    case.write_text("toy")
    term = {"type": "worst_deviation", "dose": "6000 cGy"}
    rx.write_text(json.dumps([{"name": "ptv", "dose": 60, "objective": [term]}]))
    assert main(["plan", str(case), "--rx", str(rx), "--out", str(out)]) == 0

    # The two voxels get x and 2 x, which are equally far from 60 at x = 40.
    plan = load_plan(out)
    assert (*plan.run.weights, plan.run.objective) == pytest.approx((40, 20), rel=1e-5)
    assert plan.to_case(MATRIX).evaluate([30]).objective == pytest.approx(30)
    assert "worst deviation" in (out / "report.html").read_text("utf-8")
