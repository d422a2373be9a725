"""Lightning's options for hardware, as far as a CPU can show them."""

import os

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import SingleDeviceStrategy

from featcal.core.errors import InputError
from featcal.features.neural.soap import _direction
from featcal.features.neural.training import check_trainer, train_contrastive
from featcal.features.settings import make_settings
from tests.features.sources import ticks_source, trained


def contrastive(epochs=4, **trainer):
    """The error of its predictions of the parameters, and its curves."""
    rng = np.random.default_rng(0)
    targets = rng.uniform(-1.7, 1.7, (1000, 2))
    inputs = targets + 0.1 * rng.normal(size=targets.shape)
    options = {"runs": 1000, "epochs": epochs, "trainer": trainer}
    settings = make_settings("contrastive", (2,), options, 2)
    phi, _, history = train_contrastive(settings, inputs.astype(np.float32), targets, False)
    return (phi(inputs)[:, :2] - targets).std(), history


@pytest.mark.parametrize("precision", ["bf16-true", "bf16-mixed", "16-true"])
def test_the_contrastive_network_learns_in_half_precision(precision):
    assert contrastive(precision=precision)[0] < 0.5  # a blind guess is off by 1


def test_half_precision_does_not_round_the_curves():
    losses = []

    class Watch(pl.Callback):
        def on_train_batch_end(self, trainer, module, output, *_):
            losses.append(float(output["loss"]))

    options = {"callbacks": [Watch()], "precision": "bf16-true"}
    history = trained("regressor", ticks_source(), epochs=1, trainer=options).history
    assert history["regressor loss"] == pytest.approx([np.mean(losses)], rel=1e-5)


def test_a_precision_that_cannot_work_is_refused_before_training():
    with pytest.raises(InputError, match="Use 16-mixed or bf16-true"):
        check_trainer(make_settings("gan", (40,), {"trainer": {"precision": "16-true"}}))
    on_apple = {"precision": "64-true", "strategy": SingleDeviceStrategy("mps")}
    with pytest.raises(InputError, match="no float64"):
        check_trainer(make_settings("gan", (40,), {"trainer": on_apple}))


@pytest.mark.parametrize("option", [{"deterministic": "warn"}, {"benchmark": True}])
def test_lightnings_flags_are_put_back(option):
    def flags():
        return (
            torch.are_deterministic_algorithms_enabled(),
            torch.is_deterministic_algorithms_warn_only_enabled(),
            torch.backends.cudnn.benchmark,
            os.environ.get("CUBLAS_WORKSPACE_CONFIG"),
        )

    class Watch(pl.Callback):
        def on_train_end(self, *_):
            during.append(flags())

    before, during = flags(), []
    trained("regressor", ticks_source(), epochs=1, trainer={**option, "callbacks": [Watch()]})
    assert during[0] != before == flags()


def test_a_device_stops_when_another_does():
    class WithOneThatStops(SingleDeviceStrategy):
        def reduce_boolean_decision(self, decision, all=True):
            return decision if all else True

    _, history = contrastive(epochs=5, strategy=WithOneThatStops())
    assert len(history["validation loss"]) == 1


def test_the_optimiser_asks_no_float64_and_no_eigh_of_the_device():
    class OnApple(torch.Tensor):
        @classmethod
        def __torch_function__(cls, function, types, args=(), kwargs=None):
            assert function is not torch.linalg.eigh
            found = super().__torch_function__(function, types, args, kwargs)
            if function is torch.Tensor.cpu:
                return found.as_subclass(torch.Tensor)
            assert function is not torch.Tensor.double
            return found

    gradient = torch.arange(12.0).reshape(3, 4).sin()
    on_apple = _direction({}, gradient.as_subclass(OnApple)).as_subclass(torch.Tensor)
    assert torch.equal(on_apple, _direction({}, gradient))
