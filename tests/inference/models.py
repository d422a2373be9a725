"""Small models, and a contrastive network that is their exact likelihood and needs no training."""

import numpy as np
from scipy.stats import qmc

import featcal
from featcal.features import ResolvedExtractor, resolve_extractor
from featcal.features.contrastive import ContrastiveModel, ParameterNetwork
from featcal.features.contrastive_features import reopen
from featcal.features.input_scaling import InputScaling
from featcal.features.perceptron import Perceptron

QUIET = {"workers": 1, "progress": False}
SIDE = 2.0


def box(width):
    return featcal.Space({f"m{index}": (-SIDE, SIDE) for index in range(width)})


def normal_means(params, n, rng):
    return np.array(list(params.values())) + rng.standard_normal((n, len(params)))


def exact_network(width, sharpness=1.0, bias=0.0, wall=()):
    """The likelihood of `normal_means` over `box`: x . m - |m|^2 / 2.

    `sharpness` multiplies it, and `bias` tilts a(theta), as the errors of a trained network do.
    """
    eye, per_input = np.eye(width), 2 * SIDE / 12**0.5
    unused = (np.zeros((width, 1)), np.zeros(1))
    # Far from its unit, the tamed view of an input is 2 x / unit.
    scaling = InputScaling(
        np.tile(np.linspace(-1, 1, 65), (width, 1)),
        np.zeros((width, 65)),
        np.zeros(width),
        np.full(width, 1e3),
    )
    reading = np.vstack([np.zeros((1 + width, width)), 500 * eye, np.zeros((1, width))])
    phi = Perceptron(
        (np.zeros((2 * width, 1)), np.zeros((1 + 2 * width, 1)), reading),
        (np.zeros(1), np.zeros(1), np.zeros(width)),
        0,
    )
    last = np.zeros((1 + 2 * width, width + 1))
    last[1 : 1 + width, :width] = per_input * eye
    last[1 : 1 + width, -1], last[1 + width :, -1] = bias * per_input, per_input**2 / 2
    layers = Perceptron(
        (unused[0], np.vstack([np.zeros(width), eye]), sharpness * last),
        (unused[1], np.zeros(width), np.zeros(width + 1)),
        width,
    )
    anchors, bounds = qmc.Sobol(width, rng=0).random(512), box(width).to_json()["bounds"]
    network = ParameterNetwork(layers, (0,) * width, bounds, True, anchors, np.array(wall, float))
    inputs = resolve_extractor("none", shape=(width,))
    named = {"label": "none", "fingerprint": inputs.fingerprint(), "spec": "none"}
    model = ContrastiveModel((width,), named, scaling, phi, network, {}, {})
    return ResolvedExtractor([reopen(model, None, lambda spec: inputs)], (width,))


def centred_data(count, centre, seed=0):
    """Typical runs whose mean is exactly `centre`, so that the exact answer is known in advance."""
    from scipy.special import ndtri

    rng, scores = np.random.default_rng(seed), ndtri((np.arange(count) + 0.5) / count)
    return np.column_stack([value + rng.permutation(scores) for value in centre])


TRUTH, BOX = {"r": 0.8, "K": 20.0}, {"r": (0.1, 2), "K": (5, 50)}


def curve(rate, capacity):
    return capacity / (1 + (capacity - 1) * np.exp(-rate * np.linspace(0, 10, 20)))


def logistic(params, n, rng):
    """Its standard errors are about a hundred thousandth of `BOX`."""
    return curve(params["r"], params["K"]) + rng.normal(0, 1e-3, (n, 20))
