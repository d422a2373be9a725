import numpy as np
import pytest
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError
from featcal.observed import load_observed

SESSIONS = {"hours": "09:30-16:00", "window": "session"}


@pytest.mark.parametrize(
    ("path", "options", "shape"),
    [
        ("lobster", {"output": "quotes"}, (13, 2, 1800)),
        ("gold_1s/*.zip", {}, (487, 1800)),
        ("bars", {**SESSIONS, "max_gap": "1min"}, (137, 390)),
        ("bars", {**SESSIONS, "max_gap": "none"}, (258, 390)),
        ("daily/sp500.csv", {"transform": "log_returns"}, (69, 250)),
        ("daily/sp500.csv", {"transform": "log_returns", "start": 1990}, (29, 250)),
        ("daily/sp500.csv.gz", {"transform": "log_returns"}, (20, 250)),
        ("nasa/NASA_data_example.mat", {"variable": "ReferenceSignal"}, (100, 5001)),
    ],
)
def test_counts(shared, path, options, shape):
    assert load_observed(shared / "real" / path, **options).runs.shape == shape


def test_spy_windows(shared):
    spy = load_observed(shared / "real/spy_1s", hours="09:30-16:00", transform="log_returns")
    assert spy.runs.shape == (65, 1799)
    assert np.mean(spy.runs != 0) == pytest.approx(0.257, abs=5e-4)
    assert spy.runs.std() == pytest.approx(4.25e-5, abs=5e-8)
    assert "correlated" in spy.warnings[0]


def test_too_few_ticks(shared):
    with pytest.raises(InputError, match=r"usdjpy-ticks\.csv is too short"):
        load_observed(shared / "real/ticks/usdjpy-ticks.csv")


def test_abides_mids(shared):
    observed = load_observed(shared / "abides/config01_mid.csv.gz", transform="log_returns")
    mids = load_observed(shared / "abides/config01.npz", variable="mid").runs
    assert observed.runs.shape == (500, 1799)
    assert_array_equal(np.sign(observed.runs), np.sign(np.diff(mids)))
    assert observed.warnings == []
