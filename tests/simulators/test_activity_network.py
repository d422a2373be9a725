import numpy as np
import pytest

from featcal.core.errors import InputError
from featcal.simulators import ActivityNetwork

PATHS = ("1369", "12369", "1269", "124569", "124589", "124789")


def test_a_run_is_the_longest_of_the_six_paths():
    outputs, durations = ActivityNetwork().with_draws({}, 500, np.random.default_rng(0))
    lengths = [
        sum(durations[f"mean_{path[i]}_{path[i + 1]}"] for i in range(len(path) - 1))
        for path in PATHS
    ]
    np.testing.assert_allclose(outputs, np.max(lengths, axis=0))
    assert len(durations) == 13


def test_two_parallel_activities_have_the_mean_of_a_maximum():
    params = dict.fromkeys(ActivityNetwork.defaults, 0) | {"mean_1_3": 2, "mean_2_6": 3}
    runs = ActivityNetwork()(params, 50_000, np.random.default_rng(1))
    assert runs.mean() == pytest.approx(2 + 3 - 6 / 5, abs=4 * runs.std() / np.sqrt(len(runs)))


@pytest.mark.parametrize("params", [{"mean_1_2": -1}, {"mean_1_9": 1}])
def test_bad_parameters_are_named(params):
    with pytest.raises(InputError, match=next(iter(params))):
        ActivityNetwork()(params, 1, np.random.default_rng(0))
