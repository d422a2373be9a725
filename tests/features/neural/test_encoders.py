import numpy as np
import pytest
import torch

from featcal.features.neural.training import make_module
from featcal.features.settings import make_settings


def module_for(kind, length, planes=3, **options):
    torch.manual_seed(0)
    inputs = torch.randn(12, length, planes)
    return make_module(make_settings(kind, (length,), options), inputs, 2).eval(), inputs


@pytest.mark.parametrize("length", [1, 10, 33, 130, 1799])
@pytest.mark.parametrize(
    ("kind", "preset"),
    [("regressor", "default"), ("autoencoder", "default")]
    + [(kind, "paper") for kind in ("autoencoder", "gan", "wgan")],
)
def test_the_stored_network_computes_what_torch_does(kind, preset, length):
    module, inputs = module_for(kind, length, preset=preset)
    with torch.no_grad():
        hidden = module.encoder(inputs)
        expected = torch.cat([hidden, module.head(hidden)], dim=1) if module.head else hidden
    found = module.freeze_network()(inputs.numpy())
    np.testing.assert_allclose(found, expected, atol=2e-4 * float(expected.abs().max()))


@pytest.mark.parametrize("kind", ["autoencoder", "gan"])
@pytest.mark.parametrize("count", [15, 29, 57, 113, 225, 450])
def test_the_papers_numbers_of_features(kind, count):
    module, inputs = module_for(kind, 1799, 1, preset="paper", n_features=count)
    hidden = module.encoder(inputs)
    made = module.decoder(hidden) if kind == "autoencoder" else module.generator(inputs)
    assert hidden.shape == (12, count)
    assert made.shape == inputs.shape


@pytest.mark.parametrize(
    ("kind", "epochs", "rate", "optimizer", "last"),
    [
        ("autoencoder", 20, 1e-5, torch.optim.Adam, []),
        ("gan", 300, 5e-5, torch.optim.RMSprop, [(100, 1)]),
        ("wgan", 300, 5e-5, torch.optim.RMSprop, [(100, 1)]),
    ],
)
def test_the_paper_preset_has_the_papers_settings(kind, epochs, rate, optimizer, last):
    module, _ = module_for(kind, 1799, 1, preset="paper")
    settings = module.settings
    assert (settings.epochs, settings.batch_size, settings.n_features) == (epochs, 1000, 57)
    optimizers = module.configure_optimizers()
    for each in optimizers if isinstance(optimizers, list) else [optimizers]:
        assert isinstance(each, optimizer)
        assert each.defaults["lr"] == rate
    layers = module.freeze_network().convolutions
    assert [(layer.width, layer.stride) for layer in layers] == [(4, 2)] * 5 + last
