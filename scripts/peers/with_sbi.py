"""sbi's neural likelihood estimation: trained on single runs, multiplied over the observed ones."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from regions import Answer, Fit, effective_size, highest_density_answer, weighted_sample
from sbi.diagnostics.misspecification import calc_misspecification_mmd
from sbi.inference import NLE, likelihood_estimator_based_potential
from sbi.neural_nets import MDNConfig
from sbi.utils import BoxUniform
from tasks import ALPHA, Model

from featcal.core.checks import FloatArray
from featcal.core.streams import stream

_POINTS_A_ROUND = 400
_PREDICTIVE_RUNS = 500


def prepare(model: Model, budget: int, folder: Path) -> Fit:
    torch.set_num_threads(1)
    width, stored = len(model.box), folder / "estimator.pt"
    prior = BoxUniform(torch.zeros(width), torch.ones(width))
    if not stored.exists():
        with contextlib.chdir(folder):  # sbi writes its logs to the working folder
            trained = _train(model, prior, budget)
        torch.save(trained, stored)
    estimator, prior_runs, epochs = torch.load(stored, weights_only=False)

    def fit(observed: FloatArray, seed: int) -> Answer:
        rng = stream(seed, "sbi")
        potential = likelihood_estimator_based_potential(estimator, prior)[0].bind(
            _tensor(observed)
        )

        def log_density(points: FloatArray) -> FloatArray:
            parts = [potential(part, track_gradients=False) for part in _tensor(points).split(50)]
            return torch.cat([part.reshape(-1) for part in parts]).double().numpy()

        points, weights, heights = weighted_sample(log_density, width, _POINTS_A_ROUND, rng)

        def posterior_check() -> bool:
            drawn = points[rng.choice(len(points), _PREDICTIVE_RUNS, p=weights)]
            return _differs(observed, seed, _one_run_each(model, drawn, rng))

        alarms = {
            "MMD, posterior runs": posterior_check,
            "MMD, prior runs": partial(_differs, observed, seed, prior_runs),
        }
        notes = {"effective samples": effective_size(weights), "epochs": epochs}
        return highest_density_answer(
            log_density, points, weights, heights, alarms=alarms, notes=notes
        )

    return fit


def _train(model: Model, prior: BoxUniform, budget: int) -> tuple[Any, FloatArray, int]:
    torch.manual_seed(0)
    rng = stream(0, "sbi training")
    theta = rng.random((budget, len(model.box)))
    runs = _one_run_each(model, theta, rng)
    trainer = NLE(prior, density_estimator=MDNConfig(), show_progress_bars=False)
    trainer.append_simulations(_tensor(theta), _tensor(runs))
    with contextlib.redirect_stdout(None):
        estimator = trainer.train(training_batch_size=500, learning_rate=1e-3, max_num_epochs=100)
    return estimator, runs[:_PREDICTIVE_RUNS], trainer.summary["epochs_trained"][-1]


def _differs(observed: FloatArray, seed: int, simulated: FloatArray) -> bool:
    torch.manual_seed(seed)
    centre, scale = simulated.mean(axis=0), simulated.std(axis=0)
    p_value, _ = calc_misspecification_mmd(
        x_obs=_tensor((observed - centre) / scale),
        x=_tensor((simulated - centre) / scale),
        mode="x_space",
        n_shuffle=99,
    )
    return bool(p_value <= ALPHA)


def _one_run_each(model: Model, points: FloatArray, rng: np.random.Generator) -> FloatArray:
    return np.concatenate([model.simulate(point, 1, rng) for point in points])


def _tensor(values: FloatArray) -> torch.Tensor:
    return torch.as_tensor(values, dtype=torch.float32)
