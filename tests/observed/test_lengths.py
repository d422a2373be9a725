import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from featcal.core.errors import InputError
from featcal.observed import load_observed

WAITS = [[1.5, 0.25, 4.0], [], [2.5], [0.75, 3.25, 1.0, 6.5]]


def lists(runs):
    return [[list(part) for part in run] if np.ndim(run[:1]) > 1 else list(run) for run in runs]


@settings(max_examples=25)
@given(st.lists(st.lists(st.floats(0.5, 9), max_size=6), min_size=1, max_size=5))
def test_long_form_keeps_each_runs_length(runs):
    runs = [[1.5, 2.5, 0.5], *runs]
    frame = pd.DataFrame({"day": range(len(runs)), "wait": runs}).explode("wait")
    assert lists(load_observed(frame, run_column="day").runs) == runs


def test_every_form_of_unequal_runs(forms, write, tmp_path):
    long = pd.DataFrame({"run": range(4), "wait": WAITS}).explode("wait").astype(float)
    for source in forms(long, index=False):
        assert lists(load_observed(source).runs) == WAITS
    padded = pd.DataFrame(map(pd.Series, WAITS), index=list("abcd"), dtype=float).add_prefix("w")
    for frame, layout in ((padded, "wide"), (padded.T, "columns")):
        for source in forms(frame):
            assert lists(load_observed(source, layout=layout, unequal=True).runs) == WAITS
    assert lists(load_observed(write(pd.DataFrame({"w": WAITS}).to_parquet())).runs) == WAITS
    for day, waits in enumerate(WAITS):
        write(pd.DataFrame({"wait": waits}).to_csv(index=False), f"day{day}.csv")
    observed = load_observed(tmp_path / "day*.csv", layout="files")
    assert lists(observed.runs) == WAITS
    assert "day1.csv has no values" in observed.warnings[0]
    assert observed.notes[-1] == "Read 4 runs of 0 to 4 values."


def test_ragged_rows_must_be_said_to_be_runs(write):
    path = write("1.5,0.25,4\n2.5\n0.75,3.25,1,6.5\n")
    with pytest.raises(InputError, match="unequal=true"):
        load_observed(path)
    assert lists(load_observed(path, unequal=True).runs) == [run for run in WAITS if run]
    with pytest.raises(InputError, match="line 2, column 2: the value is missing"):
        load_observed(write("1.5,0.25,4\n2.5,,3\n"), unequal=True)


def test_channels_transforms_and_a_choice_of_runs():
    frame = pd.DataFrame({"run": [1, 1, 1, 2, 3, 3, 3], "customer": [1, 2, 3, 1, 1, 2, 3]})
    frame = frame.assign(wait=[1, 2, 4, 8, 3, 9, 4], work=[5, 3, 2, 7, 1, 1, 6])
    observed = load_observed(frame, layout="long", transform="differences")
    assert observed.names == ["wait", "work"]
    assert [run.tolist() for run in observed.runs] == [
        [[1, 2], [-2, -1]],
        [[], []],
        [[6, -5], [0, 5]],
    ]
    assert load_observed(frame, layout="long", every=2).runs.shape == (2, 2, 3)
    melted = frame.melt(["run", "customer"])[:-1]
    assert [list(part) for part in load_observed(melted).runs[2]] == [[3, 9, 4], [1, 1]]
    with pytest.raises(InputError, match=r"realism needs runs of one length, .* 0 to 2 values"):
        observed.array("realism")


def test_a_hole_in_a_grid_gets_a_warning_and_an_early_end_does_not():
    run, step = np.indices((3, 8)).reshape(2, -1)
    frame = pd.DataFrame({"run": run, "step": step, "value": np.sin(np.arange(24))})
    assert load_observed(frame[:-2]).warnings == []
    assert "not sampled at the same times" in load_observed(frame.drop(index=11)).warnings[0]


@pytest.mark.parametrize("footer", ["Total,8.25,9,8.5", "Mean,2.0625,3,4.25"])
def test_totals_below_runs_of_unequal_length_are_no_run(write, footer):
    path = write(f"name,a,b,c\nx,1.5,2.5,\ny,3.5,4.5,5.5\nz,2.25\nw,1,2,3\n{footer}\n")
    assert [len(run) for run in load_observed(path, unequal=True).runs] == [2, 3, 1, 3]
