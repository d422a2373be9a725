"""The contrastive module: each run learns to pick its own parameters from among its neighbours'.

    s_ij = phi(x_i) . eta(theta_j) - a(theta_j),    loss = mean_i log sum_j exp(s_ij - s_ii)

The score s then tends to the log likelihood, up to a term in x (Durkan, Murray and Papamakarios,
2020, "On Contrastive Learning for Likelihood-free Inference").
"""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor, nn
from torch.nn import functional

from featcal.core.checks import FloatArray
from featcal.features.neural.base import Batch, SupervisedModule
from featcal.features.neural.soap import Soap
from featcal.features.perceptron import Perceptron
from featcal.features.settings import PLACE_FEATURES, WAVES, Settings

_RUN_WIDTH, _POINT_WIDTH, _DEPTH = 96, 64, 3
_WEIGHT_DECAY = 0.05
_DECAY_AN_INPUT, _MOST_DECAY = 0.008, 3.0
_AVERAGING, _PATIENCE, _CLEARLY_WORSE = 0.02, 3, 0.02
_PATIENCE_IN_RUNS = 90_000  # short epochs are noisy, and a few bad ones mean little
_WHITENING_FLOOR = 0.1
_LEAST_SPREAD = 0.01  # in standard deviations of a parameter: one easy one must not take over


