from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planning.adaptive import example_case
from planning.outputs import load_plan, write_adaptive_results, write_comparison
from tests.planning.report.cases import FORMULA, SCRIPT

# Written by the release that introduced the version. Never write it again.
VERSION_1 = Path(__file__).parents[1] / "samples" / "adaptive_v1.dcplan"


def untreated_run():
    """With no beams the target's health rises from 1 by 0.05 a session, past its last bounds."""
    return example_case(angles=2, bundles=3, sessions=8).evaluate(np.zeros((8, 6)))


@pytest.fixture(scope="module")
def run():
    return untreated_run()


def test_the_folder_holds_the_beams_the_tables_and_the_whole_plan(tmp_path, run):
    write_adaptive_results(tmp_path, run)
    assert np.load(tmp_path / "weights.npy").shape == (8, 6)
    np.testing.assert_equal(asdict(load_plan(tmp_path)), asdict(run))
    target = pd.read_csv(tmp_path / "trajectories.csv").query("structure == 'PTV'")
    np.testing.assert_allclose(target.health, 1 + 0.05 * target.session)
    assert target.health_lower.isna().all()
    missed = pd.read_csv(tmp_path / "goal_table.csv").query("not met")
    assert missed[["structure", "session", "miss"]].to_numpy().tolist() == [["PTV", 8, 1.35]]


def test_the_report_marks_each_session_that_misses_its_bound(tmp_path, run, open_page):
    page = open_page(write_adaptive_results(tmp_path, run)[0])
    verdict = page.locator("main > *").first.inner_text()
    assert verdict.startswith(f"✗ 1 of {len(run.goals)} bounds missed.")
    assert "by 1.35 in session 8" in verdict
    assert page.locator("#trajectories .chart").count() == 2 * len(run.names)
    titles = page.locator("#trajectories .marker title").all_text_contents()
    assert [title for title in titles if "past its bound" in title] == [
        "Session 7: 1.35, past its bound by 1.30",
        "Session 8: 1.4, past its bound by 1.35",
    ]


def test_names_stay_text(tmp_path, run, open_page):
    goals = tuple(replace(check, structure=SCRIPT) for check in run.goals)
    hostile = replace(run, names=(SCRIPT, FORMULA, *run.names[2:]), goals=goals)
    page = open_page(write_adaptive_results(tmp_path, hostile, source=SCRIPT)[0])
    assert page.locator("#goals tbody th").all_inner_texts() == [SCRIPT] * len(goals)
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)
    assert pd.read_csv(tmp_path / "trajectories.csv").structure[1] == "'=1+1"


def test_two_courses_of_different_lengths_are_compared(tmp_path, run, open_page):
    longer = example_case(angles=2, bundles=3, sessions=12).evaluate(np.zeros((12, 6)))
    page = open_page(write_comparison(tmp_path, run, longer)[0])
    assert page.locator(".verdict").count() == 2
    assert page.get_by_label("Dose of PTV").locator(".marker").count() == 8 + 12
    missed = pd.read_csv(tmp_path / "goal_table.csv").query("not a_met")
    assert missed[["a_miss", "b_miss"]].to_numpy().tolist() == [[1.35, 1.55]]


def test_version_1_still_opens():
    saved = load_plan(VERSION_1)
    np.testing.assert_allclose(saved.health[:, 0], 1 + 0.05 * np.arange(9))
    assert [(check.structure, check.session) for check in saved.misses] == [("PTV", 8)]
