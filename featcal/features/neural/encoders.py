"""The networks whose activations are the features. Signals are (batch, time, channels)."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from featcal.features.network import LEAK, POOLS, Layer, Network, pooling_weights, same_padding
from featcal.features.scaling import SHORT
from featcal.features.settings import Settings, paper_widths

PATCH = 4
PAPER_CHANNELS = 16  # the paper gives none
PAPER_DROPOUT = 0.2
_DENSE_WIDTH = 64
_POOL_WEIGHTS = {False: (1.0, 0.1, 0.1), True: (1.0, 0.3, 0.3)}


def patch_channels(length: int) -> list[int]:
    """The default networks' channels, a layer for each quartering of the series."""
    channels: list[int] = []
    while length > SHORT and len(channels) < 5:
        channels.append(32 if channels else 16)
        length = -(-length // PATCH)
    return channels


class Block(nn.Module):
    """A convolution with "same" padding and a leaky ReLU; with width one, a dense layer."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        width: int = 1,
        stride: int = 1,
        *,
        slope: float = LEAK,
        bias: bool = True,
    ) -> None:
        super().__init__()
        self.linear = nn.Linear(width * inputs, outputs, bias=bias)
        self.width, self.stride, self.slope = width, stride, slope

    def forward(self, signal: Tensor) -> Tensor:
        return functional.leaky_relu(self.weigh(signal), self.slope)

    def weigh(self, signal: Tensor) -> Tensor:
        if self.width == 1:
            return self.linear(signal)
        count, length, channels = signal.shape
        padded = functional.pad(signal, (0, 0, *same_padding(length, self.width, self.stride)))
        if self.width == self.stride:  # a plain matrix product: several times as fast on a CPU
            return self.linear(padded.reshape(count, -1, self.width * channels))
        weight = self.linear.weight.view(-1, self.width, channels).transpose(1, 2)
        return functional.conv1d(padded.mT, weight, self.linear.bias, self.stride).mT

    @torch.no_grad()
    def standardise(self, signal: Tensor) -> Tensor:
        """Start with every unit's kink among the data, so that none is dead or merely linear."""
        weighed = self.weigh(signal).flatten(0, -2)
        spread = weighed.std(dim=0).mean().clamp(min=1e-3)
        self.linear.weight /= spread
        self.linear.bias.copy_((self.linear.bias - weighed.mean(dim=0)) / spread)
        return self(signal)

    def freeze(self, centre: Tensor | None = None, gain: Tensor | None = None) -> Layer:
        """As plain arrays, taking over a preceding `(signal - centre) * gain`."""
        weight = self.linear.weight.detach().double().T
        bias = weight.new_zeros(weight.shape[1])
        if self.linear.bias is not None:
            bias = self.linear.bias.detach().double()
        if centre is not None and gain is not None:
            weight = weight * gain[:, None]
            bias = bias - centre.double() @ weight
        weights, biases = (each.float().cpu().contiguous().numpy() for each in (weight, bias))
        return Layer(weights, biases, self.width, self.stride, self.slope)


class PooledEncoder(nn.Module):
    """The default: every feature sees the whole series, through each layer's average over time."""

    convolutions: Any  # of Blocks, which torch's containers cannot be typed to hold
    dense: Any
    centre: Tensor
    gain: Tensor

    def __init__(self, settings: Settings, sample: Tensor) -> None:
        super().__init__()
        _, length, planes = sample.shape
        channels = patch_channels(length)
        pairs = pairwise([planes, *channels])
        self.convolutions = nn.ModuleList(Block(*pair, PATCH, PATCH) for pair in pairs)
        with torch.no_grad():
            signal = sample
            for block in self.convolutions:
                signal = block.standardise(signal)
            pooled = self._pool(sample)
            gain = torch.ones(pooled.shape[1])
            if channels:
                spread = pooled.view(len(sample), POOLS, -1).std(dim=0)
                weights = torch.tensor(_POOL_WEIGHTS[settings.kind == "regressor"])[:, None]
                floor = 0.1 * spread.mean(dim=1, keepdim=True) + 1e-4
                gain = (weights / (spread + floor)).flatten()
            self.register_buffer("centre", pooled.mean(dim=0))
            self.register_buffer("gain", gain)
            self.dense = nn.Sequential(
                Block(len(gain), _DENSE_WIDTH), Block(_DENSE_WIDTH, settings.n_features)
            )
            signal = (pooled - self.centre) * gain
            for block in self.dense:
                signal = block.standardise(signal)

    def forward(self, planes: Tensor) -> Tensor:
        return self.dense((self._pool(planes) - self.centre) * self.gain)

    def _pool(self, signal: Tensor) -> Tensor:
        pools = []
        for block in self.convolutions:
            signal = block(signal)
            pools.append(torch.from_numpy(pooling_weights(signal.shape[1])).to(signal) @ signal)
        return (torch.cat(pools, dim=2) if pools else signal).flatten(1)

    def freeze(self, head: Block | None) -> Network:
        first, second = self.dense
        return Network(
            convolutions=tuple(block.freeze() for block in self.convolutions),
            pooled=len(self.convolutions) > 0,
            dense=(first.freeze(self.centre, self.gain), second.freeze()),
            head=None if head is None else head.freeze(),
        )


class PaperEncoder(nn.Module):
    """Layers 1-15 of Table EC.2, or 16-31 of Tables EC.3 and EC.4, in Bai et al."""

    halvings: Any
    last: Any

    def __init__(self, settings: Settings, sample: Tensor) -> None:
        super().__init__()
        _, length, planes = sample.shape
        depth = paper_widths(length).index(settings.n_features) + 1
        channels = [planes] + [PAPER_CHANNELS] * depth
        if settings.kind == "autoencoder":
            channels[-1] = 1
        # Weights clipped to 0.01 shrink the signal until a bias would round it away.
        bias = settings.kind != "wgan"
        pairs = pairwise(channels)
        self.halvings = nn.ModuleList(Block(*pair, 4, 2, bias=bias) for pair in pairs)
        self.last = nn.ModuleList()
        if settings.kind != "autoencoder":
            self.last.append(Block(PAPER_CHANNELS, 1, 100, slope=1.0, bias=bias))

    def forward(self, signal: Tensor) -> Tensor:
        for block in self.halvings:
            signal = functional.dropout(block(signal), PAPER_DROPOUT, self.training)
        for block in self.last:
            signal = block(signal)
        return signal.flatten(1)

    def freeze(self, head: Block | None) -> Network:
        return Network(
            convolutions=tuple(block.freeze() for block in (*self.halvings, *self.last)),
            pooled=False,
            dense=(),
            head=None if head is None else head.freeze(),
        )


def make_encoder(settings: Settings, sample: Tensor) -> PooledEncoder | PaperEncoder:
    return (PaperEncoder if settings.preset == "paper" else PooledEncoder)(settings, sample)
