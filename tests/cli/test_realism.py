import numpy as np
import pandas as pd
import pytest
from scipy import stats

from featcal.cli.main import main
from featcal.realism import RealismResult

RETURNS = 0.01 * np.random.default_rng(0).standard_t(4, 600)
PRICES = 100 * np.exp(np.cumsum([0, *RETURNS]))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def realism(*settings):
    main(["realism", "output_dir=out", *settings])
    return RealismResult.load("out")


def mean(result, measure):
    return result.table.set_index("measure")["mean"][[measure]].iloc[0]


def test_one_column_of_prices_is_one_series(tmp_path, capsys):
    pd.DataFrame({"price": PRICES}).to_csv("prices.csv", index=False)
    result = realism("observed.path=prices.csv", "autocorrelation_lag=7", "kurtosis_steps=[1,3]")
    assert mean(result, "excess, 1 step") == pytest.approx(stats.kurtosis(RETURNS, bias=False))
    assert mean(result, "1 step, lag 7") == pytest.approx(pd.Series(RETURNS).autocorr(7))
    assert result.warnings == []
    assert "one series of 600 returns" in capsys.readouterr().out
    for name in ("results.csv", "report.html", "tails.png", "memory.png"):
        assert (tmp_path / "out" / name).exists()


def test_a_file_of_quotes_gives_the_spread():
    times = pd.date_range("2024-01-02 10:00", periods=len(PRICES), freq="s")
    quotes = pd.DataFrame({"time": times, "bid": PRICES - 0.5, "ask": PRICES + 0.5})
    quotes.to_csv("quotes.csv", index=False)
    result = realism("observed.path=quotes.csv", "observed.window=5min")
    assert result.facts.settings.step_seconds == 1
    assert mean(result, "mean") == pytest.approx(1)


def test_a_daily_file_is_measured_by_year_or_whole():
    days = pd.bdate_range("2020-01-01", periods=len(PRICES))
    pd.DataFrame({"Date": days, "Close": PRICES}).to_csv("daily.csv", index=False)
    assert "2 runs of 250 returns." in realism("observed.path=daily.csv").summary()
    whole = realism(
        "observed.path=daily.csv", "observed.layout=wide", "observed.value_column=Close"
    )
    assert "one series of 600 returns" in whole.summary()


def test_without_a_file_it_measures_simulated_markets():
    assert "200 runs of 1,799 returns" in realism().summary()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["observed.path=absent.csv"], "absent.csv"),
        (["observed.step=60"], "set observed.path"),
        (["observed.path=returns.npy", "series=prices"], "are negative"),
        (["observed.path=returns.npy", "autocorrelation_lag=599"], "too long"),
    ],
)
def test_bad_input_names_its_cause(settings, message, capsys):
    np.save("returns.npy", RETURNS)
    with pytest.raises(SystemExit) as stop:
        realism(*settings)
    assert stop.value.code
    assert message in capsys.readouterr().err
