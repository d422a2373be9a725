"""Steps are put in order and paired by their times, and gaps are missing values."""

import json
import os
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import featcal
from featcal import InputError, SimulatorError
from featcal.core.runs import FormAdapter, Schema
from featcal.observed import load_observed, read_run
from tests.guards.methods import QUIET, STRICT
from tests.runs.pairs import Paired, saved

DAYS = pd.date_range("2021-03-01", periods=12)
CASES = np.arange(12.0) ** 2 + 0.5
DATA = pd.DataFrame({"date": DAYS, "cases": CASES})
SHUFFLE = np.random.default_rng(0).permutation(12)


def noise(params, rng, size):
    return rng.normal(0, 1e-9 * params["rate"], size)


def dated(params, rng):
    return DATA.assign(cases=CASES + noise(params, rng, 12))


def undated(params, rng):
    return CASES + noise(params, rng, 12)


def at_times(times, name="time"):
    """A simulator whose values are its times."""
    times = np.asarray(times, float)
    return lambda params, rng: pd.DataFrame(
        {name: times, "y": times + noise(params, rng, len(times))}
    )


def seen_at(times, name="time"):
    return pd.DataFrame({name: times, "y": np.asarray(times, float)})


def spelt(table, style):
    return table.assign(date=table["date"].dt.strftime(style))


@pytest.mark.parametrize("simulator", [dated, undated])
@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        saved,
        lambda table: pd.read_csv(saved(table)),
        lambda table: pd.read_csv(saved(spelt(table, "%d.%m.%Y")), index_col=0),
        lambda table: load_observed(saved(table)),
        lambda table: saved(spelt(table, "%d/%m/%Y")),
        lambda table: spelt(table, "%m/%d/%Y"),
        lambda table: saved(spelt(table, "%Y%m%d")),
        lambda table: saved(table.assign(date=table.index + 44256)),
        lambda table: saved(table.rename(columns={"date": "reported"})[["cases", "reported"]]),
        lambda table: table.set_index("date")["cases"],
        lambda table: table.set_index("date").tz_localize("Asia/Tokyo"),
        lambda table: table.to_dict("list"),
        lambda table: table.to_dict("records"),
    ],
)
def test_a_dated_run_is_put_in_order(simulator, form):
    for rows in (slice(None, None, -1), SHUFFLE):
        paired = Paired(simulator, form(DATA.iloc[rows]))
        assert_array_equal(paired.observed.ravel(), CASES)
        assert paired.warnings == []


def test_readers_put_rows_and_dated_columns_in_order():
    assert_array_equal(read_run(saved(DATA[::-1])), CASES)
    table = pd.DataFrame({"time": np.arange(12), "run1": CASES, "run2": -CASES})[::-1]
    assert_array_equal(load_observed(saved(table)).runs, [CASES, -CASES])
    wide = pd.DataFrame([CASES, -CASES], columns=DAYS.astype(str)).iloc[:, SHUFFLE]
    assert_array_equal(load_observed(saved(wide)).runs, [CASES, -CASES])
    assert_array_equal(Paired(dated, wide, many=True).observed[:, 0], [CASES, -CASES])


@pytest.mark.parametrize("form", [lambda table: table, saved, lambda table: table.to_dict("list")])
@pytest.mark.parametrize(
    ("simulated", "observed"),
    [
        (np.arange(20), [2, 4, 6, 8]),
        (np.arange(11), np.arange(1, 11)),
        (np.linspace(0, 24, 241), [24, 0.5, 8, 1, 2]),
        (np.arange(9) / 3, [0.33, 1.0, 1.67, 2.33]),
        ([0, 0.5, 1, 2, 4, 8], [0.5, 1, 2]),
    ],
)
def test_the_simulator_may_give_more_times(form, simulated, observed):
    paired = Paired(at_times(simulated), form(seen_at(observed)))
    assert_array_equal(paired.observed, [[sorted(observed)]])
    assert_allclose(paired.simulated, [sorted(observed)], atol=0.004)
    assert paired.data.missing is None


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("form", [lambda table: table, saved])
def test_a_time_that_the_simulator_lacks_is_an_error_that_shows_both(form, many):
    def runs(table):
        return form(pd.concat([table.assign(run=1), table.assign(run=2)]) if many else table)

    with pytest.raises(InputError, match=r"time 8, .* 0, 2, 4, \.\.\., 14 .* 0, 1, 2, \.\.\., 7 "):
        Paired(at_times(range(8)), runs(seen_at(np.arange(0, 16, 2))), many=many)
    with pytest.raises(InputError, match=r"2021-03-13, .*2021-03-02, .*2021-03-01, "):
        Paired(dated, runs(DATA.assign(date=DAYS.shift(1))), many=many)


