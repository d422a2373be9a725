"""Guessing what a run is, and the summaries of images, sets and graphs."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal, stats
from scipy.spatial.distance import pdist

from featcal import InputError
from featcal.core.runs import gather
from featcal.core.runs.forms import as_given_runs
from featcal.core.runs.pairing import widened
from featcal.features import resolve_extractor
from featcal.features.input_scaling import InputScaling
from featcal.features.structure import find_structure


def smooth(rng, shape=(16, 16)):
    return ndimage.gaussian_filter(rng.standard_normal(shape), 1, mode="wrap")


def channels(rng, shape=(14, 60)):
    return signal.lfilter([1], [1, -0.6], rng.standard_normal(shape))


def graph(rng, nodes=12):
    edges = np.triu(rng.random((nodes, nodes)) < 0.4, 1)
    return (edges | edges.T).astype(float)


def clustered(rng):
    return rng.normal(rng.random((rng.integers(5, 9), 2)).repeat(8, axis=0), 0.01)


def shuffled_clusters(rng):
    return rng.permutation(clustered(rng))


def found(make, structure=None):
    rng = np.random.default_rng(0)
    batches = [gather([make(rng), make(rng)]) for _ in range(24)]
    schema = reduce(widened, [batch.schema for batch in batches])
    return find_structure(schema, structure, lambda: [b.arranged(schema).runs for b in batches])


@pytest.mark.parametrize(
    ("make", "kind", "turned", "interact"),
    [
        (smooth, "image", False, False),
        (lambda rng: smooth(rng, (3, 8, 8)), "image", False, False),
        (graph, "graph", False, False),
        (lambda rng: channels(rng, 100), "series", False, False),
        (lambda rng: channels(rng, rng.integers(40, 90)), "series", False, False),
        (lambda rng: rng.normal(0, np.exp(channels(rng, 200))), "series", False, False),
        (lambda rng: rng.normal(np.sin(np.arange(100) / 5)), "vector", False, False),
        (channels, "series", False, False),
        (lambda rng: channels(rng).T, "series", True, False),
        (lambda rng: channels(rng) + 3 * rng.standard_normal(60), "series", False, False),
        (lambda rng: rng.standard_normal((90, 2)), "set", True, False),
        (lambda rng: rng.standard_normal((rng.integers(40, 60), 3)), "set", False, False),
        (shuffled_clusters, "set", False, True),
        (lambda rng: pd.DataFrame(shuffled_clusters(rng), columns=["x", "y"]), "set", False, True),
        (lambda rng: rng.normal(np.arange(50.0), 1, (2, 50)), "vector", False, False),
    ],
)
def test_the_structure_is_guessed_from_simulated_runs(make, kind, turned, interact):
    (shaped,) = found(make)
    assert (shaped.kind, shaped.turned, shaped.interact) == (kind, turned, interact)


def test_named_outputs_each_have_their_own_structure():
    def make(rng):
        return {"map": smooth(rng), "ties": graph(rng), "total": rng.random()}

    kinds = [(each.outputs, each.kind, each.is_guessed) for each in found(make, {"ties": "image"})]
    assert kinds == [
        (["map"], "image", True),
        (["ties"], "image", False),
        (["total"], "vector", True),
    ]
    with pytest.raises(InputError, match=r"'mapp'.*'map'"):
        found(make, {"mapp": "image"})


def test_matrices_in_a_dict_and_rows_that_vary_go_back_to_the_user_as_they_came():
    rng = np.random.default_rng(0)
    runs = [{"a": rng.random((2, 3, 4)), "b": rng.random((n, 2)), "c": 1.0} for n in (3, 5, 0)]
    batch = gather(runs)
    for run, back in zip(runs, as_given_runs(batch.runs, batch.schema), strict=True):
        assert all(np.array_equal(run[name], back[name]) for name in run)
    batch = gather(rows := [run["b"] for run in runs[:2]])
    assert all(map(np.array_equal, rows, as_given_runs(batch.runs, batch.schema)))


def summaries(kind, run):
    extractor = resolve_extractor({"name": kind, "runs": 0}, shape=run.shape)
    return pd.Series(extractor(run[None])[0], extractor.feature_names)


def test_an_images_summaries_are_its_moments_and_its_spectrum():
    image = np.cos(2 * np.pi * np.arange(32) / 4) * np.ones((32, 1))
    image += np.random.default_rng(0).exponential(0.01, image.shape)
    own = summaries("image", image)
    assert own["skewness"] == pytest.approx(stats.skew(image, axis=None))
    assert own["kurtosis"] == pytest.approx(stats.kurtosis(image, axis=None, fisher=False))
    wavelength = float(own.filter(like="power").idxmax().split()[-1])
    assert wavelength == pytest.approx(4, rel=0.2)
    assert own["log roughness across"] == pytest.approx(0, abs=0.01)


def test_a_sets_distances_invert_ripleys_k():
    points = np.random.default_rng(0).random((2, 300))
    radius = np.exp(summaries("set", points)["log distance that holds 4 neighbour(s)"])
    assert 2 * (pdist(points.T) <= radius).sum() / 300 == pytest.approx(4, abs=0.01)


def test_a_graphs_summaries_count_its_triangles():
    own = summaries("graph", 1 - np.eye(6))
    assert own[["mean clustering", "eigenvalue 1 from the top"]].tolist() == pytest.approx([1, 5])
    assert own["mean triangles"] ** 3 == pytest.approx(5 * 4)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_the_order_of_rows_and_of_nodes_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    points, edges, order = rng.integers(5, size=(2, 12)) * 1.0, graph(rng), rng.permutation(12)
    assert summaries("set", points).equals(summaries("set", points[:, order]))
    assert np.allclose(summaries("graph", edges), summaries("graph", edges[order][:, order]))


@pytest.mark.parametrize(
    ("kind", "shape"), [("graph", (4, 5)), ("image", (30,)), ("set", ()), ("graph", (2001, 2001))]
)
def test_a_structure_that_does_not_suit_is_refused(kind, shape):
    with pytest.raises(InputError, match=f"structure '{kind}' does not suit"):
        resolve_extractor(kind, shape=shape)


def test_an_input_that_never_varied_in_training_reads_as_zero():
    inputs = np.column_stack([np.zeros(100), np.arange(100.0)])
    scaling = InputScaling.fit(inputs, np.arange(100)).without_constants(inputs)
    usual, odd = scaling(np.array([[0, 30.0], [0.4, 30.0]]))
    assert usual == pytest.approx(odd, abs=1e-12)
