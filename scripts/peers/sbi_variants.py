"""sbi as its guide advises for one run: rounds, log outputs, and an embedding to suit the run."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from exact_tasks import Variant
from infer_tasks import ALPHA, Task
from regions import weighted_sample
from sbi.inference import MNLE, NPE, DirectPosterior, likelihood_estimator_based_potential
from sbi.neural_nets import MixedConfig, NSFConfig
from sbi.neural_nets import embedding_nets as nets
from sbi.utils import BoxUniform, RestrictedPrior, get_density_thresholder
from scipy.signal import lfilter
from torch import Tensor, nn
from with_sbi import in_parts, tensor

from featcal.core.checks import FloatArray
from featcal.core.streams import stream

_DRAWS, _THRESHOLD_DRAWS = 10_000, 50_000
# Its default of 1,024 candidates a draw would take longer than the training.
_RESAMPLING = {"oversampling_factor": 16, "max_sampling_batch_size": 500}
_ROWS_A_RUN = 3  # of a set, for the likelihood of one row: all would take hours
_VALUES_A_STEP = 20  # of the recurrent network: with one, an epoch takes seven minutes
_ENDS = [ALPHA / 2, 1 - ALPHA / 2]


def _with_log_sizes(runs: FloatArray) -> FloatArray:
    return np.stack([np.arcsinh(runs), np.log(np.abs(runs) + 0.01)], axis=1)


def _in_blocks(runs: FloatArray) -> FloatArray:
    return _with_log_sizes(runs).swapaxes(1, 2).reshape(len(runs), -1, 2 * _VALUES_A_STEP)


def _volatility_summaries(runs: FloatArray) -> FloatArray:
    """As an econometrician would choose: level, shape, and the memory and leverage of log sizes."""
    gaps = runs - np.median(runs, axis=1, keepdims=True)
    sizes = np.log(np.abs(gaps) + 0.1 * np.median(np.abs(gaps), axis=1, keepdims=True))
    centred, signs = sizes - sizes.mean(axis=1, keepdims=True), np.sign(gaps)
    found = [np.median(runs, axis=1), *np.quantile(sizes, [0.1, 0.3, 0.5, 0.7, 0.9, 0.99], axis=1)]
    for decay in (0.5, 0.8, 0.9, 0.95, 0.98):
        recent, falls = lfilter([0, 1 - decay], [1, -decay], [centred, signs])
        weights = np.exp(-2 * recent)
        found += [np.arcsinh(10 * np.average(runs, axis=1, weights=weights))]
        found += [np.log(recent.var(axis=1)), np.log((centred - recent).var(axis=1))]
        found += [(falls * centred).mean(axis=1), (falls * (centred - recent)).mean(axis=1)]
    return np.transpose(found)


def _with_log_times(runs: FloatArray) -> FloatArray:
    return np.stack([np.log(runs[..., 0]), runs[..., 1]], axis=-1)


def _series_embedding() -> nn.Module:
    """Deeper than the default, whose first linear layer would read 6,000 values."""
    return nets.CNNEmbedding((2000,), 2, [8] * 4, num_conv_layers=4, pool_kernel_size=4)


def _set_embedding() -> nn.Module:
    return nets.PermutationInvariantEmbedding(nets.FCEmbedding(2, 20, 2, 40), 20, "mean")


# How the runs are transformed, and the network that reads them.
READERS: dict[str, tuple[Callable[[FloatArray], FloatArray], Callable[[], nn.Module]]] = {
    "logs": (lambda runs: np.log(runs + 1e-10).reshape(len(runs), -1), nn.Identity),
    "summaries": (_volatility_summaries, nn.Identity),
    "series CNN": (_with_log_sizes, _series_embedding),
    "causal CNN": (_with_log_sizes, lambda: nets.CausalCNNEmbedding((2000,), 2, [8] * 5)),
    "recurrent": (_in_blocks, lambda: nets.LRUEmbedding(2 * _VALUES_A_STEP, 20)),
    "image CNN": (lambda runs: runs, lambda: nets.CNNEmbedding((32, 32))),
    "set embedding": (_with_log_times, _set_embedding),
    "each row": (lambda runs: runs, nn.Identity),
}


class _Limited:
    """Stops a training at its own convergence, or else at a deadline, with its best weights."""

    deadline, is_cut_short = np.inf, False

    def _converged(self, epoch: int, stop_after_epochs: int) -> bool:
        is_late = epoch > 0 and time.process_time() > self.deadline
        self.is_cut_short |= is_late
        return super()._converged(epoch, 0 if is_late else stop_after_epochs)


class _Posterior(_Limited, NPE):
    pass


class _RowLikelihood(_Limited, MNLE):
    pass


def intervals(
    task: Task, variant: Variant, observed: FloatArray, seed: int, folder: Path
) -> tuple[FloatArray, dict[str, Any]]:
    """Central intervals, and what they cost. A network of one round is kept in `folder`."""
    width, stored = len(task.space.names), folder / "estimator.pt"
    prior = BoxUniform(torch.zeros(width), torch.ones(width))
    x = tensor(READERS[variant.reader][0](observed))
    if variant.rounds > 1 or not stored.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder), contextlib.redirect_stdout(None):  # it logs to both
            trained = _train(task, variant, prior, x, seed)
        torch.save(trained, stored)
    estimator, notes = torch.load(stored, weights_only=False)
    start = time.process_time()
    if variant.reader == "each row":
        potential = likelihood_estimator_based_potential(estimator, prior)[0].bind(x[0])
        log_density = in_parts(lambda part: potential(part, track_gradients=False), 50)
        points, weights, _ = weighted_sample(log_density, width, 1000, stream(seed, "sbi"))
    else:
        posterior = DirectPosterior(estimator, prior).set_default_x(x)
        points, weights = posterior.sample((_DRAWS,), show_progress_bars=False).numpy(), None
    ends = np.quantile(points, _ENDS, axis=0, weights=weights, method="inverted_cdf")
    seconds = notes["seconds"] + time.process_time() - start
    return task.space.from_unit(ends.astype(float)).to_numpy().T, notes | {"seconds": seconds}


def _train(
    task: Task, variant: Variant, prior: BoxUniform, observed: Tensor, seed: int
) -> tuple[Any, dict[str, Any]]:
    torch.manual_seed(seed)
    start, rng = time.process_time(), stream(seed, "sbi training")
    transform, embedding = READERS[variant.reader]
    if by_row := variant.reader == "each row":
        network = MixedConfig(continuous=NSFConfig(), log_transform_x=True)
        trainer = _RowLikelihood(prior, density_estimator=network, show_progress_bars=False)
    else:
        scaling = "independent" if embedding is nn.Identity else "structured"
        network = NSFConfig(embedding_net=embedding(), z_score_condition=scaling)
        trainer = _Posterior(prior, density_estimator=network, show_progress_bars=False)
    proposal = prior
    for done in range(1, variant.rounds + 1):
        how = _RESAMPLING if isinstance(proposal, RestrictedPrior) else {}
        theta = proposal.sample((task.budget // variant.rounds,), **how)
        records = task.space.records(task.space.from_unit(theta.double().numpy()))
        x = torch.cat([tensor(transform(task.simulator(each, 1, rng))) for each in records])
        trainer.deadline = start + variant.most_seconds * done / variant.rounds
        if by_row:
            rows = theta.repeat_interleave(_ROWS_A_RUN, 0), x[:, :_ROWS_A_RUN].flatten(0, 1)
            estimator = trainer.append_simulations(*rows).train(training_batch_size=1000)
        else:
            trainer.append_simulations(theta, x, None if variant.is_truncated else proposal)
            estimator = trainer.train(force_first_round_loss=variant.is_truncated)
        if done < variant.rounds:
            proposal = trainer.build_posterior().set_default_x(observed)
        if done < variant.rounds and variant.is_truncated:
            inside = get_density_thresholder(proposal, 1e-4, _THRESHOLD_DRAWS)
            proposal = RestrictedPrior(prior, inside, proposal, sample_with="sir")
    return estimator, {
        "seconds": time.process_time() - start,
        "runs": task.budget,
        "epochs": sum(trainer.summary["epochs_trained"]),
        "is_cut_short": trainer.is_cut_short,
    }
