"""The folder of trained models: find the one that matches, or train it once."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import filelock

from featcal.core.errors import InputError
from featcal.core.storage import PathLike
from featcal.core.streams import key_of
from featcal.features.model import AnyModel, load_model, save_model
from featcal.features.protocol import TrainingSource
from featcal.features.settings import Settings

_RECIPE = 1  # raise it when the same settings would train another model


def model_name(settings: Settings, source: TrainingSource, digest: str | None = None) -> str:
    key = key_of(
        _RECIPE, settings.to_json(), source.identity, source.shape, *filter(None, [digest])
    )
    return f"{settings.kind}-{key.hex()[:16]}.safetensors"


def find_or_train(
    settings: Settings,
    source: TrainingSource,
    folder: PathLike | None,
    progress: bool,
    fit: Callable[[], AnyModel],
) -> tuple[AnyModel, Path | None]:
    """Jobs that want the same model wait for the first of them to `fit` it."""
    if folder is None:
        return fit(), None
    home = Path(folder).expanduser().absolute()
    path = home / model_name(settings, source, source.digest and source.digest(settings.runs))
    try:
        lock = nullcontext() if path.exists() else _lock(path, progress)
    except OSError as error:
        raise InputError(
            f"Cannot store a model in {path.parent}: {error.strerror or error}. "
            "Set models_dir to a folder that can be written."
        ) from error
    with lock:
        if not path.exists():
            save_model(fit(), path)
    try:
        return load_model(path), path
    except InputError as error:
        raise InputError(f"{error} Delete the file to have the model trained again.") from error


def _lock(path: Path, progress: bool) -> AbstractContextManager[object]:
    """Also shows, before any time is spent, that the folder can be written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=path.parent).close()
    lock = filelock.FileLock(path.with_name(f".{path.stem}.lock"))
    try:
        return lock.acquire(timeout=0)
    except filelock.Timeout:
        if progress:
            print(f"Waiting for another job to train {path.name}.", file=sys.stderr)
        return lock.acquire()
