"""Your own network: the rate and the width of pulses in a noisy recording.

python own_network.py
"""

import numpy as np
import torch
from scipy import ndimage
from torch import nn

import featcal


def simulator(params, n, rng):
    starts = 1.0 * rng.poisson(params["rate"], (n, 400))
    pulses = 6 * params["width"] * ndimage.gaussian_filter1d(starts, params["width"], mode="wrap")
    return pulses + rng.standard_normal(starts.shape)


def network():  # all the glue: from a batch of recordings to 16 numbers each
    torch.manual_seed(0)
    first = nn.Unflatten(1, (1, -1)), nn.Conv1d(1, 8, 9, stride=2), nn.GELU()
    second = nn.Conv1d(8, 16, 7, stride=2), nn.GELU(), nn.AdaptiveAvgPool1d(1)
    return nn.Sequential(*first, *second, nn.Flatten())


TRUTH = {"rate": 0.04, "width": 2.0}
SPACE = {"rate": (0.005, 0.2, "log"), "width": (0.7, 6)}


def main(budget=6000, **options):
    observed = simulator(TRUTH, 1, np.random.default_rng(1))[0]
    return featcal.infer(
        simulator, observed, SPACE, budget, embedding=network(), truth=TRUTH, **options
    )


if __name__ == "__main__":
    print(main(output_dir="pulses").summary())
