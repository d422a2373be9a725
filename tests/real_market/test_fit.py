from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import featcal
from featcal.cli.main import main
from featcal.real_market.gaps import Explorer
from featcal.report.real_market import build_page
from featcal.simulators import Market
from tests.real_market.days import TRUTH, WINDOW, simulate_days, write_days

FREE = ("fundamental_volatility", "kappa")
FROM_THE_DATA = ("r_bar", "maker_spread", "length_seconds")
FIXED = {name: value for name, value in TRUTH.items() if name not in (*FREE, *FROM_THE_DATA)}
SMALL = {
    "window": WINDOW,
    "fixed": FIXED,
    "space": {"kappa": (1e-14, 1e-13, "log")},  # far too slow to show in two minutes
    "n_simulations": 50,
    "budget": 6000,
    "alpha": 0.001,
    "workers": 1,
    "report": False,
}
SMALLEST = SMALL | {"space": None, "fixed": FIXED | {"kappa": 0}, "held_out": "none", "alpha": 0.05}
SMALLEST |= {"n_simulations": 20, "budget": 2100}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_days(tmp_path_factory.mktemp("quotes"), simulate_days(5))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return tmp_path_factory.mktemp("fit")


@pytest.fixture(scope="module")
def result(folder, stored):
    return featcal.calibrate_market(folder, output_dir=stored, **SMALL)


def test_the_fit_finds_the_market_behind_the_quotes(result):
    assert result.fits
    assert result.checks["eligible"][::2].all()
    assert (result.basis.tick, result.space.fixed["maker_spread"]) == (0.05, 6)
    # Five days' own activity moves the estimate by about a tenth.
    assert result.estimate["fundamental_volatility"] == pytest.approx(6e-5, rel=0.4)
    intervals = result.intervals()
    assert intervals.at[FREE[0], "low"] < 6e-5 < intervals.at[FREE[0], "high"]
    assert intervals.at["kappa", "pinned_down"] == "no"
    assert result.settings.simulator_runs <= SMALL["budget"]
    facts = result.likeness.table.set_index("fact")
    assert facts.at["spread", "fitted"] < facts.at["spread", "default"]


def test_the_summary_says_what_it_rests_on(result):
    for words in (
        "The quotes do not pin down",
        "which flatters its p-value",
        "Held out: fitted again on 2024-03-04, 2024-03-05, 2024-03-06",
        "each feature's threshold was widened",
        "the tick is 0.05",
        "taken from these same quotes",
    ):
        assert words in result.summary()


def test_a_stored_row_and_the_fixed_values_run_the_market_again(result, stored, folder):
    loaded = featcal.load_result(stored)
    assert loaded.summary() == result.summary()
    pd.testing.assert_frame_equal(loaded.features(), result.features())
    for row in loaded.eligible[list(loaded.space.names)].to_dict("records")[::20]:
        bid, ask = Market("quotes")(loaded.space.fixed | row, 20, np.random.default_rng(0)).T[-1]
        assert np.median(ask - bid) == 6
        assert np.median(bid) == pytest.approx(8000, rel=0.02)
    options = {"window": WINDOW, "alpha": 0.001, "n_simulations": loaded.basis.check_runs}
    again = featcal.check_market(folder, loaded.estimate, **options)
    pd.testing.assert_frame_equal(again, loaded.checks[again.columns][:2])
    with pytest.raises(featcal.InputError, match="runs last 120 s"):
        featcal.check_market(folder, loaded.estimate, window=60)


def test_a_result_stored_in_the_first_format_still_opens():
    old = featcal.load_result(Path(__file__).parent / "stored_v1")
    assert (old.basis.tick, len(old.checks), old.estimate["maker_spread"]) == (0.05, 6, 6)
    assert "Held out: fitted again on 2024-03-04, 2024-03-05" in old.summary()
    assert old.likeness.paths["real"].shape == (3, 20)


