"""The one-step density of a series, trained on single steps of many runs.

loss = -mean log q(x_t | past, theta), with the q of `features.series.density`. See Platt (2022),
"Bayesian Estimation of Economic Simulation Models Using Neural Networks".
"""

import torch
from torch import Tensor
from torch.nn import functional

from featcal.features.neural.base import Batch, SupervisedModule
from featcal.features.neural.contrastive import Layers
from featcal.features.neural.soap import Soap
from featcal.features.series.density import (
    COMPONENTS,
    FREEDOM,
    FURTHEST,
    LARGEST_LOG,
    LOG_CONSTANT,
)
from featcal.features.series.steps import CONTINUOUS
from featcal.features.settings import Settings

_WIDTH = 48
_WEIGHT_DECAY = 0.01


class OneStep(SupervisedModule):
    """A batch is the past and theta side by side, and then the rest of `Steps`."""

    def __init__(self, settings: Settings, n_inputs: int, n_atoms: int) -> None:
        super().__init__(settings, None)
        self.network = Layers(n_inputs, _WIDTH, 3 * COMPONENTS + n_atoms)

    def loss(self, batch: Batch) -> Tensor:
        inputs, values, least, atoms = batch
        outputs = self.network(inputs)
        logs = outputs[:, COMPONENTS:].clamp(-LARGEST_LOG, LARGEST_LOG)
        weights = functional.log_softmax(logs[:, COMPONENTS:], dim=1)
        spreads = logs[:, :COMPONENTS].exp() + least[:, None]
        z = ((values[:, None] - outputs[:, :COMPONENTS]) / spreads).clamp(-FURTHEST, FURTHEST)
        parts = weights[:, :COMPONENTS] - spreads.log()
        parts = parts - (FREEDOM + 1) / 2 * (z.square() / FREEDOM).log1p()
        # A hopeless component would fill the gradients with subnormal numbers, which are slow.
        parts = parts.maximum(parts.detach().amax(dim=1, keepdim=True) - 20)
        found = parts.logsumexp(dim=1) + LOG_CONSTANT
        if weights.shape[1] > COMPONENTS:
            of_atoms = weights.gather(1, COMPONENTS + atoms.long()[:, None])[:, 0]
            found = torch.where(atoms == CONTINUOUS, found, of_atoms)
        return -found.mean()

    def optimizer(self) -> torch.optim.Optimizer:
        return Soap(self.modules(), self.settings.learning_rate, _WEIGHT_DECAY)
