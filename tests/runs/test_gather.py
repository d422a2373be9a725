"""Every form of a run becomes the same numbers, and comes back as it was."""

import json
import pickle
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from featcal import FeatcalError, SimulatorError
from featcal.core.runs import ANY, FormAdapter, Schema, failed, gather, join_batches, shared_schema
from featcal.core.runs.uneven import restored_runs, stored_runs
from featcal.simulators.protocol import checked_runs

Pair, Record = namedtuple("Pair", "a b"), make_dataclass("Record", ["a", "b"])
SERIES = st.lists(st.floats(-9, 9), max_size=4)
MIXED = st.lists(st.tuples(st.floats(-9, 9), SERIES, SERIES), min_size=1, max_size=5)


def handed(batch):
    return FormAdapter(lambda runs: runs, batch.schema)(batch.runs)


@pytest.mark.parametrize(
    "runs",
    [
        [{"a": 1, "b": 2}, {"b": 4, "a": 3}, {"a": 5, "b": 6}],
        [Pair(1, 2), Pair(3, 4), Pair(5, 6)],
        [Record(1, 2), Record(3, 4), Record(5, 6)],
        [pd.Series({"a": 1, "b": 2}), pd.Series({"b": 4, "a": 3}), pd.Series({"a": 5, "b": 6})],
        {"b": [2, 4, 6], "a": np.array([1, 3, 5])},
        Pair(np.array([1, 3, 5]), np.array([2, 4, 6])),
        pd.DataFrame({"b": [2, 4, 6], "a": pd.array([1, 3, 5], "Int64")}),
        np.array([(2, 1), (4, 3), (6, 5)], [("b", int), ("a", float)]),
    ],
)
def test_named_numbers(runs):
    arranged = gather(runs).arranged(Schema((2,), (("a", "b"),)))
    assert arranged.runs.tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    "run",
    [
        {"I": [0, 1, 1, 0], "S": (9, 8, 6, 5)},
        pd.DataFrame({"S": [9, 8, 6, 5], "I": [False, True, True, False]}),
        pd.DataFrame({"Step": [3, 0, 1, 2], "S": [5, 9, 8, 6], "I": [0, 0, 1, 1]}),
        pd.DataFrame({"S": [5, 6, 8, 9], "I": [0, 1, 1, 0]}, pd.Index([4, 3, 2, 1], name="day")),
        pd.DataFrame(
            {"when": pd.date_range("2020", periods=4), "S": [9, 8, 6, 5], "I": [0, 1, 1, 0]}
        ),
        pd.DataFrame({"date": ["1/1", "2/1", "3/1", "4/1"], "S": [9, 8, 6, 5], "I": [0, 1, 1, 0]}),
        pd.DataFrame([[0, 1, 1, 0], [9, 8, 6, 5]], index=["I", "S"]),
        [{"S": s, "I": i} for s, i in [(9, 0), (8, 1), (6, 1), (5, 0)]],
    ],
)
def test_named_series(run):
    arranged = gather([run]).arranged(Schema((2, 4), (("S", "I"),), "frame"))
    assert arranged.runs.tolist() == [[[9, 8, 6, 5], [0, 1, 1, 0]]]


@settings(max_examples=60)
@given(MIXED, st.randoms())
def test_mixed_runs_come_back_as_they_were(rows, random):
    runs = [dict(zip("xyz", row, strict=True)) for row in rows]
    shuffled = [runs[0], *(dict(random.sample(list(run.items()), 3)) for run in runs[1:])]
    whole, joined = gather(shuffled), join_batches([gather([run]) for run in shuffled])
    columns = gather({name: [run[name] for run in runs] for name in "zyx"}).arranged(whole.schema)
    stored = type(whole)(
        restored_runs("runs", stored_runs("runs", whole.runs)),
        Schema.from_json(json.loads(json.dumps(whole.schema.to_json()))),
    )
    for batch in (whole, joined, columns, stored, pickle.loads(pickle.dumps(whole))):
        assert [{k: np.array(v).tolist() for k, v in run.items()} for run in handed(batch)] == runs


