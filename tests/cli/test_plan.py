import pandas as pd
import pytest

from featcal.calibration.planning import plan
from featcal.cli.main import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_without_arguments_it_plans_for_a_distance_of_a_fifth(capsys):
    main(["plan"])
    assert plan(0.2).summary() in capsys.readouterr().out


def test_settings_reach_the_stored_table(tmp_path):
    settings = ["distance=0.1", "mean_difference=[0.1,0.2]", "n_observed=1e4", "alpha=0.01"]
    main(["plan", *settings, "output_dir=out"])
    expected = plan(0.1, mean_difference=[0.1, 0.2], n_observed=10_000, alpha=0.01).table
    stored = pd.read_csv(tmp_path / "out" / "plan.csv")
    pd.testing.assert_frame_equal(stored, expected, check_dtype=False)


def test_a_goal_out_of_reach_is_an_answer(capsys):
    main(["plan", "distance=0.05", "n_observed=100"])
    printed = capsys.readouterr().out
    assert "Not assured with 100 observed runs" in printed
    assert "<NA>" not in printed


def test_a_bad_distance_is_named(capsys):
    with pytest.raises(SystemExit) as stopped:
        main(["plan", "distance=20"])
    assert stopped.value.code
    assert "distance must be above 0 and at most 1" in capsys.readouterr().err
