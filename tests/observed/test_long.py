import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import load_observed

RUNS = np.random.default_rng(0).normal(size=(3, 12))
LONG = pd.DataFrame(
    {"run": np.repeat([10, 2, 7], 12), "time": np.tile(range(12), 3), "value": RUNS.ravel()}
)
DAYS = pd.Timestamp("2024-01-25") + pd.to_timedelta(LONG.time, "D")


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.sort_values("time", ascending=False, kind="stable"),
        LONG.rename(columns={"run": "Replication", "time": "STEP", "value": "queue length"}),
        LONG[["value", "time", "run"]].assign(remark="checked", other=1.5),
        LONG.drop(columns="time"),
        LONG.assign(time=DAYS.dt.strftime("%d.%m.%Y")).sort_values("time", kind="stable"),
    ],
)
@pytest.mark.parametrize("index", [False, True])
def test_runs_come_in_order_of_appearance_sorted_by_time(write, frame, index):
    observed = load_observed(write(frame.to_csv(index=index)))
    assert_array_equal(observed.runs, RUNS)
    assert observed.warnings == []


def test_unknown_names_need_the_layout(write):
    bare = write(LONG.to_csv(index=False, header=False))
    with pytest.raises(InputError, match="layout=long"):
        load_observed(bare)
    assert_array_equal(load_observed(bare, layout="long").runs, RUNS)
    named = write(LONG.set_axis(["Lauf", "Schritt", "Wert"], axis=1).to_csv(index=False))
    assert_array_equal(load_observed(named, run_column="lauf", time_column=2).runs, RUNS)


def test_channels_as_columns_or_as_rows(write):
    both = LONG.rename(columns={"value": "bid"}).assign(ask=LONG.value + 1)
    for frame in (both, both.melt(["run", "time"])):
        runs = load_observed(write(frame.to_csv(index=False))).runs
        assert_array_equal(runs, np.stack([RUNS, RUNS + 1], axis=1))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LONG.replace({"time": {5: 4}}), "line 7, column 2 .* repeats the time on line 6"),
        (LONG.assign(value=LONG.value.where(LONG.index != 3)), "line 5, column 3 .* missing"),
    ],
)
def test_faults(write, frame, message):
    with pytest.raises(InputError, match=message):
        load_observed(write(frame.to_csv(index=False)))


def test_runs_on_different_grids_get_a_warning(write):
    observed = load_observed(write(LONG.drop(index=[3, 17, 30]).to_csv(index=False)))
    assert "not sampled at the same times" in observed.warnings[0]


@pytest.mark.parametrize("space", ["\u00a0", "\u202f"])
def test_a_no_break_space_splits_no_run(forms, space):
    table = pd.DataFrame(
        {"run": ["a 1", f"a{space}1", "b", "b"], "t": [0, 1] * 2, "y": [3, 5, 4, 8]}
    )
    for source in forms(table, index=False):
        assert load_observed(source).runs.tolist() == [[3, 5], [4, 8]]
