"""Progress when standard error is not a terminal."""

import time

from planning import progress


def test_a_log_gets_the_stage_and_a_silent_solver_does_not_silence_it(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_PAUSE", 0.02)
    shown = ""
    with progress.ProgressDisplay() as display:
        display.stage("Pass 1")
        display.update("iteration 7")
        for _ in range(500):
            if "Pass 1, iteration 7" in (shown := shown + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "s] Pass 1\n" in shown and "s] Pass 1, iteration 7\n" in shown
