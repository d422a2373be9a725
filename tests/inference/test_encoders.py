"""`infer` on images, sets and graphs, and with the user's own network."""

import copy

import numpy as np
import pytest
import torch
from pandas.testing import assert_frame_equal
from scipy import signal, stats
from torch import nn

import featcal
from featcal import FeatcalWarning, InputError
from featcal.features import resolve_extractor
from featcal.features.neural import training
from featcal.report import plot_runs
from tests.inference.models import QUIET

Z, SPACE = stats.norm.isf(0.025), {"sd": (0.3, 3, "log")}
BRIEF = {"name": "contrastive", "runs": 600, "epochs": 2}


def typical(shape):
    """Normal scores in a random order, so that the exact interval is known in advance."""
    count = int(np.prod(shape))
    scores = stats.norm.ppf((np.arange(count) + 0.5) / count)
    return np.random.default_rng(0).permutation(scores).reshape(shape)


def assert_near_the_likelihood(result, count):
    reaches = np.log(result.intervals().loc["sd", ["low", "high"]].to_numpy(float))
    assert reaches * (2 * count) ** 0.5 == pytest.approx([-1.1 * Z, 1.1 * Z], abs=1.3)


def pictures(params, n, rng):
    return params["sd"] * rng.standard_normal((n, 2, 8, 8))


def largest(runs):
    return runs.max(axis=(1, 2, 3))


def small_cnn():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = nn.Conv2d(2, 4, 3), nn.BatchNorm2d(4), nn.ReLU(), nn.Dropout(0.1)
        return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten())


def test_an_image_with_channels_is_fitted_reported_and_said_to_be_one(tmp_path):
    np.save(file := tmp_path / "picture.npy", typical((2, 8, 8)))
    result = featcal.infer(pictures, file, SPACE, 900, output_dir=tmp_path / "out", **QUIET)
    assert_near_the_likelihood(result, 128)
    assert "read as an image (a guess" in featcal.load_result(tmp_path / "out").summary()
    assert sum(len(axes.images) for axes in plot_runs(result).axes) == 2 * 4


