"""Running Lightning quietly and reproducibly, leaving the process as it was found."""

import inspect
import logging
import os
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from featcal.core.checks import FloatArray, check_known
from featcal.core.errors import InputError
from featcal.core.main_guard import require_main_guard
from featcal.core.progress import progress_bar
from featcal.core.streams import stream
from featcal.features.network import Network
from featcal.features.neural.autoencoder import Autoencoder
from featcal.features.neural.base import Batch, FeatureModule, SupervisedModule
from featcal.features.neural.contrastive import Contrastive, whiten
from featcal.features.neural.gan import Gan, WassersteinGan
from featcal.features.neural.neighbours import neighbour_loader
from featcal.features.neural.one_step import OneStep
from featcal.features.neural.pooled import Predictor
from featcal.features.neural.regressor import Regressor
from featcal.features.perceptron import Perceptron
from featcal.features.scaling import Float32Array
from featcal.features.series.density import Density
from featcal.features.settings import Settings

_HELD_OUT = 0.1
_MOST_HELD_OUT = 4096
_ONE_AT_A_TIME = threading.Lock()  # torch's random state belongs to the whole process


def check_trainer(settings: Settings) -> None:
    """Refuse wrong Lightning options, or absent hardware, before any run is simulated."""
    with _ONE_AT_A_TIME, _quiet(), _own_flags():
        _make_trainer(settings, [], tempfile.gettempdir())


def train(
    settings: Settings, planes: Float32Array, targets: FloatArray, progress: bool
) -> tuple[Network, dict[str, list[float]]]:
    """Train on shuffled `planes` (n, T, planes). Returns the network and its training curves."""
    inputs, wanted = torch.from_numpy(planes), torch.from_numpy(targets).float()
    with _training(settings):
        module = make_module(settings, inputs, wanted.shape[1])
        held_out = max(round(_HELD_OUT * len(inputs)), 2) * isinstance(module, SupervisedModule)
        _run_epochs(module, _loaders((inputs, wanted), held_out, settings), progress)
    return module.freeze_network(), module.history()


def train_encoder(
    settings: Settings, own: Any, runs: tuple[np.ndarray, ...], held_out: int, progress: bool
) -> tuple[dict[str, np.ndarray], FloatArray, dict[str, list[float]]]:
    """Train on shuffled `runs`; `own` is any module of the user's.

    Returns the weights, the predictions for the first `held_out` runs, and the curves.
    """
    tensors = tuple(torch.from_numpy(each).float() for each in runs)
    with _training(settings):
        module = Predictor(settings, own, tensors)
        _run_epochs(module, _loaders(tensors, held_out, settings), progress)
        predicted = module.predictions(tuple(each[:held_out] for each in tensors))
    weights = {name: each.numpy() for name, each in module.network.state_dict().items()}
    return weights, predicted, module.history()


def train_one_step(
    settings: Settings, steps: tuple[np.ndarray, ...], n_atoms: int, held_out: int, progress: bool
) -> tuple[Density, dict[str, list[float]]]:
    """The first `held_out` of the `steps` are those of runs that it is not trained on."""
    tensors = tuple(map(torch.from_numpy, steps))
    with _training(settings):
        module = OneStep(settings, tensors[0].shape[1], n_atoms)
        _run_epochs(module, _loaders(tensors, held_out, settings), progress)
    return Density.from_layers(*module.network.arrays()), module.history()


def train_contrastive(
    settings: Settings, scaled: Float32Array, targets: FloatArray, progress: bool
) -> tuple[Perceptron, Perceptron, dict[str, list[float]]]:
    """Train on shuffled inputs, which are overwritten. Returns phi, (eta, a) and the curves."""
    inputs, wanted = torch.from_numpy(scaled), torch.from_numpy(targets).float()
    with _training(settings):
        whitening = whiten(inputs)
        module = Contrastive(settings, inputs.shape[1], wanted.shape[1])
        held_out = min(max(round(_HELD_OUT * len(inputs)), 2), _MOST_HELD_OUT)
        loaders = [
            neighbour_loader(inputs[rows], wanted[rows], settings.batch_size, training)
            for rows, training in ((slice(held_out, None), True), (slice(held_out), False))
        ]
        _run_epochs(module, loaders, progress)
    return *module.freeze_networks(*whitening), module.history()


def _run_epochs(module: FeatureModule, loaders: list[Any], progress: bool) -> None:
    settings = module.settings
    batches = settings.epochs * len(loaders[0])
    with (
        progress_bar(f"Training the {settings.kind}", batches, progress) as advance,
        tempfile.TemporaryDirectory() as scratch,
    ):
        _fit(_make_trainer(settings, [_Progress(advance)], scratch), module, loaders)


