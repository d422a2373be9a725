import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import load_observed

TIMES = pd.date_range("2023-11-14 14:00:00.250", periods=8, freq="1s")
BOOK = pd.DataFrame({"time": TIMES, "bid": 20.5 + np.arange(8), "ask": 21.5 + np.arange(8)})
MIDS = 21.0 + np.arange(8).reshape(2, 4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["blank", "zero", "side column"]))
def test_a_feed_of_changes_gives_the_whole_book(tmp_path_factory, seed, form):
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2023-11-14 14:00") + pd.to_timedelta(np.arange(200) * 101, "ms")
    is_bid = np.concatenate([[True, False], rng.random(198) < 0.5])
    prices = np.where(is_bid, 100, 110) + rng.integers(0, 9, 200) / 4
    feed = pd.DataFrame({"time": times, "bid": prices, "ask": prices})
    feed.loc[is_bid, "ask"] = feed.loc[~is_bid, "bid"] = np.nan
    book = feed.ffill()
    feed.loc[50] = book.loc[50]
    if form == "side column":
        feed = pd.DataFrame(
            {"time": times, "type": np.where(is_bid, "BID", "ASK"), "value": prices}
        )
        feed = pd.concat([feed, feed[5::7].assign(type="TRADE", value=1.0)]).sort_values("time")
    folder = tmp_path_factory.mktemp("feed")
    feed.to_csv(folder / "feed.csv", index=False, na_rep="0" if form == "zero" else "")
    book.to_csv(folder / "book.csv", index=False)
    read = [load_observed(folder / name, window=5).runs for name in ("feed.csv", "book.csv")]
    assert_array_equal(*read)


def test_an_empty_side_in_doubt_names_the_option(write):
    path = write("seconds,bid,ask\n0,10,12\n1,11,\n2,11,13\n")
    observed = load_observed(path, window=3)
    assert observed.runs.tolist() == [[11, 11, 12]]
    assert "empty_side=unchanged" in observed.warnings[0]
    assert load_observed(path, window=3, empty_side="absent").warnings == []
    assert load_observed(path, window=3, empty_side="unchanged").runs.tolist() == [[11, 11.5, 12]]


def test_a_side_is_not_carried_past_a_zero_or_a_night(write):
    rows = "0,10,\n0.5,,12\n1,,0\n2,,14\n7200,20,\n7201,,22\n7202,21,\n"
    runs = load_observed(write("seconds,bid,ask\n" + rows), window=3, output="quotes").runs
    assert runs.tolist() == [[[10, 10, 10], [12, 0, 14]], [[20, 20, 21], [0, 22, 22]]]


def test_names_in_angle_brackets_and_one_blank_among_zeros(write):
    rows = "2023.11.14\t14:00:00\t10\t0\n" + "".join(
        f"2023.11.14\t14:00:0{row}\n" for row in ("0.5\t0\t12", "1\t11\t", "2\t0\t13")
    )
    path = write("<date>\t<time>\t<bid>\t<ask>\n" + rows)
    assert load_observed(path, window=3).runs.tolist() == [[11, 11.5, 12]]


def test_sides_by_letter_may_be_trades(write):
    path = write("seconds,side,price\n0,B,10\n0.5,A,12\n1,B,11\n")
    assert "layout=quotes" in load_observed(path, window=2).warnings[0]
    assert load_observed(path, window=2, layout="quotes").runs.tolist() == [[11, 11.5]]


@pytest.mark.parametrize("count", [4, 10, 40])
@pytest.mark.parametrize("spacing", [5, 60, 300])
def test_bars_are_sampled_at_their_own_spacing(write, count, spacing):
    times = pd.date_range("2023-11-14 14:00", periods=count, freq=f"{spacing}s")
    path = write(pd.DataFrame({"time": times, "close": np.arange(count) + 1.5}).to_csv())
    observed = load_observed(path, window=2 * spacing)
    assert_array_equal(observed.runs, np.arange(count).reshape(-1, 2) + 1.5)
    with pytest.raises(InputError, match="invent unchanged prices"):
        load_observed(path, window=2 * spacing, step=1)


def test_stamps_a_little_off_do_not_hide_the_spacing(write):
    off = pd.to_timedelta(np.random.default_rng(0).integers(-400, 400, 20), "ms")
    times = pd.date_range("2023-11-14 14:00", periods=20, freq="1min") + off
    path = write(pd.DataFrame({"time": times, "close": np.arange(20) + 1.5}).to_csv())
    assert_array_equal(load_observed(path, window="5min").runs, np.arange(20).reshape(4, 5) + 1.5)


def test_sparse_ticks_are_no_bars(write):
    seconds = np.sort(np.random.default_rng(0).choice(600, 60, replace=False))
    path = write(pd.DataFrame({"seconds": seconds, "price": seconds + 1}).to_csv(index=False))
    assert load_observed(path, window="5min").step_seconds == 1


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y%m%d %H%M%S250",
        "%Y%m%d %H%M%S 2500000",
        "%Y%m%d  %H:%M:%S",
        "%Y%m%d %H:%M:%S US/Eastern",
        "%Y-%m-%d %H:%M:%S EST",
        "%d.%m.%Y %H:%M:%S.250 GMT+0000",
        "%m/%d/%Y %I:%M:%S %p",
        "%a %d %b %Y %H:%M:%S",
    ],
)
def test_times_with_spaces(write, spelling, separator):
    for header in (True, False):
        text = BOOK.to_csv(index=False, header=header, sep=separator, date_format=spelling)
        runs = load_observed(write(text), window=4, bid_column=2, ask_column=3).runs
        assert_array_equal(runs, MIDS)


def test_times_are_found_behind_a_symbol(write):
    text = BOOK.set_axis(["EUR/USD"] * 8).to_csv(header=False, date_format="%Y%m%d %H:%M:%S.%f")
    assert_array_equal(load_observed(write(text), window=4, bid_column=3, ask_column=4).runs, MIDS)


def test_a_flaw_outside_the_hours_asked_for_does_no_harm(write):
    times = pd.date_range("2023-11-14 14:00", periods=12, freq="1min", tz="UTC")
    closes = ["1", "", "halted", "0", *"5678", "", "1", "2", "3"]
    path = write(pd.DataFrame({"time": times, "close": closes}).to_csv())
    options = {"window": "session", "timezone": "America/New_York"}
    assert load_observed(path, hours="09:04-09:08", **options).runs.tolist() == [[5, 6, 7, 8]]
    with pytest.raises(InputError, match=r"line 10, .* skip_missing=true"):
        load_observed(path, hours="09:04-09:09", **options)
    with pytest.raises(InputError, match=r"line 5, .* not positive"):
        load_observed(path, hours="09:03-09:08", **options)


@pytest.mark.parametrize(("time", "symbol"), [("TIME_M", "SYM_ROOT"), ("at", "paper")])
def test_two_instruments_are_never_mixed(write, time, symbol):
    stamps = pd.date_range("2024-03-04 10:00", periods=400, freq="500ms")
    is_dear = np.random.default_rng(0).random(400) < 0.5
    bids = 20 + 30 * is_dear
    columns = {"DATE": stamps.date, time: stamps.strftime("%H:%M:%S.%f"), "BID": bids}
    table = pd.DataFrame(columns | {"ASK": bids + 1, symbol: np.where(is_dear, "Y", "X")})
    path = write(table.to_csv(index=False))
    with pytest.raises(InputError, match=r"mix.* the symbols .* symbol"):
        load_observed(path, window=60)
    runs = load_observed(path, window=60, where={symbol: "Y"}).runs
    assert_array_equal(runs, np.full((4, 60), 50.5))
