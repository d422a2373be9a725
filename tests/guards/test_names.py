"""Named outputs pair by name, and names that the simulator never reads are reported."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import featcal
from featcal import InputError
from featcal.core.runs import gather
from featcal.simulators import ExternalProgram, RecordedRuns
from tests.guards.methods import METHODS, OBSERVED, QUIET, STRICT, calibrate, name_of, plain

DATA = pd.DataFrame({"length": OBSERVED, "wait": OBSERVED[::-1] - 2})
PAIRS = [{"a": a, "b": b} for a in (1, 3) for b in (1, 3)]


def frame(params, n, rng):
    return pd.DataFrame(
        {"wait": rng.normal(params["a"], 1, n), "length": rng.normal(params["b"], 1, n)}
    )


def series(params, rng):
    run = pd.Series({"wait": rng.normal(params["a"]), "length": rng.normal(params["b"])})
    return run.iloc[rng.permutation(2)]


def order_depends_on_the_candidate(params, n, rng):
    return frame(params, n, rng).iloc[:, :: 1 if params["a"] == 1 else -1]


def eligible(simulator, observed, candidates=PAIRS):
    result = featcal.calibrate(simulator, observed, candidates, **QUIET | STRICT)
    return result.eligible[["a", "b"]].to_numpy().tolist()


@pytest.mark.parametrize("simulator", [frame, series, order_depends_on_the_candidate])
@pytest.mark.parametrize("form", ["frame", "rows", "file", "truth"])
def test_outputs_pair_by_name(simulator, form):
    DATA.rename(columns=str.title).to_csv("data.csv", index=False)
    rows = [row.iloc[:: (-1) ** place] for place, row in DATA.iterrows()]
    truth = featcal.SimulatedTruth({"a": 1, "b": 3}, 200)
    observed = {"frame": DATA, "rows": rows, "file": "data.csv", "truth": truth}[form]
    assert eligible(simulator, observed) == [[1, 3]]


def test_a_header_from_a_program_or_a_recorded_run_is_a_name_too():
    Path("model.py").write_text(
        "import sys, random\na, b, seed, n = map(int, sys.argv[1:])\nrandom.seed(seed)\n"
        "print('wait length')\nfor _ in range(n): print(random.gauss(a, 1), random.gauss(b, 1))"
    )
    program = ExternalProgram([sys.executable, "-S", "model.py", "{a}", "{b}", "{seed}", "{n}"])
    assert eligible(program, DATA) == [[1, 3]]
    assert eligible(program, DATA.set_axis(["V1", "V2"], axis=1)) == [[3, 1]]
    for number, params in enumerate(PAIRS):
        runs = order_depends_on_the_candidate(params, 200, np.random.default_rng(number))
        runs.to_csv(f"{number}.csv", index=False)
    table = pd.DataFrame(PAIRS).assign(file=[f"{number}.csv" for number in range(4)])
    assert eligible(RecordedRuns(".", table, each_file="runs"), DATA, None) == [[1, 3]]


def test_names_that_differ_are_listed():
    with pytest.raises(InputError, match=r"\['delay', 'length'.*\['wait', 'length'\] do not match"):
        eligible(frame, DATA.rename(columns={"wait": "delay"}))


def test_numbers_and_arrays_still_pair_by_position():
    def ranked(params, rng):
        return pd.Series(rng.normal([params["b"], params["a"]])).sort_values()

    ordered = pd.DataFrame(np.sort(DATA.to_numpy()))
    assert eligible(ranked, ordered) == [[1, 3], [3, 1]]
    assert eligible(frame, DATA.to_numpy()) == [[3, 1]]


def test_the_companion_methods_pair_by_name():
    def model(inputs, params):
        return pd.DataFrame(
            {"wait": params["a"] + inputs["u"], "length": params["b"] + inputs["v"]}
        )

    observed, box = (DATA[:30] - [3, 1]) / 10 + [3.5, 1.5], {"u": (0, 1), "v": (0, 1)}
    robust = featcal.calibrate_robust(model, observed, PAIRS, box, **QUIET)
    assert robust.eligible[["a", "b"]].to_numpy().tolist() == [[1, 3]]
    learnt = featcal.learn_discrepancy(
        frame, DATA.assign(a=1), output=["length", "wait"], fixed={"b": 3}, method="simulation",
        quantity=lambda runs: runs[:, 0] > 2, **QUIET,
    )  # fmt: skip
    assert learnt.table["estimate"][0] == pytest.approx(0.84, abs=0.05)


@given(st.permutations("abcd"), st.permutations("xyz"))
def test_any_order_of_rows_and_columns_is_undone(rows, columns):
    run = pd.DataFrame(np.arange(12).reshape(4, 3), list("abcd"), list("xyz"))
    restored = gather([run, run.loc[rows, columns]]).runs
    np.testing.assert_array_equal(restored, [run.T, run.T])


def unread(result):
    return [warning for warning in result.warnings if "never read" in warning]


@pytest.mark.parametrize("method", METHODS, ids=name_of)
def test_a_misspelt_name_is_reported_with_the_one_that_was_read(method):
    def simulator(params, n, rng):
        return plain(params, n, rng) + params.get("load", 0)

    assert unread(method(simulator, {"load": 0})) == []
    [warning] = unread(method(simulator, {"laod": 0}))
    assert "'laod'" in warning
    assert warning.endswith("'load'.")


def merged(params, n, rng):
    every = {"load": 0} | params
    return every["load"] + plain(every, n, rng)


def swallowed(params, n, rng):
    return (lambda mu, load=0, **_: rng.normal(mu + load, 1, n))(**params)


def as_attributes(params, n, rng):
    every = SimpleNamespace(**params)
    return rng.normal(every.mu + getattr(every, "load", 0), 1, n)


def one_run(params, rng):
    return rng.normal(params["mu"] + params.get("load", 0))


def for_one_candidate(params, n, rng):
    return plain(params, n, rng) + (params.get("load", 0) if params["mu"] == 5 else 0)


@pytest.mark.parametrize(
    "simulator", [merged, swallowed, as_attributes, one_run, for_one_candidate]
)
def test_however_the_parameters_are_read(simulator):
    assert unread(calibrate(simulator, {"load": 0})) == []
    assert len(unread(calibrate(simulator, {"laod": 0}))) == 1


def test_a_simulator_that_needs_a_plain_dict_works_and_reads_everything():
    def through_yaml(params, n, rng):
        return plain(yaml.safe_load(yaml.safe_dump(params)), n, rng)

    result = calibrate(through_yaml, {"note": "x"})
    assert (result.eligible["mu"].tolist(), result.warnings) == ([3], [])
