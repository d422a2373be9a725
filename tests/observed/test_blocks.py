import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import load_observed

RETURNS = np.random.default_rng(3).normal(0, 0.01, 34)
PRICES = 100 * np.exp(np.cumsum([0, *RETURNS]))
DAYS = pd.bdate_range("2023-12-18", periods=35)
DAILY = pd.DataFrame({"Date": DAYS, "Close": PRICES + 1, "Adj Close": PRICES})
BLOCKS = RETURNS[:30].reshape(3, 10)


@pytest.mark.parametrize(
    "text",
    [
        DAILY.to_csv(),
        DAILY[::-1].to_csv(index=False, date_format="%m/%d/%Y"),
        DAILY.sample(frac=1, random_state=0).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
        DAILY.assign(Date=DAYS.tz_localize("Asia/Tokyo")).to_csv(),
        DAILY[["Date", "Adj Close"]].to_csv(index=False, header=False),
        "Price,Close,Adj Close\nTicker,SPY,SPY\nDate,,\n" + DAILY.to_csv(index=False, header=False),
    ],
    ids=["clean", "newest first", "shuffled", "offsets", "no header", "three header rows"],
)
def test_blocks_lose_no_return(write, text):
    observed = load_observed(write(text), block=10, transform="log_returns")
    assert_allclose(observed.runs, BLOCKS, atol=1e-14)
    assert (observed.series, observed.step_seconds) == ("log_returns", 86_400)
    assert "2023-12-18 to 2024-01-29; dropped 4 rows" in " ".join(observed.notes)


def test_start_and_end_include_their_days(write):
    path = write(DAILY.to_csv())
    for end in ("2024-01", "2024-01-31"):
        assert_array_equal(load_observed(path, block=22, start=2024, end=end).runs, [PRICES[10:33]])
    with pytest.raises(InputError, match="too short: a block needs 23 rows, and there are 22"):
        load_observed(path, block=22, start=2024, end="2024-01-30")


def test_returns_and_undated_series_are_cut_too(write):
    dated = write(pd.DataFrame({"date": DAYS[1:], "return": RETURNS}).to_csv())
    assert_array_equal(load_observed(dated, block=10).runs, BLOCKS)
    stepped = write(pd.DataFrame({"value": RETURNS}).rename_axis("time").to_csv())
    assert_array_equal(load_observed(stepped, block=10).runs, BLOCKS)
    prices = write(pd.DataFrame({"x": PRICES}).to_csv(index=False))
    assert_allclose(
        load_observed(prices, block=10, transform="log_returns").runs, BLOCKS, atol=1e-14
    )


def test_a_block_across_a_long_gap_is_dropped(write):
    late = DAILY.assign(Date=DAYS.where(np.arange(35) < 15, DAYS + pd.Timedelta(days=60)))
    observed = load_observed(write(late.to_csv()), block=10)
    assert_array_equal(observed.runs, [PRICES[:11], PRICES[20:31]])
    assert "1 with a gap over 14 d" in " ".join(observed.notes)


def test_missing_prices_and_repeated_dates(write):
    holiday = pd.concat([pd.DataFrame({"Date": [pd.Timestamp("2023-12-23")]}), DAILY])
    path = write(holiday.to_csv(index=False, na_rep="null"))
    with pytest.raises(InputError, match=r"line 2, column 3 .* skip_missing=true"):
        load_observed(path, block=34)
    assert_array_equal(load_observed(path, block=34, skip_missing=True).runs, [PRICES])
    with pytest.raises(InputError, match=r"line 37, .* repeats the date on line 4"):
        load_observed(write(pd.concat([DAILY, DAILY[2:3]]).to_csv()), block=10)
