"""What the Lightning modules share: an encoder, training curves, and a watch for divergence."""

from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from featcal.core.errors import InputError
from featcal.features.network import Network
from featcal.features.neural.encoders import Block, make_encoder
from featcal.features.settings import Settings

Batch = tuple[Tensor, ...]  # what is read, such as planes (batch, T, planes); last the targets

_RUNAWAY_LOSS = 1e6


class FeatureModule(pl.LightningModule):
    curve_names: tuple[str, ...]

    def __init__(self, settings: Settings, sample: Tensor | None) -> None:
        """Without a `sample` of planes, the subclass brings networks of its own."""
        super().__init__()
        self.settings = settings
        if sample is not None:
            self.encoder = make_encoder(settings, sample)
        self.head: Block | None = None
        # Sums and counts of losses. Not a buffer, which half precision would round.
        self.totals = torch.zeros(len(self.curve_names), settings.epochs, 2)

    def get_extra_state(self) -> Tensor:
        """With the weights, the curves come back from a spawned process."""
        return self.totals

    def set_extra_state(self, state: Tensor) -> None:
        self.totals = state.cpu()

    def record(self, name: str, loss: Tensor) -> None:
        """The mean over devices, so that all keep the same epoch and stop together."""
        value = float(self.trainer.strategy.reduce(loss.detach().clone()))
        if not abs(value) < _RUNAWAY_LOSS:
            raise InputError(
                f"Training the {self.settings.kind} diverged: its {name} reached {value:.3g} in "
                f"epoch {self.current_epoch + 1}. Lower extractor.learning_rate."
            )
        total = self.totals[self.curve_names.index(name), self.current_epoch]
        total += total.new_tensor([value, 1])
        if self.logger is not None:
            self.log(name, value, batch_size=1)

    def history(self) -> dict[str, list[float]]:
        return {
            name: [total / count for total, count in epochs if count]
            for name, epochs in zip(self.curve_names, self.totals.tolist(), strict=True)
        }

    def freeze_network(self) -> Network:
        return self.encoder.freeze(self.head)

    def on_train_start(self) -> None:
        if self.trainer.world_size > 1:  # a spawned process starts unseeded
            torch.manual_seed(
                (self.settings.seed * self.trainer.world_size + self.global_rank) % 2**63
            )


class SupervisedModule(FeatureModule):
    """Minimises one loss, and keeps the epoch that did best on held-out runs."""

    curve_names = ("loss", "validation loss")

    def __init__(self, settings: Settings, sample: Tensor | None) -> None:
        super().__init__(settings, sample)
        self._best: tuple[float, list[Tensor]] | None = None

    def loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: Batch) -> Tensor:
        loss = self.loss(batch)
        self.record("loss", loss)
        return loss

    def validation_step(self, batch: Batch) -> None:
        if not self.trainer.sanity_checking:
            self.record("validation loss", self.loss(batch))

    def on_validation_end(self) -> None:
        curve = self.history()["validation loss"]
        if curve and (self._best is None or curve[-1] < self._best[0]):
            self._best = curve[-1], [each.detach().clone() for each in self._learned()]

    def on_train_end(self) -> None:
        if self._best is not None and self.settings.preset != "paper":
            for weights, best in zip(self._learned(), self._best[1], strict=True):
                weights.data.copy_(best)

    def _learned(self) -> list[Tensor]:
        """A normalising layer's running means belong to the weights that they were taken with."""
        return [*self.parameters(), *self.buffers()]

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.settings.preset != "paper":
            torch.nn.utils.clip_grad_norm_(self.parameters(), 1.0)

    def optimizer(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.settings.learning_rate, foreach=True)

    def configure_optimizers(self) -> Any:
        optimizer = self.optimizer()
        if self.settings.preset == "paper":
            return optimizer
        steps = max(int(self.trainer.estimated_stepping_batches), 1)
        warm_up_then_decay = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min(20 * (step + 1) / steps, max(1 - step / steps, 0))
        )
        return [optimizer], [{"scheduler": warm_up_then_decay, "interval": "step"}]
