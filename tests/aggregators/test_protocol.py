import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from featcal.aggregators import SKS, compare, make_aggregator
from featcal.core.errors import FeatcalWarning, InputError
from tests.aggregators.conftest import RULES

pytestmark = [
    pytest.mark.filterwarnings("ignore::featcal.core.errors.FeatcalWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


@pytest.mark.parametrize("spec", RULES)
@settings(max_examples=40)
@given(
    sizes=st.tuples(st.integers(1, 25), st.integers(1, 25), st.integers(1, 30)),
    shift=st.sampled_from([0, 0.5, 5]),
    step=st.sampled_from([1e-9, 0.7, 4]),
    seed=st.integers(0, 1000),
)
def test_verdict_p_value_and_threshold_agree(spec, sizes, shift, step, seed):
    rng = np.random.default_rng(seed)
    n_x, n_y, n_features = sizes
    x = step * np.round(rng.normal(size=(n_x, n_features)) / step)
    y = step * np.round(rng.normal(shift, size=(n_y, n_features)) / step)
    p_value = compare(x, y, spec).p_value
    assert 0 <= p_value <= 1
    on_the_edge = [p_value, np.nextafter(p_value, 0)] if 1e-300 < p_value < 0.999 else []
    for alpha in [1e-5, 0.05, 0.6, *on_the_edge]:
        found = compare(x, y, spec, alpha)
        assert found.p_value == p_value
        assert found.eligible == (p_value > alpha) == (found.statistic <= found.threshold)
        assert found.eligible == (not found.at_fault)
        fixed = make_aggregator(spec).threshold_at(alpha, *sizes)
        assert np.isnan(fixed) or fixed == pytest.approx(found.threshold)


def test_constant_features(rule, rng):
    assert compare(np.full((30, 2), 0.1), np.full((47, 2), 0.1), rule).p_value == 1
    x = np.column_stack([rng.normal(size=100), np.full(100, 0.1), np.full(100, 1e200)])
    assert compare(x, x[::-1], rule).eligible
    assert compare(x, x + np.array([0, 5, 0]), rule).at_fault == (1,)
    assert compare(x, x + np.array([5, 0, 0]), rule).at_fault == (0,)


def test_more_features_than_runs(rule, rng):
    x, y = rng.normal(size=(30, 200)), rng.normal(size=(45, 200))
    y[:, 7] += 20
    assert compare(x, y, rule).at_fault[0] == 7


def test_a_reference_travels_and_is_shared_by_threads(rule, rng):
    x, samples = rng.normal(size=(50, 3)), rng.normal(0.3, size=(6, 40, 3))
    reference = make_aggregator(rule).prepare(x)
    copy = pickle.loads(pickle.dumps(reference))
    x[:] = 0

    def p_value(sample, reference=reference):
        return reference.compare(sample, 0.05, np.random.default_rng(1)).p_value

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(p_value, samples)) == [p_value(sample, copy) for sample in samples]


def test_lists_frames_and_arrays_agree_and_stay_unchanged(rule, rng):
    x, y = rng.normal(size=(40, 2)), np.asfortranarray(rng.normal(0.5, size=(30, 2)))
    x.flags.writeable = y.flags.writeable = False
    expected = compare(x, y, rule).statistic
    frames = (pd.DataFrame(x, columns=["a", "b"]), pd.DataFrame(y[:, ::-1], columns=["b", "a"]))
    assert compare(*frames, rule).statistic == pytest.approx(expected)
    assert compare(x.tolist(), y.tolist(), rule).statistic == pytest.approx(expected)
    flat = compare(pd.Series(x[:, 0]), list(y[:, 0]), rule)
    assert flat.statistic == compare(x[:, :1], y[:, :1], rule).statistic


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, np.nan], [1, 2], "observed features hold 1 NaN.*run 1, feature 0"),
        ([1, 2], [np.inf, 2], "simulated features hold 1 NaN or infinite"),
        ([1, 2], [None, 2], "simulated features hold 1 NaN"),
        ([], [1], "observed features are empty"),
        (np.ones((3, 0)), np.ones((3, 0)), "empty"),
        (np.ones((3, 2)), np.ones((3, 4)), "have 2 features and the simulated runs have 4"),
        (np.ones((3, 2, 2)), np.ones((3, 4)), r"not \(3, 2, 2\)"),
        (1.0, [1], "must have shape"),
        (["a"], [1], "not a table of real numbers"),
        ([1j], [1], "not a table of real numbers"),
        ([[1], [1, 2]], [1], "not a table of real numbers"),
        (np.ma.masked_equal([1.0, 2.0], 2), [1], "masked"),
        (pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]}), "do not match"),
    ],
)
def test_bad_samples(x, y, message):
    with pytest.raises(InputError, match=message):
        compare(x, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aggregator": "kss"}, "Unknown aggregator 'kss'"),
        ({"aggregator": "ssmd:exact"}, "Known: permutation, normal"),
        ({"aggregator": {"name": "sks", "permutation": 9}}, "Did you mean 'permutations'"),
        ({"aggregator": {"name": "ssmd", "permutations": 0}}, "permutations must be"),
        ({"aggregator": {"name": "ssmd", "permutations": 1e12}}, "past the limit"),
        ({"aggregator": {"name": "esmd", "standardize": "no"}}, "true or false"),
        ({"aggregator": {"name": "sks:exact", "threshold": "permutation"}}, "Two thresholds"),
        ({"aggregator": 3}, "must be a name"),
        ({"alpha": 5}, "alpha must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        compare([1, 2], [3, 4], **options)


@pytest.mark.parametrize("name", ["sks", "ssmd", "esmd"])
def test_configs_hold_the_defaults(name):
    config = yaml.safe_load(
        (Path(__file__).parents[2] / f"conf/aggregator/{name}.yaml").read_text()
    )
    assert config == {"name": name, **dataclasses.asdict(make_aggregator(name))}
    assert make_aggregator(config) == make_aggregator(name.upper())


@pytest.mark.parametrize("name", ["sks", "ssmd", "esmd"])
def test_too_few_runs_warn(name):
    with pytest.warns(FeatcalWarning, match="Nothing can be rejected"):
        assert compare([1, 2, 3], [11, 12, 13], name).eligible
    assert make_aggregator(name).prepare([1, 2, 3, 4]).warnings(4, 0.05) == []


def test_many_features_can_make_rejection_impossible():
    assert "fewer features" in SKS().prepare(np.zeros((6, 57))).warnings(6, 0.05)[0]