def test_a_set_whose_rows_vary_beside_a_graph_and_a_number():
    def model(params, rng):
        edges = np.triu(rng.random((10, 10)) < params["p"], 1)
        rows = rng.normal(0, params["sd"], (rng.integers(48, 53), 2))
        return {"rows": rows, "ties": edges + edges.T, "noise": rng.random()}

    data = model({"sd": 1, "p": 0.5}, np.random.default_rng(0)) | {"rows": typical((50, 2))}
    space, structure = SPACE | {"p": (0, 1)}, {"rows": "set", "ties": "graph"}
    result = featcal.infer(model, data, space, 1000, structure=structure, **QUIET)
    assert_near_the_likelihood(result, 100)
    exact = stats.binomtest(int(data["ties"].sum()) // 2, 45).proportion_ci(method="wilson")
    assert result.intervals().loc["p", ["low", "high"]].tolist() == pytest.approx(exact, abs=0.08)
    assert "with rows as a set of rows; with ties as a graph" in result.summary()


def test_many_channels_give_the_same_answer_either_way_round():
    def model(params, n, rng):
        return signal.lfilter([1], [1, -params["phi"]], rng.standard_normal((n, 12, 14)))

    def turned(params, n, rng):
        return model(params, n, rng).swapaxes(1, 2)

    data, space = model({"phi": 0.6}, 1, np.random.default_rng(0))[0], {"phi": (0.3, 0.9)}
    options = {"budget": 800, "structure": "series", "rounds": 1, **QUIET}
    plain, other = (
        featcal.infer(*pair, space, **options) for pair in [(model, data), (turned, data.T)]
    )
    assert_frame_equal(plain.intervals(), other.intervals())


def test_a_parameter_that_the_features_miss_is_named():
    def model(params, n, rng):
        return rng.normal([params["seen"], params["hidden"]], 0.1, (n, 2))

    space = {"seen": (0, 1), "hidden": (0, 1)}
    result = featcal.infer(model, np.full(2, 0.5), space, 900, lambda runs: runs[:, 0], **QUIET)
    assert "Hardly anything was learned of hidden: " in result.summary()


@pytest.mark.slow
def test_a_network_on_rows_learns_what_the_summaries_miss_and_is_stored(tmp_path):
    def model(params, n, rng):
        """The rows' spread in y grows with |x|, which no margin or correlation shows."""
        x, y = rng.standard_normal((2, n, 60))
        order = np.argsort(params["tie"] * np.abs(x) + rng.standard_normal((n, 60)), axis=1)
        y = np.take_along_axis(y, np.abs(y).argsort(axis=1), axis=1)
        return np.stack([np.take_along_axis(x, order, axis=1), y], axis=1)

    spec, space = {"name": "set", "runs": 1500, "interact": False}, featcal.Space({"tie": (-3, 3)})
    extractor = featcal.train(model, space, spec, models_dir=tmp_path, **QUIET)
    (trained,) = extractor.encoder_models
    assert trained.errors["network"][0] < 0.5 * trained.errors["baseline"][0]
    runs = model({"tie": 1}, 5, np.random.default_rng(0))
    stored = resolve_extractor(extractor.model_paths[0], shape=(2, 60))
    assert np.array_equal(stored(runs[:2, :, ::-1]), extractor(runs)[:2])


@pytest.mark.slow
def test_an_embedding_is_trained_on_a_copy_stored_and_asked_for_again(tmp_path, monkeypatch):
    module, data = small_cnn(), typical((2, 8, 8))
    network = BRIEF | {"inputs": largest}
    before = copy.deepcopy(module.state_dict())
    options = {"embedding": module, "output_dir": tmp_path, "report": False, "n_simulations": 99}
    result = featcal.infer(pictures, data, SPACE, 3500, network, **options, **QUIET)
    assert module.training
    assert all(torch.equal(before[name], value) for name, value in module.state_dict().items())
    assert_near_the_likelihood(result, 128)
    (trained,) = result.learned.point_test.network.model.encoders
    assert trained.errors["network"][0] < 0.2
    assert "Your embedding was trained on 1,400 runs" in result.summary()

    stored, points = featcal.load_result(tmp_path), [{"sd": 1.0}, {"sd": 2.5}]
    with pytest.raises(InputError, match="Give the module again"):
        stored.test(points, pictures, inputs=largest, workers=1)
    with pytest.raises(InputError, match="Give that extractor again"):
        stored.test(points, pictures, embedding=module, workers=1)
    with pytest.raises(InputError, match="weights do not fit"):
        stored.test(points, pictures, inputs=largest, embedding=nn.Flatten(), workers=1)
    tested = stored.test(points, pictures, inputs=largest, embedding=small_cnn(), workers=1)
    assert_frame_equal(tested, result.test(points, workers=1))
    assert not tested["eligible"][1]

    monkeypatch.setattr(training, "train_encoder", None)
    again = featcal.infer(pictures, data, SPACE, 3500, network, **options, **QUIET)
    assert again.summary() == result.summary()


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell, self.unused = nn.GRU(2, 8, batch_first=True), nn.Parameter(torch.zeros(()))

    def forward(self, runs):
        assert runs.shape[1:] == (12, 2)
        return self.cell(runs)[0].mean(dim=1)


def steps(params, n, rng):
    return params["sd"] * rng.standard_normal((n, 12, 2))


@pytest.mark.slow
def test_a_recurrent_embedding_gets_runs_in_the_users_shape_on_dask():
    pytest.importorskip("distributed")
    options = {"embedding": Recurrent(), "rounds": 1, "progress": False}
    one, two = (
        featcal.infer(steps, typical((12, 2)), SPACE, 1400, **options, **where)
        for where in ({"workers": 1}, {"workers": 2, "executor": "dask"})
    )
    assert_frame_equal(one.intervals(), two.intervals())
    assert not two.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"embedding": nn.Flatten(0)}, r"shape \(5, K\).*returned \(640,\)"),
        ({"embedding": nn.Linear(3, 3)}, r"failed on a float32 batch of shape \(n, 2, 8, 8\)"),
        ({"embedding": Recurrent}, "pass an instance"),
        ({"embedding": nn.Flatten(), "budget": 900}, "only .* runs to train the embedding"),
        ({"structure": "graph"}, "structure 'graph' does not suit"),
        ({"structure": "imag"}, "'imag'.*'image'"),
        ({"structure": {"a": "set"}}, "name no outputs"),
    ],
)
def test_what_does_not_suit_the_runs_is_refused_before_any_training(options, message):
    made = []

    def counted(params, n, rng):
        made.append(n)
        return pictures(params, n, rng)

    with pytest.raises(InputError, match=message):
        featcal.infer(counted, typical((2, 8, 8)), SPACE, **{"budget": 5000, **options, **QUIET})
    assert sum(made) < 150


def test_a_module_as_an_extractor_is_said_not_to_be_trained():
    with pytest.warns(FeatcalWarning, match="is not trained.*embedding="):
        resolve_extractor(nn.Linear(3, 2), shape=(3,))
