"""The regressor, which predicts each parameter of the simulator, and how sure it is."""

import torch
from torch import Tensor
from torch.nn import functional

from featcal.features.neural.base import Batch, SupervisedModule
from featcal.features.neural.encoders import Block
from featcal.features.settings import Settings

# In standard deviations of the target. Without it, one easy category takes all of the training.
_LEAST_SPREAD = 0.03


class Regressor(SupervisedModule):
    """Fitting spreads too makes it look at what moves no mean, such as theta in y = theta^2."""

    head: Block

    def __init__(self, settings: Settings, sample: Tensor, n_targets: int) -> None:
        super().__init__(settings, sample)
        self.head = Block(settings.n_features, 2 * n_targets, slope=1.0)
        torch.nn.init.normal_(self.head.linear.weight, std=0.1 / settings.n_features**0.5)

    def loss(self, batch: Batch) -> Tensor:
        """The targets' negative log-likelihood under independent normal distributions."""
        planes, targets = batch
        mean, raw_spread = self.head(self.encoder(planes)).chunk(2, dim=1)
        spread = functional.softplus(raw_spread) + _LEAST_SPREAD
        return (0.5 * ((targets - mean) / spread) ** 2 + spread.log()).mean()