@settings(max_examples=60)
@given(st.lists(SERIES, min_size=1, max_size=6), st.data())
def test_rows_are_picked_and_a_nan_is_found_in_its_own_run(runs, data):
    row = data.draw(st.integers(0, len(runs) - 1))
    runs[row].insert(data.draw(st.integers(0, len(runs[row]))), np.nan)
    batch = gather(runs)
    assert np.flatnonzero(failed(batch.runs)).tolist() == [row]
    with pytest.raises(SimulatorError, match=f"NaN in 1 of {len(runs)} runs"):
        checked_runs(runs, len(runs), (1, ANY))
    rows = data.draw(st.lists(st.integers(0, len(runs) - 1), min_size=1))
    picked = handed(type(batch)(batch.runs[np.array(rows)], batch.schema))
    np.testing.assert_equal([list(run) for run in picked], [runs[at] for at in rows])


def test_frames_come_back_with_their_steps_and_booleans():
    frames = [
        pd.DataFrame({"Step": np.arange(1, n + 1), "x": np.ones(n), "busy": np.arange(n) > 0})
        for n in (3, 2, 0)
    ]
    batch = gather([*frames, pd.DataFrame([])])
    schema = shared_schema(batch.schema, batch.schema)
    assert schema.names == ("x", "busy")
    for back, frame in zip(handed(batch.arranged(schema)), [*frames, frames[2]], strict=True):
        pd.testing.assert_frame_equal(back, frame)


def test_times_that_are_random_stay_an_output_if_both_sides_have_them():
    events = gather([{"time": [0.1, 0.5, 0.6], "size": [1, 2, 3]}]).schema
    assert shared_schema(events, events).names == ("time", "size")
    assert shared_schema(events, gather([{"size": [1, 2, 3]}]).schema).names == ("size",)


def test_tensors():
    import torch

    weight = torch.ones(1, requires_grad=True)
    assert gather(torch.ones(2, 3, dtype=torch.bfloat16) * weight).runs.tolist() == [[1] * 3] * 2
    assert gather({"a": torch.ones(2) * weight}).runs.tolist() == [[1], [1]]
    assert gather([[weight[0], weight[0]]]).runs.tolist() == [[1, 1]]
    assert gather([torch.ones(n) * weight for n in (2, 0)]).runs.lengths.tolist() == [[2], [0]]


@pytest.mark.parametrize(
    ("runs", "reason"),
    [
        ([{"a": 1}, {"b": 1}], r"one number \(a\), and another one number \(b\)"),
        ([{1: 1.0, 2: 1.0}, {1: 1.0, 3: 1.0}], "differ in their names"),
        ([{"a": 1, "b": "x"}] * 2, "in the output 'b'"),
        ([pd.DataFrame({"a": [1], "state": ["ill"]})] * 2, "in the output 'state'"),
        ([{"a": {"b": 1}}] * 2, "in the output 'a'"),
        ([{"a": np.ones((2, 2, 2, 2))}] * 2, "'a' has shape .* a number, a series"),
        ([{"a": 1, "b": None}] * 2, "NaN in 2 of 2"),
        ([pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": 1.5})] * 2, "NaN in 2 of 2"),
        ([np.ma.array([1.0, 2.0], mask=[0, 1]), [1.0]], "NaN in 1 of 2"),
        ([np.ones((3, 2)), np.ones((4, 3))], "Only one axis"),
        ([[1.0, 2.0], 0.0], "differ in their names or shape"),
        ([[1.0], None], "None"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "2 of 'a', 3 of 'b'"),
        ({"a": 1.0}, "'a' is one number"),
        ([[1.0], [], []], "asked for 2 runs"),
    ],
)
def test_what_is_no_batch_of_runs_is_refused_with_the_cause(runs, reason):
    with pytest.raises(FeatcalError, match=reason):
        checked_runs(runs, 2, None)