def make_module(settings: Settings, planes: Tensor, n_targets: int) -> FeatureModule:
    sample = planes[: max(64, 2**20 // planes.shape[1])]
    if settings.kind == "regressor":
        return Regressor(settings, sample, n_targets)
    if settings.kind == "autoencoder":
        return Autoencoder(settings, sample, planes.amin(dim=(0, 1)), planes.amax(dim=(0, 1)))
    return (Gan if settings.kind == "gan" else WassersteinGan)(settings, sample)


def _make_trainer(settings: Settings, callbacks: list[pl.Callback], scratch: str) -> pl.Trainer:
    known = inspect.signature(pl.Trainer).parameters
    check_known("option of extractor.trainer:", settings.trainer, known)
    options = {
        "accelerator": "cpu",
        "devices": 1,
        "max_epochs": settings.epochs,
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "plugins": [LightningEnvironment()],  # a Slurm job's tasks are not ours to join
        **settings.trainer,
    }
    theirs = options.get("callbacks", [])
    options["callbacks"] = callbacks + (theirs if isinstance(theirs, list) else [theirs])
    if not (options["logger"] or options["enable_checkpointing"]):
        options.setdefault("default_root_dir", scratch)
    try:
        trainer = pl.Trainer(**options)
        if trainer.world_size > 1 and "strategy" not in options:
            # Lightning's choice reruns the user's script, which would wait for our own lock.
            trainer = pl.Trainer(**options, strategy="ddp_spawn_find_unused_parameters_true")
    except Exception as error:
        raise InputError(f"Lightning refused extractor.trainer: {error}") from error
    if trainer.strategy.root_device.type == "mps" and trainer.precision == "64-true":
        raise InputError("Apple's GPUs have no float64: leave extractor.trainer.precision out.")
    if trainer.precision == "16-true" and settings.kind != "contrastive":
        raise InputError(
            f"With extractor.trainer.precision=16-true the {settings.kind}'s optimiser would "
            "divide by zero. Use 16-mixed or bf16-true."
        )
    if type(trainer.strategy.launcher).__name__ == "_SubprocessScriptLauncher":
        raise InputError(
            "That extractor.trainer.strategy would start the whole job again for each device. "
            "Leave it out, or choose one that spawns."
        )
    if getattr(trainer.strategy, "_start_method", None) in ("spawn", "forkserver"):
        require_main_guard("Training on several devices")
    return trainer


def _fit(trainer: pl.Trainer, module: FeatureModule, loaders: list[Any]) -> None:
    """Lightning turns Ctrl-C into an exit and ignores later ones; a library must do neither."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        trainer.fit(module, *loaders)
    except SystemExit:
        if trainer.received_sigterm:
            raise SystemExit(128 + signal.SIGTERM) from None
        raise KeyboardInterrupt from None
    finally:
        if on_interrupt is not None and signal.getsignal(signal.SIGINT) != on_interrupt:
            signal.signal(signal.SIGINT, on_interrupt)


class _Runs(TensorDataset):
    def __getitems__(self, rows: list[int]) -> Batch:
        chosen = torch.from_numpy(np.array(rows))
        return tuple(each.index_select(0, chosen) for each in self.tensors)


def _loaders(tensors: Batch, held_out: int, settings: Settings) -> list[DataLoader]:
    """For training; and for validation on the first `held_out` runs, if there are any."""
    loaders = []
    for rows, training in ((slice(held_out, None), True), (slice(held_out), False)):
        if count := len(runs := _Runs(*(each[rows] for each in tensors))):
            size = min(settings.batch_size, count)
            loaders.append(DataLoader(runs, size, training, drop_last=training, collate_fn=tuple))
    return loaders


class _Progress(pl.Callback):
    def __init__(self, advance: Callable[[int], None] | None = None) -> None:
        self.advance = advance

    def on_train_batch_end(self, *_: Any) -> None:
        if self.advance is not None:
            self.advance(1)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # a spawned process has no bar


@contextmanager
def _training(settings: Settings) -> Iterator[None]:
    """The thread count is pinned because it changes the order of sums, and so the model."""
    on_cpu = settings.trainer.get("accelerator", "cpu") == "cpu"
    seed = int(stream(settings.seed, "network").integers(2**63))
    own_rng = torch.random.fork_rng(devices=[] if on_cpu else None)
    with _ONE_AT_A_TIME, _quiet(), own_rng, torch.enable_grad(), _own_flags():
        threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
        (torch.default_generator.manual_seed if on_cpu else torch.manual_seed)(seed)
        torch.set_num_threads(settings.threads)
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)


@contextmanager
def _own_flags() -> Iterator[None]:
    """Lightning sets these for the whole process, some as soon as a `Trainer` is made."""
    determinism, benchmark = _determinism(), torch.backends.cudnn.benchmark
    variables = {name: os.environ.get(name) for name in ("CUBLAS_WORKSPACE_CONFIG", "MASTER_PORT")}
    try:
        yield
    finally:
        if _determinism() != determinism:  # setting it loads torch's compiler, which is slow
            torch.use_deterministic_algorithms(determinism[0], warn_only=determinism[1])
        torch.backends.cudnn.benchmark = benchmark
        for name, value in variables.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _determinism() -> tuple[bool, bool]:
    return (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
    )


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
