import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import load_observed

LOBSTER = "X_2012-06-21_34200000_57600000_{}_1.csv"


def quotes(rows):
    return "seconds,Bid,Ask\n" + "".join(f"{t},{bid},{ask}\n" for t, bid, ask in rows)


def ticks(start, periods, freq="1min", **options):
    times = pd.date_range(start, periods=periods, freq=freq, **options)
    return pd.DataFrame(
        {"time": times, "bid": np.arange(periods) + 1, "ask": np.arange(periods) + 3}
    )


def windows_by_loop(rows, window, max_gap):
    """The documented rules, one sample at a time."""
    book = {time: (bid + ask) / 2 if 0 < bid <= ask else None for time, bid, ask in rows}
    good = [time for time, mid in book.items() if mid]
    runs = []
    for start in range(0, 60, window):
        inside = [time for time in good if start <= time < start + window]
        if not inside or np.diff([start, *inside, start + window]).max() > max_gap:
            continue
        recent = [time for time in good if start - max_gap <= time < start + 1]
        opening = recent[-1] if recent else inside[0]
        run, mid = [], book[opening]
        for instant in range(start + 1, start + window + 1):
            latest = max((time for time in book if opening <= time < instant), default=opening)
            mid = book[latest] or mid
            run.append(mid)
        runs.append(run)
    return runs


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([5, 10, 20]), st.sampled_from([2, 3, 30]))
def test_windows_match_a_plain_loop(tmp_path_factory, seed, window, max_gap):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(0, 240, 90)) / 4
    bids = rng.integers(0, 12, 90)
    rows = list(zip(times, bids, bids + rng.integers(-1, 8, 90), strict=True))
    path = tmp_path_factory.mktemp("loop") / "quotes.csv"
    path.write_text(quotes(rows))
    if expected := windows_by_loop(rows, window, max_gap):
        assert_array_equal(load_observed(path, window=window, max_gap=max_gap).runs, expected)
    else:
        with pytest.raises(InputError, match="too short or too sparse"):
            load_observed(path, window=window, max_gap=max_gap)


def test_crossed_one_sided_locked_and_repeated_quotes(write):
    rows = [(0, 10, 12), (1, 50, 52), (1, 12, 14), (2, 20, 18), (3, "", 30), (4, 15, 15)]
    observed = load_observed(write(quotes(rows)), window=5)
    assert_array_equal(observed.runs, [[11, 13, 13, 13, 15]])
    assert (observed.series, observed.step_seconds) == ("prices", 1.0)
    assert "1 one-sided and 1 crossed" in " ".join(observed.notes)
    sides = load_observed(write(quotes(rows)), window=5, output="quotes", price_scale=2)
    assert_array_equal(sides.runs * 2, [[[10, 12, 12, 0, 15], [12, 14, 14, 30, 15]]])
    assert sides.series == "quotes"


def test_an_unchanged_mid_has_no_return(write):
    assert 1.1 + 1.3 != 1.0 + 1.4
    path = write(quotes([(0, 1.1, 1.3), (1, 1.0, 1.4)]))
    assert_array_equal(load_observed(path, window=2).runs, [[1.2, 1.2]])


def test_the_markets_own_quotes_give_its_own_returns(write):
    from featcal.simulators import Market

    bids, asks = Market(output="quotes")({}, 1, np.random.default_rng(0))[0]
    assert bids[0] * asks[0] > 0
    path = write(quotes(zip(np.arange(1800) + 0.5, bids, asks, strict=True)))
    returns = load_observed(path, transform="log_returns").runs
    assert_array_equal(returns, Market()({}, 1, np.random.default_rng(0)))


def test_kept_and_dropped_windows_are_counted(write):
    frame = ticks("2024-03-04 09:00", 240).drop(index=[*range(65, 70), *range(120, 150)])
    observed = load_observed(write(frame.to_csv()), hours="09:30-12:10")
    assert_array_equal(observed.runs, [np.arange(30) + first + 2 for first in (30, 90, 150)])
    notes = " ".join(observed.notes)
    assert "Kept 3 windows of 30 min, sampled every 1 min" in notes
    assert "dropped 2: 1 with a gap over 2 min, 1 with no usable record" in notes
    assert "last 10 min" in notes


def test_hours_follow_the_time_zone_through_a_change_of_clocks(write):
    frame = ticks("2024-03-09", 96, "30min", tz="UTC")
    options = {"hours": "09:30-10:30", "window": "session", "timezone": "America/New_York"}
    local = frame.time.dt.tz_convert("America/New_York")
    for times, extra in (
        (frame.time, {}),
        (local, {}),
        (frame.time.dt.tz_localize(None), {"file_timezone": "UTC"}),
    ):
        runs = load_observed(write(frame.assign(time=times).to_csv()), **options, **extra).runs
        assert_array_equal(runs - 2, [[29, 30], [48 + 27, 48 + 28]])  # 14:30, then 13:30 UTC
    with pytest.raises(InputError, match="Set timezone"):
        load_observed(write(frame.assign(time=local).to_csv()), hours="09:30-10:30")


