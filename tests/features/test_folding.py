"""Finding the table in a flat vector, and reading its rows as a set."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import featcal
from featcal import InputError
from featcal.features import resolve_extractor
from featcal.features.folding import Fold, _scores, find_fold
from tests.features.test_structure import found
from tests.inference.models import QUIET


def tables(rng, rows=6):
    """24 pairs of runs, each of so many rows of two correlated values. A pair shares its means."""
    noise = rng.standard_normal((24, 2, rows, 2)) @ [[1, 0.5], [0, 1]]
    return noise + rng.uniform(-3, 3, (24, 1, 1, 2))


def noise(rng):
    return rng.standard_normal((24, 2, 12))


@pytest.mark.parametrize(
    ("make", "fold"),
    [
        (lambda rng: tables(rng).reshape(24, 2, -1), Fold(2, True)),
        (lambda rng: tables(rng).swapaxes(2, 3).reshape(24, 2, -1), Fold(2, False)),
        (lambda rng: noise(rng) * np.tile([1, 30, 1000], 4), Fold(3, True)),
        (lambda rng: rng.poisson(2, (24, 2, 7)), Fold(1, False)),
        (lambda rng: noise(rng) + np.arange(12), None),
        (lambda rng: noise(rng) + rng.uniform(-3, 3, (24, 1, 12)), None),
        (lambda rng: noise(rng) * rng.lognormal(0, 2, (24, 1, 12)), None),
        (lambda rng: signal.lfilter([1], [1, -0.7], rng.standard_normal((24, 2, 40))), None),
    ],
)
def test_the_fold_is_found_where_there_is_one(make, fold):
    # A true fold is missed about once in 30 times.
    folds = [find_fold(make(np.random.default_rng(seed))) for seed in range(20)]
    assert folds.count(fold) >= 16


def test_the_pattern_score_is_spearmans_correlation_in_standard_errors():
    pairs = noise(np.random.default_rng(0)) + 0.1 * np.arange(12)
    total = sum(stats.spearmanr(*pair).statistic for pair in pairs)
    sizes = np.abs(pairs - np.median(pairs, axis=(1, 2), keepdims=True))
    of_sizes = sum(stats.spearmanr(*pair).statistic for pair in sizes)
    wanted = max(total, of_sizes, (total + of_sizes) / 2**0.5) * (11 / 24) ** 0.5
    assert _scores(pairs[:, :, None])[0] == pytest.approx(wanted)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(3, 9), st.booleans(), st.integers(0, 99))
def test_a_flat_vector_has_the_summaries_of_its_table_in_any_order(columns, rows, turned, seed):
    rng = np.random.default_rng(seed)
    table = rng.standard_normal((columns, rows))
    shuffled = rng.permutation(table, axis=1)
    flat, spec = (shuffled.T if turned else shuffled).ravel(), {"name": "set", "runs": 0}
    folded = resolve_extractor(spec | {"columns": columns, "turned": turned}, shape=flat.shape)
    assert folded(flat[None]) == pytest.approx(
        resolve_extractor(spec, shape=table.shape)(table[None])
    )


@pytest.mark.parametrize(
    ("shape", "columns", "message"),
    [((7,), 2, "has no 2 columns"), ((2, 6), 2, "has no 2 columns"), ((6,), -1, "columns must")],
)
def test_columns_must_divide_a_flat_run(shape, columns, message):
    with pytest.raises(InputError, match=message):
        resolve_extractor({"name": "set", "runs": 0, "columns": columns}, shape=shape)


@pytest.mark.parametrize(
    ("wrap", "outputs"),
    [
        (lambda flat: flat, []),
        (lambda flat: pd.DataFrame({"xy": flat}), []),
        (lambda flat: {"xy": flat, "total": flat.sum()}, ["xy"]),
        (lambda flat: {"xy": flat, "map": np.outer(flat[:3], flat[:4])}, ["xy"]),
    ],
)
def test_a_named_vector_is_folded_too_unless_its_structure_is_given(wrap, outputs):
    def make(rng):
        return wrap(rng.normal([0, 5], 1, (6, 2)).ravel())

    (rows,) = [each for each in found(make) if each.columns]
    assert (rows.kind, rows.columns, rows.turned, [*rows.outputs]) == ("set", 2, True, outputs)
    assert not any(each.columns for each in found(make, "vector"))


def flat_pairs(params, n, rng):
    r = params["r"]
    values = rng.standard_normal((n, 20, 2)) @ [[1, r], [0, (1 - r**2) ** 0.5]] + [0, 5]
    return {"xy": values.reshape(n, -1), "other": rng.random(n)}


def test_the_correlation_within_flattened_rows_is_learned_and_the_fit_reopens(tmp_path):
    rng = np.random.default_rng(0)
    white = np.linalg.qr(np.c_[np.ones(200), rng.standard_normal((200, 2))])[0][:, 1:] * 200**0.5
    values = white @ [[1, 0.5], [0, 0.75**0.5]] + [0, 5]
    data = {"xy": values.reshape(10, -1), "other": np.linspace(0.05, 0.95, 10)}
    result = featcal.infer(flat_pairs, data, {"r": (-0.9, 0.9)}, 1500, **QUIET)
    assert "with xy as a set of rows of 2 values each" in result.reading
    reach = stats.norm.isf(0.025) * 0.75 / (200 * 1.25) ** 0.5  # by Fisher's information
    low, high = result.intervals().iloc[0, :2]
    assert (low + high) / 2 == pytest.approx(0.5, abs=reach)
    assert 0.75 < (high - low) / (2 * reach) < 1.6
    result.save(tmp_path)
    tested = featcal.load_result(tmp_path).test([{"r": 0.5}, {"r": 0.0}], flat_pairs)
    assert tested["eligible"].tolist() == [True, False]
