"""The networks that make runs: decoders and generators. They are needed only while training."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from featcal.features.network import LEAK
from featcal.features.neural.encoders import PAPER_CHANNELS, PAPER_DROPOUT, PATCH, patch_channels
from featcal.features.settings import paper_widths

_NOISE = 32
_PAPER_STRIDES = (2, 2, 2, 3, 3)


class PatchDecoder(nn.Module):
    """The default encoder in reverse. If `noisy`, each layer adds randomness at its time scale."""

    def __init__(self, code: int, length: int, planes: int, *, noisy: bool = False) -> None:
        super().__init__()
        channels = [*reversed(patch_channels(length)), planes]
        steps = -(-length // PATCH ** (len(channels) - 1))
        self.start = nn.Sequential(
            nn.Linear(code, 64),
            nn.LeakyReLU(LEAK),
            nn.Linear(64, steps * channels[0]),
            nn.Unflatten(1, (steps, channels[0])),
        )
        pairs = pairwise(channels)
        self.layers = nn.ModuleList(nn.Linear(wide, PATCH * narrow) for wide, narrow in pairs)
        self.length, self.noisy = length, noisy

    def forward(self, code: Tensor) -> Tensor:
        signal = self.start(code)
        for layer in self.layers:
            if self.noisy and layer is not self.layers[-1]:
                signal = signal + torch.empty_like(signal).uniform_(-1, 1)
            signal = layer(functional.leaky_relu(signal, LEAK))
            signal = signal.view(len(code), PATCH * signal.shape[1], -1)
        return signal[:, : self.length]


class PatchGenerator(nn.Module):
    """Makes each view's three planes from a value and a gate, as the real ones are related."""

    def __init__(self, sample: Tensor) -> None:
        super().__init__()
        _, length, planes = sample.shape
        self.decoder = PatchDecoder(_NOISE, length, 2 * planes // 3, noisy=True)
        moved = sample[..., 2::3].mean(dim=(0, 1)).clamp(1e-3, 1 - 1e-3)
        self.odds = nn.Parameter(moved.logit())
        self.size = nn.Parameter(sample[..., 1::3].mean(dim=(0, 1)) / moved)

    def forward(self, real: Tensor) -> Tensor:
        value, odds = self.decoder(torch.randn(len(real), _NOISE).to(real)).chunk(2, dim=2)
        chance = torch.sigmoid(4 * odds + self.odds)
        # The gate is 0 or 1, and passes on the gradient of its chance.
        gate = chance + ((torch.rand_like(chance) < chance).to(chance) - chance).detach()
        signed = gate * value * (4 * self.size)
        return torch.stack([signed, signed.abs(), gate], dim=3).flatten(2)


class PaperDecoder(nn.Module):
    """Layers 16-32 of Table EC.2. The last has stride 1: the table's 2 would halve the series."""

    def __init__(self, code: int, length: int, planes: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for block in range(paper_widths(length).index(code) + 1):
            inputs = PAPER_CHANNELS if block else 1
            doubling = nn.ConvTranspose1d(inputs, PAPER_CHANNELS, 5, 2, 2, output_padding=1)
            layers += [doubling, nn.LeakyReLU(LEAK), nn.Dropout(PAPER_DROPOUT)]
        last = nn.Conv1d(PAPER_CHANNELS, planes, 3, padding=1)
        self.layers = nn.Sequential(*layers, last, nn.Sigmoid())
        self.length = length

    def forward(self, code: Tensor) -> Tensor:
        return self.layers(code[:, None]).mT[:, : self.length]


class PaperGenerator(nn.Module):
    """Layers 1-15 of Tables EC.3 and EC.4: 25 steps of noise become 1800."""

    def __init__(self, sample: Tensor) -> None:
        super().__init__()
        _, self.length, planes = sample.shape
        channels = [PAPER_CHANNELS] * len(_PAPER_STRIDES) + [planes]
        self.layers = nn.Sequential()
        for inputs, outputs, stride in zip(channels, channels[1:], _PAPER_STRIDES, strict=False):
            self.layers.append(nn.ConvTranspose1d(inputs, outputs, 4, stride, 1, stride - 2))
            self.layers.append(nn.BatchNorm1d(outputs))
            self.layers.append(nn.LeakyReLU(LEAK))

    def forward(self, real: Tensor) -> Tensor:
        steps = -(-self.length // math.prod(_PAPER_STRIDES))
        noise = torch.randn(len(real), PAPER_CHANNELS, steps).to(real)
        return self.layers(noise).mT[:, : self.length]