def test_another_alpha_judges_the_checks_again(result):
    other = result.with_alpha(0.9)
    assert other.checks["eligible"].equals(other.checks["p_value"] > 0.9)
    assert other.checks["eligible"].equals(other.checks["statistic"] <= other.checks["threshold"])


def test_the_same_call_resumes_without_walking_again(result, stored, folder, monkeypatch):
    monkeypatch.setattr(Explorer, "measure", None)
    again = featcal.calibrate_market(folder, output_dir=stored, **SMALL)
    pd.testing.assert_frame_equal(again.table, result.table)


@pytest.mark.filterwarnings("ignore:The test has no power")
def test_held_out_days_do_not_reach_their_fit_and_can_refute_it(result, tmp_path):
    days = simulate_days(5)
    days[3:, :, ::2] += 5  # a bounce that no setting of this market has
    days[3:, 1] += 10
    other = featcal.calibrate_market(write_days(tmp_path, days), **SMALL)
    pd.testing.assert_frame_equal(other.checks[2:4], result.checks[2:4])
    assert other.checks["held_out"].tolist() == [False] * 4 + [True] * 2
    assert "On 2024-03-07, 2024-03-08 it is rejected" in other.summary()
    assert "do not refute" not in other.summary()


def test_a_market_that_cannot_fit_gives_an_empty_set_and_says_why(tmp_path):
    days = simulate_days(5, windows=6)
    days[:, :, ::2] += 5
    result = featcal.calibrate_market(write_days(tmp_path, days), **SMALLEST)
    assert result.eligible.empty
    assert result.summary().startswith("The market does not fit")
    assert result.features().at["autocorrelation_1", "at_fault"]
    assert "What does not fit" in build_page(result).sections


def test_whole_days_are_runs_of_a_market_as_long_as_a_day(tmp_path):
    folder = write_days(tmp_path, simulate_days(4, windows=2))
    result = featcal.calibrate_market(folder, dependence="days", **SMALLEST)
    assert (result.settings.n_observed, result.guarantee) == (4, "exact")
    assert result.space.fixed["length_seconds"] == 2 * WINDOW
    assert result.checks["taken_as"].tolist() == ["independent"]
    assert "each of the 4 whole days is one run" in result.summary()


@pytest.mark.slow
def test_the_command_on_one_lobster_day_says_how_weak_its_test_is(tmp_path, capsys):
    ((bid, ask),) = 100 * simulate_days(1).astype(int)
    times, name = 36_000.5 + np.arange(len(bid)), "TEST_2024-03-04_34200000_57600000_{}_1.csv"
    events = pd.DataFrame({"time": times, "kind": 1, "id": 1, "size": 9, "price": bid, "side": 1})
    book = pd.DataFrame({"ask": ask, "ask_size": 9, "bid": bid, "bid_size": 9})
    for role, frame in (("message", events), ("orderbook", book)):
        frame.to_csv(tmp_path / name.format(role), header=False, index=False)
    command = [
        "calibrate",
        "experiment=real_market",
        f"observed.path={tmp_path / name.format('message')}",
        "observed.price_scale=10000",
        f"observed.window={WINDOW}",
        *(f"fixed.{name}={value}" for name, value in FIXED.items()),
        *(
            "n_simulations=48",
            "candidates.budget=5000",
            "fixed.kappa=0",
            "alpha=0.001",
            "workers=1",
        ),
        f"output_dir={tmp_path / 'out'}",
    ]
    main(command)
    printed = " ".join(" ".join(capsys.readouterr()).split())
    for words in (
        "the tick is 0.01",
        "maker_spread=6",
        "The box: fundamental_volatility",
        "no held-out check: the quotes hold one day",
        "The test has no power on",
    ):
        assert words in printed
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"paths.png", "facts.png", "ranges.png", "faults.png", "intervals.csv"} < written
    with pytest.raises(SystemExit):
        main([*command, "aggregator=esmd"])
    assert "aggregator cannot" in capsys.readouterr().err
