import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from featcal.core.errors import InputError
from featcal.features import TrainingSource, resolve_extractor

RUNS = np.random.default_rng(0).normal(size=(12, 40))


def resolve(spec, **options):
    return resolve_extractor(spec, shape=(40,), **options)


def spread(runs):
    return runs.std(axis=1)


@pytest.mark.parametrize(
    ("shape", "last"), [((), "output"), ((3,), "output[2]"), ((2, 3), "output[1, 2]")]
)
def test_without_an_extractor_the_outputs_are_the_features(shape, last):
    runs = np.random.default_rng(0).normal(size=(5, *shape))
    extractor = resolve_extractor(None, shape=shape)
    assert np.array_equal(extractor(runs), runs.reshape(5, -1))
    assert extractor.feature_names[-1] == last
    assert extractor(runs[:0]).shape == (0, len(extractor.feature_names))


def test_combined_features_stand_side_by_side():
    summaries, combined = resolve("summaries"), resolve(["summaries", spread, spread])
    features = combined(RUNS)
    count = len(summaries.feature_names)
    assert np.array_equal(features, np.column_stack([summaries(RUNS), spread(RUNS), spread(RUNS)]))
    assert combined.label == "summaries+spread+spread"
    assert combined.feature_names[count:] == ("feature 0", "feature 0 (2)")
    assert combined.explain(0, -1) == "the mean is too low"
    assert combined.explain(count, 0) == "feature 0 varies differently from run to run"
    assert summaries.releases_gil
    assert not combined.releases_gil
    assert np.array_equal(pickle.loads(pickle.dumps(combined))(RUNS), features)


def test_spellings_of_one_extractor_share_a_fingerprint():
    same = ["summaries+none", " Summaries + none", ["summaries", None], {"name": "summaries+none"}]
    same.append(resolve(same[0]))
    assert len({resolve(spec).fingerprint() for spec in same}) == 1
    others = ["summaries", "none+summaries", spread, lambda runs: runs.mean(axis=1), same[0]]
    assert len({resolve(spec).fingerprint() for spec in others}) == len(others)


def test_joined_names_each_get_their_own_options():
    extractor = resolve({"name": "summaries+fourier", "bands": [[1, 5]], "peaks": ["abs_max"]})
    assert extractor(RUNS).shape[1] == len(resolve("summaries").feature_names) + 2


def test_a_data_frame_names_its_features():
    extractor = resolve(lambda runs: pd.DataFrame({"top": runs.max(axis=1), "end": runs[:, -1]}))
    assert extractor.feature_names == ("top", "end")
    assert extractor.explain(1, 1) == "end is too high"


def test_a_callable_cannot_change_the_runs():
    def sort_in_place(runs):
        runs.sort(axis=1)
        return runs

    runs = RUNS.copy()
    resolve(sort_in_place)(runs)
    assert np.array_equal(runs, RUNS)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda runs: (runs - runs.mean(axis=0)) / runs.std(axis=0), "fixed function of one run"),
        (lambda runs: runs + np.random.default_rng().random(runs.shape), "fixed function"),
        (lambda runs: runs.mean(axis=0), r"returned shape \(40,\) for 12 runs"),
        (lambda runs: runs.mean(), "a row a run"),
        (lambda runs: runs[:, :0], "a row a run"),
        (lambda runs: np.where(runs > 0, runs, np.nan), "must be finite"),
        (lambda runs: np.ma.masked_less(runs, 0), "must be finite"),
        (np.fft.rfft, "not complex"),
        (lambda runs: runs[:, 99], "IndexError"),
    ],
)
def test_a_faulty_callable_is_named(function, cause):
    with pytest.raises(InputError, match=cause):
        resolve(function)(RUNS)


def test_the_number_of_features_cannot_change():
    extractor = resolve(lambda runs: runs[:, : len(runs)])
    extractor(RUNS[:2])
    with pytest.raises(InputError, match="3 features where 2"):
        extractor(RUNS[:3])


def test_runs_of_another_shape_or_with_nan_are_refused():
    with pytest.raises(InputError, match=r"series of 40 values.*series of 39 values"):
        resolve("summaries")(RUNS[:, 1:])
    with pytest.raises(InputError, match="Run 0 holds NaN"):
        resolve("summaries")(np.full((2, 40), np.nan))
    with pytest.raises(InputError, match="was made for"):
        resolve_extractor(resolve("none"), shape=(41,))


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("sumaries", "Did you mean 'summaries'"),
        ("gan+regresor", "Did you mean 'regressor'"),
        (["gan", {"name": "wgan", "epoch": 3}], "Did you mean 'epochs'"),
        ({"name": "summaries", "epochs": 3}, "Unknown option"),
        ({"name": "gan", "n_features": 0}, "extractor.n_features"),
        ({"name": "gan", "n_features": 10**6}, "past the limit"),
        ({"name": "gan", "runs": 1e12}, "GiB"),
        ({"name": "gan", "learning_rate": "fast"}, "learning_rate"),
        ({"name": "gan", "preset": "papers"}, "Did you mean 'paper'"),
        ({"name": "gan", "preset": "paper", "n_features": 7}, "one of 20, 10, 5, 3, 2, 1"),
        ({"name": "regressor", "preset": "paper"}, "no regressor"),
        ({"name": "gan", "trainer": {"acelerator": "cpu"}}, "Did you mean 'accelerator'"),
        ({"name": "gan", "trainer": {"accelerator": "abacus"}}, "Lightning refused"),
        ({"name": "gan", "trainer": {"strategy": "ddp"}}, "whole job again"),
        ({"name": "gan", "path": "x.safetensors", "epochs": 2}, "no effect"),
        ("absent.safetensors", "no model file"),
        ({"epochs": 3}, "needs a 'name'"),
        (3, "must be a name"),
        ([], "must be a name"),
    ],
)
def test_a_bad_spec_is_refused_before_any_simulation(spec, cause):
    source = TrainingSource(lambda n, seed: pytest.fail("simulated"), {}, (40,))
    with pytest.raises(InputError, match=cause):
        resolve(spec, training=source)


def test_a_learned_extractor_needs_a_simulator():
    with pytest.raises(InputError, match="no simulator"):
        resolve("gan")


def test_the_package_imports_nothing_heavy():
    code = "import sys, featcal.features.resolve; print({'torch', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
