import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

from planning.cli import main
from tests.planning.dose_volume.cases import blocks, dose_at, small_case


@pytest.fixture
def case():
    return small_case(target=["D90 >= 55 Gy"], organ=["D40 <= 20 Gy"])


@pytest.fixture
def command(case, tmp_path):
    np.save(tmp_path / "dose_matrix.npy", case.physics.dose_matrix)
    np.save(tmp_path / "voxel_labels.npy", case.physics.voxel_labels)
    (tmp_path / "prescription.yaml").write_text(yaml.safe_dump(case.prescription.to_records()))
    return ["plan", str(tmp_path), "--out", str(tmp_path / "out")]


def edit(folder, old, new):
    file = folder / "prescription.yaml"
    file.write_text(file.read_text().replace(old, new))


def test_json_describes_the_saved_weights(case, command, tmp_path, capfd):
    assert main([*command, "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    weights = np.load(tmp_path / "out" / "weights.npy")
    assert result["status"] == "met" and result["seconds"] > 0
    assert result["goals"][1]["achieved"] == pytest.approx(dose_at(blocks(case)[1] @ weights, 40))
    assert (tmp_path / "out" / "dvh.png").exists()


@pytest.mark.parametrize(("flags", "has_plan"), [([], True), (["--no-slack"], False)])
def test_a_missed_goal_is_status_3(command, tmp_path, capfd, flags, has_plan):
    edit(tmp_path, "D40 <= 20 Gy", "Dmax <= 1 Gy")
    assert main(command + flags) == 3
    assert "Proven impossible" in capfd.readouterr().out
    assert (tmp_path / "out" / "weights.npy").exists() == has_plan


@pytest.mark.parametrize(
    "spoil",
    [
        lambda folder: (folder / "dose_matrix.npy").unlink(),
        lambda folder: np.save(folder / "voxel_labels.npy", [1, 2, 3]),
        lambda folder: np.save(folder / "dose_matrix.npy", np.full((45, 8), np.nan)),
        lambda folder: np.save(folder / "dose_matrix.npy", -np.ones((45, 8))),
        lambda folder: edit(folder, "label: 2", "label: 9"),
        lambda folder: edit(folder, "D40 <= 20 Gy", "D40 about 20"),
        lambda folder: ["--passes", "0"],
        lambda folder: ["--passes", "two"],
        lambda folder: ["--solver", "abacus"],
        lambda folder: ["--max-weight", "-1"],
    ],
)
def test_bad_input_is_one_line_and_status_2(command, tmp_path, capfd, spoil):
    assert main([*command, "--json", *(spoil(tmp_path) or [])]) == 2
    printed = capfd.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_an_interrupt_leaves_nothing_behind(command, tmp_path, capfd, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("planning.dose_volume.planner.plan", interrupt)
    assert main(command) == 130
    assert capfd.readouterr().err == "dcplan: interrupted\n"
    assert not (tmp_path / "out").exists()


def test_the_demo_meets_its_goals(tmp_path):
    arguments = [sys.executable, "-m", "planning.cli", "demo", "--json", "--out", "demo"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    goals = json.loads(done.stdout)["goals"]
    assert goals and all(goal["met"] for goal in goals)
    assert np.load(tmp_path / "demo" / "weights.npy").ndim == 1
