"""Named outputs through the methods: paired by name, and spoken of by name."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import featcal
from featcal import InputError
from featcal.calibration.observations import read_observations
from featcal.core.runs import gather, shared_schema
from featcal.features import resolve_extractor
from featcal.observed import load_observed
from tests.guards.methods import QUIET, STRICT

Visit = namedtuple("Visit", "wait cost")
SHIFTS = [{"shift": 0}, {"shift": 3}]


def channels(params, rng):
    return rng.normal([[0], [10 + params["shift"]]], 1, (2, 6))


def frame(params, rng):
    first, second = channels(params, rng)
    return pd.DataFrame({"Step": range(6), "S": first, "I": second})


def mixed(params, rng):
    return {"cost": rng.normal(), "queue": rng.normal(params["shift"], 1, 3), "load": rng.random(5)}


def runs_of(simulator, count=25):
    rng = np.random.default_rng(1)
    return [simulator({"shift": 0}, rng) for _ in range(count)]


def calibrate(simulator, observed, extractor=None, **options):
    result = featcal.calibrate(simulator, observed, SHIFTS, extractor, **QUIET | STRICT | options)
    assert result.table["eligible"].tolist() == [True, False]
    return result


def in_long_form(frames):
    return pd.concat([run.assign(run=at) for at, run in enumerate(frames)])[
        ["I", "run", "Step", "S"]
    ]


def saved(table):
    table.to_csv("data.csv", index=False)
    return "data.csv"


@pytest.mark.parametrize(
    "form",
    [
        lambda frames: [run[["I", "S"]] for run in frames],
        lambda frames: [run.to_dict("list") for run in frames],
        lambda frames: {name: np.array([run[name] for run in frames]) for name in "IS"},
        lambda frames: np.array([run[["S", "I"]].T for run in frames]),
        lambda frames: pd.concat(frames, keys=range(len(frames))),
        in_long_form,
        lambda frames: saved(in_long_form(frames)),
    ],
)
def test_frames_give_the_table_of_their_arrays_with_the_users_names(form):
    plain = calibrate(channels, np.array(runs_of(channels)), "summaries").table
    named = calibrate(frame, form(runs_of(frame)), "summaries").table
    pd.testing.assert_frame_equal(named.drop(columns="at_fault"), plain.drop(columns="at_fault"))
    assert plain["at_fault"][1].startswith("channel 1: ")
    assert named["at_fault"][1] == plain["at_fault"][1].replace("channel 1", "I")


@pytest.mark.parametrize("rows", [2, 5])
def test_a_frame_that_matches_an_array_as_it_stands_is_read_so(rows):
    def array(params, rng):
        return rng.normal(params["shift"] + 9 * np.arange(2 * rows).reshape(rows, 2))

    def named(params, rng):
        return pd.DataFrame(array(params, rng), columns=["S", "I"])

    def column(runs):
        return runs[:, :, 1]

    observed = np.array(runs_of(array))
    for extractor in ("summaries", column):
        expected = calibrate(array, observed, extractor).table["statistic"]
        assert calibrate(named, observed, extractor).table["statistic"].equals(expected)
    assert calibrate(named, runs_of(named), column).table["statistic"].equals(expected)
    assert calibrate(array, runs_of(named), column).table["statistic"].equals(expected)


@pytest.mark.parametrize("make", [dict, pd.Series, Visit])
@pytest.mark.parametrize("extractor", [None, "summaries"])
def test_named_numbers_are_their_own_features(make, extractor):
    def simulator(params, rng):
        run = {"wait": rng.normal(params["shift"]), "cost": rng.normal(50)}
        return Visit(**run) if make is Visit else make(run)

    table = pd.DataFrame(runs_of(simulator))[["cost", "wait"]]
    result = calibrate(simulator, saved(table), extractor)
    assert result.settings.feature_names == ["wait", "cost"]
    assert result.table["at_fault"][1] == "wait is too high"


def test_numbers_and_series_together_are_stored_and_reported(tmp_path):
    observed = [dict(reversed(run.items())) for run in runs_of(mixed)]
    assert calibrate(mixed, observed).settings.feature_names[:3] == ["cost", "queue[0]", "queue[1]"]
    calibrate(mixed, observed, "summaries", output_dir=tmp_path)
    result = featcal.load_result(tmp_path)
    assert result.table["at_fault"][1].startswith("queue: ")
    assert result.evidence.observed_runs.series(2)[1].tolist() == observed[1]["load"].tolist()
    assert "a series of 3 values (queue)" in (tmp_path / "report.html").read_text()
    labels = [axes.get_ylabel() for axes in featcal.report.plot_runs(result).axes]
    assert [label for label in labels if label] == ["cost", "queue", "load"]


def test_a_function_gets_the_simulators_form_and_may_name_its_features():
    def of_dicts(runs):
        return [{"peak": run["queue"].max(), "cost": run["cost"]} for run in runs]

    def batch(params, n, rng):
        return {"cost": rng.normal(size=n), "queue": rng.normal(params["shift"], 1, (n, 3))}

    assert calibrate(mixed, runs_of(mixed), of_dicts).table["at_fault"][1] == "peak is too high"
    observed = batch({"shift": 0}, 25, np.random.default_rng(1))
    result = calibrate(batch, observed, lambda runs: runs["queue"].mean(axis=1))
    found = featcal.bounds(batch, result, lambda runs: runs["cost"] < 9, n_simulations=50, **QUIET)
    assert found.table["estimate"].tolist() == [1]
    calibrate(
        frame, runs_of(frame), lambda runs: [run.loc[run["Step"] > 2, "I"].sum() for run in runs]
    )


@pytest.mark.parametrize(
    ("observed", "reason"),
    [
        ([run.rename(columns={"I": "R"}) for run in runs_of(frame)], r"\['R', 'S'\].*\['I', 'S'\]"),
        ([run[["S"]] for run in runs_of(frame)], r"\['S'\].*\['I', 'S'\]"),
        ([run[["S", "I"]][:5] for run in runs_of(frame)], r"of 6 values \(S, I\).*of 5 values"),
        (runs_of(frame)[0], "only one observed run"),
        ([run.assign(I=[1, 1, np.nan, 1, 1, 1]) for run in runs_of(frame)], r"\[0, 2\] of 'I'"),
    ],
)
def test_data_that_do_not_pair_are_refused(observed, reason):
    with pytest.raises(InputError, match=reason):
        calibrate(frame, observed)


@pytest.mark.parametrize(
    "form",
    [
        lambda run: run,
        lambda run: [run],
        lambda run: run[["I", "S"]].to_dict("list"),
        lambda run: run.to_dict("records"),
        lambda run: run[["S", "I"]].to_numpy().T,
        lambda run: saved(run[["I", "Step", "S"]]),
        lambda run: load_observed(saved(run[["I", "S"]])),
    ],
)
def test_one_run_is_recognised_in_every_form(form):
    like, run = gather(runs_of(frame, 2)).schema, runs_of(frame)[5]
    data = read_observations(form(run), like.without_counters(), fewest=1)
    runs = data.arranged(shared_schema(like, data.schema)).runs
    np.testing.assert_allclose(runs, [run[["S", "I"]].T])
    assert data.warnings == []


def test_an_extractor_made_for_another_order_gets_that_order():
    runs = runs_of(mixed, 4)
    made = resolve_extractor("summaries", shape=gather(runs).schema)
    others = gather([dict(reversed(run.items())) for run in runs])
    np.testing.assert_array_equal(resolve_extractor(made, shape=others.schema)(others), made(runs))
