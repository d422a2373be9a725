"""The autoencoder, whose bottleneck is the features."""

from torch import Tensor
from torch.nn import functional

from featcal.features.neural.base import Batch, SupervisedModule
from featcal.features.neural.decoders import PaperDecoder, PatchDecoder
from featcal.features.settings import Settings


class Autoencoder(SupervisedModule):
    low: Tensor
    span: Tensor

    def __init__(self, settings: Settings, sample: Tensor, low: Tensor, high: Tensor) -> None:
        """`low` and `high` bound each plane: the paper's decoder ends in a sigmoid."""
        super().__init__(settings, sample)
        decoder = PaperDecoder if settings.preset == "paper" else PatchDecoder
        self.decoder = decoder(settings.n_features, *sample.shape[1:])
        self.register_buffer("low", low)
        self.register_buffer("span", (high - low).clamp(min=1e-6))

    def loss(self, batch: Batch) -> Tensor:
        planes, _ = batch
        wanted = (planes - self.low) / self.span if self.settings.preset == "paper" else planes
        return functional.mse_loss(self.decoder(self.encoder(planes)), wanted)