def test_an_overnight_session_spans_files(write, tmp_path):
    frame = ticks("2024-03-04", 72, "1h")
    for day in range(3):
        write(frame[24 * day : 24 * day + 24].to_csv(), f"{3 - day}.csv")
    runs = load_observed(tmp_path, hours=["22:00", "02:00"], window="4h", start="2024-03-05").runs
    assert_array_equal(runs - 2, [[46, 47, 48, 49]])
    write(frame[5:30].to_csv(), "again.csv")
    with pytest.raises(InputError, match="overlap"):
        load_observed(tmp_path)


def test_files_without_dates_are_separate_days(write, tmp_path):
    write(quotes([(0, 1, 1), (1, 2, 2)]), "a.csv")
    write(quotes([(1.5, 7, 7)]), "b.csv")
    assert_array_equal(load_observed(tmp_path, window=2).runs, [[1, 2], [7, 7]])


def test_numbered_columns_and_publishers_names(write):
    rows = "".join(f"{1000 * t},0,0,0,{10 + t},5,0,0,0,{12 + t},5\n" for t in range(4))
    columns = {"time_column": 1, "time_unit": "ms", "bid_column": 5, "ask_column": 10}
    assert_array_equal(load_observed(write(rows), window=4, **columns).runs, [[11, 12, 13, 14]])
    lean = write(rows, "20131007_spy_second_quote.csv")
    assert_array_equal(load_observed(lean, window=4).runs, [[11, 12, 13, 14]])


def test_bars_give_their_closes_and_one_symbol_is_chosen(write):
    frame = ticks("2024-03-04 09:30", 30).rename(columns={"bid": "Open", "ask": "Close"})
    path = write(pd.concat([frame.assign(Ticker="A", Close=1), frame.assign(Ticker="B")]).to_csv())
    with pytest.raises(InputError, match="mixes the symbols 'A', 'B'"):
        load_observed(path)
    assert_array_equal(load_observed(path, symbol="b", step="5min").runs, [frame.Close[4::5]])
    with pytest.raises(InputError, match="invent unchanged prices"):
        load_observed(path, symbol="b", step="1s")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(0, 2, 1), (1, 2, 1), (2, 1, 2)], {}, "swapped"),
        ([(0, 1, 2), (9, 1, 2), (2, 1, 2)], {}, "line 4, column 1 .* earlier than"),
        ([(0, 1, 2), (9, "x", 2)], {}, "line 3, column 2 .* not a number"),
        ([(0, 1, 2), (9, 1, 2)], {}, "too short"),
        ([(0, 1, 2), (9, 1, 2)], {"window": 10, "step": 3}, "whole steps"),
        ([(0, 1, 2), (9, 1, 2)], {"window": "day", "step": 1e-6, "max_gap": "none"}, "limit"),
    ],
)
def test_faults(write, rows, options, message):
    with pytest.raises(InputError, match=message):
        load_observed(write(quotes(rows)), **options)


@pytest.fixture
def lobster(write):
    notices = {9: -1, 11: 0, 13: 1}  # halt, quoting, trading
    events = [
        f"{34200 + t}.5,{7 if t in notices else 1},0,0,{notices.get(t, 5)},-1\n" for t in range(20)
    ]
    books = [f"{(102 + t) * 10_000},1,{(100 + t) * 10_000},1\n" for t in range(20)]
    books[1], books[2] = "9999999999,0,1010000,1\n", "1040000,1,-9999999999,0\n"
    write("".join(events), LOBSTER.format("message"))
    return write("".join(books), LOBSTER.format("orderbook"))


def test_lobster_dummy_prices_and_halts(lobster):
    for path in (lobster, lobster.parent):
        observed = load_observed(path, window=4)
        expected = [[101, 101, 101, 104], [105, 106, 107, 108], [117, 118, 119, 120]]
        assert_array_equal(observed.runs, expected)
        assert "dropped 2: 2 in a trading halt" in " ".join(observed.notes)


def test_a_lobster_pair_must_be_whole(lobster):
    lobster.write_text("".join(lobster.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match=r"has 20 rows .* has 19"):
        load_observed(lobster)
    lobster.unlink()
    with pytest.raises(InputError, match=r"orderbook_1\.csv is missing"):
        load_observed(lobster.parent)