def test_a_time_that_the_simulator_draws_is_an_output_and_orders_nothing():
    def waits(params, rng):
        return pd.DataFrame({"time": rng.exponential(params["rate"], 5), "y": rng.random(5)})

    rng = np.random.default_rng(0)
    runs = [waits({"rate": 1}, rng) for _ in range(3)]
    table = pd.concat(run.assign(run=at) for at, run in enumerate(runs))
    for observed in (runs, table, saved(table)):
        assert_array_equal(Paired(waits, observed).observed, [run.T for run in runs])


def test_weeks_that_start_again_with_the_year_are_in_order():
    winter = DATA.drop(columns="date").assign(week=[*range(7, 13), *range(1, 7)])
    for observed in (winter, winter.to_dict("list"), saved(winter)):
        assert_array_equal(Paired(undated, observed).observed.ravel(), CASES)


@pytest.mark.parametrize("form", [lambda table: table, saved])
@pytest.mark.parametrize(
    "columns",
    [
        {"month": pd.date_range("2020-06", periods=12, freq="MS").strftime("%Y-%m")},
        {"period": pd.date_range("2020-06", periods=12, freq="MS").strftime("%b %Y")},
        {"year": range(2001, 2013)},
        {"year": 2021, "month": [1] * 9 + [2] * 3, "day": [*range(23, 32), 1, 2, 3]},
    ],
)
def test_other_calendars_order_the_steps_too(form, columns):
    table = pd.DataFrame({**columns, "cases": CASES})
    assert_array_equal(Paired(undated, form(table[::-1])).observed.ravel(), CASES)


def test_a_blank_line_in_one_column_is_a_missing_value_if_the_simulator_has_that_step():
    assert_array_equal(Paired(undated, saved(HOLED[["cases"]])).observed, [HOLED["cases"]])


def test_conditions_may_set_each_runs_own_times():
    def sampled(params, rng):
        return at_times(params["gap"] * np.arange(4))(params, rng)

    gaps = [1] * 20 + [3]
    paired = Paired(sampled, [seen_at(gap * np.arange(4))[::-1] for gap in gaps], {"gap": gaps})
    assert_array_equal(paired.observed[:, -1], np.outer(gaps, range(4)))


def test_a_frame_of_unnamed_columns_is_paired_by_its_index():
    def solution(params, rng):
        times = pd.Index(np.arange(8.0), name="time")
        return pd.DataFrame(np.outer(times, [1, 2]) + noise(params, rng, 1), times)

    paired = Paired(solution, solution({"rate": 0}, np.random.default_rng(0))[::-2])
    assert_allclose(paired.simulated, [[1, 3, 5, 7], [2, 6, 10, 14]])
    assert_allclose(paired.observed[0], paired.simulated)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_read_once():
    os.mkfifo("pipe")
    threading.Thread(target=saved, args=(DATA[::-1], "pipe"), daemon=True).start()
    assert_array_equal(Paired(dated, "pipe").observed.ravel(), CASES)


def test_a_repeated_time_is_an_error():
    with pytest.raises(InputError, match="2021-03-02 twice"):
        Paired(dated, saved(DATA.iloc[[0, 1, 1, *range(3, 12)]]))


def test_runs_of_varying_length_must_agree_on_their_step():
    def stopping(params, rng):
        return at_times(range(rng.integers(3, 9)))(params, rng)

    assert Paired(stopping, [seen_at(range(n)) for n in (4, 12)]).observed.lengths.tolist() == [
        [4],
        [12],
    ]
    with pytest.raises(InputError, match="paired by time"):
        Paired(stopping, [seen_at(np.arange(n) / 2) for n in (4, 6)])


@pytest.mark.parametrize(
    ("simulated", "observed", "doubt"),
    [
        (("time", range(8)), ("t", range(1, 9)), None),
        (("step", range(1, 9)), ("Step", range(8)), None),
        (("step", range(8)), ("time", np.arange(8) / 4), None),
        (("step", range(100, 108)), ("step", range(8)), "by position"),
        (("t", range(8)), ("year", range(2001, 2009)), "by position"),
    ],
)
def test_counters_still_pair_by_position(simulated, observed, doubt):
    paired = Paired(at_times(simulated[1], simulated[0]), seen_at(observed[1], observed[0]))
    assert_allclose(paired.simulated, [simulated[1]], atol=1e-6)
    assert_array_equal(paired.observed, [[observed[1]]])
    assert [doubt in warning for warning in paired.warnings] == [True] * bool(doubt)


def test_runs_from_other_weeks_pair_by_position():
    weeks = [DATA.assign(date=DAYS.shift(14 * week)) for week in range(3)]
    assert_array_equal(Paired(dated, weeks).observed, [[CASES]] * 3)
    with pytest.raises(InputError, match="paired by time"):
        Paired(
            dated,
            [DATA.assign(date=pd.date_range(f"{y}", periods=12, freq="W")) for y in (2019, 2020)],
        )