class Layers(nn.Module):
    """SiLU layers, and a linear one that also reads the inputs."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        widths = [inputs] + [max(width, 2 * outputs)] * _DEPTH
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.last = nn.Linear(widths[-1] + inputs, outputs)
        for weights in self.hidden.parameters():
            weights.data *= 2  # torch's own start leaves SiLU nearly linear
        self.last.weight.data *= 0.3

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = inputs
        for layer in self.hidden:
            hidden = functional.silu(layer(hidden))
        # Joining the two first would copy the inputs, and find a gradient for them too.
        of_hidden, of_inputs = self.last.weight.split([hidden.shape[-1], inputs.shape[-1]], dim=1)
        return functional.linear(hidden, of_hidden, self.last.bias) + inputs @ of_inputs.T

    def arrays(self) -> tuple[list[FloatArray], list[FloatArray]]:
        layers: list[Any] = [*self.hidden, self.last]
        return [_plain(each.weight).T for each in layers], [_plain(each.bias) for each in layers]


class Contrastive(SupervisedModule):
    """Two kinds of feature are given a form, since a plain product is slow to find it.

    The first predict the parameters, and enter as a normal likelihood: with many parameters each
    run finds its own among any others, and only the prediction still teaches. The last are a
    *place*, scored by its distance from the parameters' place and by waves in the difference,
    which can draw noise of any shape.
    """

    def __init__(self, settings: Settings, n_inputs: int, n_targets: int) -> None:
        super().__init__(settings, None)
        self.runs = Layers(n_inputs, _RUN_WIDTH, settings.n_features)
        self.points = Layers(n_targets, _POINT_WIDTH, settings.n_features + 1)
        self.phases, self.amplitudes = nn.Linear(PLACE_FEATURES, WAVES), nn.Linear(1, WAVES)
        nn.init.normal_(self.phases.weight)
        for weights in self.amplitudes.parameters():
            nn.init.zeros_(weights)
        # Not a buffer, so that it is restored with the best epoch's weights.
        self.variance = nn.Parameter(torch.ones(n_targets), requires_grad=False)
        self._average: list[Tensor] = []

    def loss(self, batch: Batch) -> Tensor:
        inputs, targets = batch  # (groups, runs, columns)
        phi = self.runs(inputs)
        eta, offset = self.points(targets).split(phi.shape[-1], dim=-1)
        predicted, place = phi[..., : targets.shape[-1]], eta[..., -PLACE_FEATURES:]
        errors = (predicted - targets).square().mean(dim=(0, 1)) + _LEAST_SPREAD**2
        if self.training:
            self.variance.lerp_(errors.detach(), 0.05)
        weighed = targets / self.variance
        squares = torch.cat([weighed * targets, place * place], dim=-1).sum(dim=-1, keepdim=True)
        left = torch.cat([phi, predicted, self._waves(phi[..., -PLACE_FEATURES:])], dim=-1)
        right = torch.cat([eta, weighed, self._waves(place) @ self._mixing()], dim=-1)
        scores = left @ right.mT - (offset + squares / 2).mT
        # Hopeless pairs would fill the gradients with subnormal numbers, which are very slow.
        own = scores.diagonal(dim1=1, dim2=2)
        gaps = (scores - own[..., None]).clamp(min=-30)
        return errors.log().sum() / 2 + gaps.logsumexp(dim=-1).mean()

    def on_train_batch_end(self, *_: Any) -> None:
        """Validation sees a running average of the weights, which is free of the steps' noise.

        So any epoch may be the best, and a network that starts to learn its runs by heart stops.
        """
        weights = [each.data for each in self.parameters()]
        self._average = self._average or [each.clone() for each in weights]
        rate = max(_AVERAGING, 4 / (self.global_step + 3))
        for average, each in zip(self._average, weights, strict=True):
            average.lerp_(each, min(rate, 1))

    def on_validation_start(self) -> None:
        self._swap_average()

    def on_validation_end(self) -> None:
        super().on_validation_end()
        self._swap_average()
        curve = self.history()["validation loss"]
        patience = max(_PATIENCE, _PATIENCE_IN_RUNS // self.settings.runs)
        is_worse = bool(curve) and min(curve[-patience:]) > min(curve) + _CLEARLY_WORSE
        # A device that went on alone would wait for the others' gradients for ever.
        if self.trainer.strategy.reduce_boolean_decision(is_worse, all=False):
            self.trainer.should_stop = True

    def _swap_average(self) -> None:
        for place, each in enumerate(self.parameters() if self._average else ()):
            each.data, self._average[place] = self._average[place], each.data

    def _waves(self, place: Tensor) -> Tensor:
        phases = self.phases(place)
        return torch.cat([phases.cos(), phases.sin()], dim=-1)

    def _mixing(self) -> Tensor:
        """Makes the product of two sides' waves a cosine and a sine of their phases' difference."""
        even, odd = self.amplitudes.weight[:, 0].diag(), self.amplitudes.bias.diag()
        return torch.cat([torch.cat([even, odd], dim=1), torch.cat([-odd, even], dim=1)])

    def optimizer(self) -> torch.optim.Optimizer:
        optimizer = Soap(self.modules(), self.settings.learning_rate, _WEIGHT_DECAY)
        # The first layer reads the inputs. The more there are, the more of them are noise.
        first = optimizer.param_groups[0]
        decay = _DECAY_AN_INPUT * first["params"][0].shape[1]
        first["weight_decay"] = min(max(decay, _WEIGHT_DECAY), _MOST_DECAY)
        return optimizer

    def freeze_networks(self, centre: Tensor, whitening: Tensor) -> tuple[Perceptron, Perceptron]:
        """phi of the inputs as they were before whitening, and (eta, a) of the targets."""
        count, turn = self.settings.n_features, _plain(whitening)
        weights, biases = self.runs.arrays()
        for layer in (0, -1):
            reading = weights[layer][-len(turn) :]
            reading[:] = turn @ reading
            biases[layer] -= _plain(centre) @ reading
        *layers, (weight, bias) = zip(weights, biases, strict=True)
        layers.append(self._wave_layer(weight, bias))
        layers.append((block_diag(weight, np.eye(2 * WAVES)), np.pad(bias, (0, 2 * WAVES))))
        runs = _perceptron(layers, 0)

        precision = 1 / _plain(self.variance)
        *layers, (weight, bias) = zip(*self.points.arrays(), strict=True)
        width, size = len(weight), len(precision)
        place = slice(count - PLACE_FEATURES, count)
        waves = self._wave_layer(weight[:, :count], bias[:count])
        nonlinear = np.hstack([np.eye(width)[:, -size:], weight[:, place], waves[0]])
        layers.append((nonlinear, np.concatenate([np.zeros(size), bias[place], waves[1]])))
        last = np.zeros((width + nonlinear.shape[1], count + 2 * WAVES + 1))
        last[:width, :count], last[:width, -1] = weight[:, :count], weight[:, count]
        last[width - size : width, :size] += np.diag(precision)
        last[width : -2 * WAVES, -1] = np.append(precision, np.ones(PLACE_FEATURES)) / 2
        last[-2 * WAVES :, count:-1] = _plain(self._mixing())
        layers.append((last, np.insert(bias, count, np.zeros(2 * WAVES))))
        return runs, _perceptron(layers, size + PLACE_FEATURES)

    def _wave_layer(self, weight: FloatArray, bias: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The phases, from what the last layer reads. A sine is a cosine a quarter turn late."""
        rates = _plain(self.phases.weight).T
        start = bias[-PLACE_FEATURES:] @ rates + _plain(self.phases.bias)
        return np.tile(weight[:, -PLACE_FEATURES:] @ rates, 2), np.append(start, start - np.pi / 2)


def _plain(tensor: Tensor) -> FloatArray:
    return tensor.detach().cpu().to(torch.float64, copy=True).numpy()


def _perceptron(layers: list[tuple[FloatArray, FloatArray]], squares: int) -> Perceptron:
    weights, biases = (tuple(map(np.ascontiguousarray, each)) for each in zip(*layers, strict=True))
    return Perceptron(weights, biases, squares)


def whiten(inputs: Tensor) -> tuple[Tensor, Tensor]:
    """In place; returns the centre and the matrix. Summaries differ little, yet that tells."""
    centre = inputs.mean(dim=0)
    inputs -= centre
    variances, axes = torch.linalg.eigh((inputs.T @ inputs).double() / len(inputs))
    matrix = ((axes / (variances.clamp(min=0) + _WHITENING_FLOOR).sqrt()) @ axes.T).float()
    for block in inputs.split(4096):
        block.copy_(block @ matrix)
    return centre, matrix