def test_calibrate_picks_the_observed_times_and_hands_them_to_a_function(tmp_path):
    def decay(params, rng):
        times = np.arange(30) / 2
        return pd.DataFrame({"time": times, "y": rng.normal(np.exp(-params["k"] * times), 0.05)})

    def late(runs):
        return [run.loc[run["time"] == 7, "y"].item() for run in runs]

    rng = np.random.default_rng(0)
    runs = pd.concat(decay({"k": 0.2}, rng).iloc[[14, 2, 4]].assign(run=n) for n in range(20))
    for extractor in (None, late):
        result = featcal.calibrate(
            decay,
            saved(runs),
            [{"k": 0.2}, {"k": 0.4}],
            extractor,
            n_simulations=40,
            **QUIET | STRICT,
        )
        assert result.table["eligible"].tolist() == [True, False]


def test_picked_steps_and_holes_are_stored():
    schema = Paired(dated, DATA.drop(index=[0, 5])).data.schema
    assert Schema.from_json(json.loads(json.dumps(schema.to_json()))) == schema
    assert "clocks" not in Paired(dated, DATA).data.schema.to_json()


HOLED = DATA.assign(cases=DATA["cases"].mask(DATA.index.isin([5, 6])))


def with_holes(params, rng):
    return dated(params, rng).assign(cases=lambda run: run["cases"] + 0 * HOLED["cases"])


@pytest.mark.parametrize("simulator", [dated, with_holes])
@pytest.mark.parametrize(
    "form",
    [
        lambda: HOLED,
        lambda: HOLED.dropna(),
        lambda: HOLED["cases"].to_numpy(),
        lambda: saved(HOLED[::-1]),
        lambda: saved(HOLED, na_rep="NA"),
        lambda: saved(HOLED.dropna()),
        lambda: load_observed(saved(HOLED.fillna(-999)), layout="files", missing_value=-999),
    ],
)
def test_empty_cells_and_absent_days_are_missing_values(simulator, form):
    paired = Paired(simulator, form())
    assert_array_equal(paired.observed.ravel(), HOLED["cases"])
    assert np.flatnonzero(paired.data.missing).tolist() == [5, 6]
    assert_allclose(np.delete(paired.simulated, [5, 6]), np.delete(CASES, [5, 6]))


@pytest.mark.parametrize("form", [lambda table: table, saved])
def test_each_run_may_lack_other_days(form):
    table = pd.concat(
        DATA.drop(index=days).assign(run=at) for at, days in enumerate([[3], [], [0, 7]])
    )
    paired = Paired(dated, form(table))
    assert np.argwhere(paired.data.missing[:, 0]).tolist() == [[0, 3], [2, 0], [2, 7]]
    assert not any("sampled" in warning for warning in paired.warnings)
    with pytest.raises(InputError, match="Only `infer` takes missing values"):
        Paired(dated, form(table), many=True)
    with pytest.raises(SimulatorError, match="NaN"):  # some run has those days
        _ = Paired(with_holes, form(table)).simulated


@pytest.mark.parametrize(
    ("observed", "reason"),
    [
        ([CASES, np.where(CASES > 90, np.nan, CASES)], r"\[1, 10\]\. .* without padding"),
        ([CASES, CASES * np.nan], "no value at all"),
        ([HOLED["cases"].to_numpy(), CASES * np.inf], r"inf at index \[1, 0\]"),
    ],
)
def test_what_is_no_missing_value_stays_an_error(observed, reason):
    with pytest.raises(InputError, match=reason):
        Paired(undated, np.array(observed))


def test_other_methods_say_that_infer_takes_missing_values():
    runs = pd.concat([HOLED.assign(run=1), DATA.assign(run=2)])
    for observed in (runs, saved(runs)):
        with pytest.raises(InputError, match="Only `infer` takes missing values"):
            featcal.calibrate(dated, observed, [{"rate": 1}], **QUIET)


def time_first(params, n, rng):
    return np.arange(60.0).reshape(30, 2) + noise(params, rng, (n, 30, 2))


@pytest.mark.parametrize(
    "form", [np.array, np.transpose, lambda run: pd.DataFrame(run, columns=["a", "b"])]
)
def test_infer_takes_an_array_with_a_step_in_each_row(form):
    run = np.arange(60.0).reshape(30, 2)
    paired = Paired(time_first, form(run))
    assert_array_equal(paired.observed, [run.T])
    assert_allclose(paired.simulated, run.T, atol=1e-6)
    assert_array_equal(FormAdapter(np.array, paired.data.schema)(paired.observed), [run])


def test_calibrate_warns_of_such_an_array_if_its_features_read_series():
    observed = time_first({"rate": 1e9}, 5, np.random.default_rng(0))
    with pytest.warns(featcal.FeatcalWarning, match="30 channels of 2 steps"):
        featcal.calibrate(
            time_first, observed, [{"rate": 1e9}], "summaries", n_simulations=20, **QUIET
        )
