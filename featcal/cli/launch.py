"""Composing a command's configuration with Hydra, and running it once or as a sweep."""

import importlib
import sys
import uuid
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from featcal.cli import sweep
from featcal.cli.faults import reported_faults
from featcal.cli.overrides import is_sweep, quoted, to_hydra
from featcal.core.errors import InputError
from featcal.core.streams import key_of

_NO_BEARING_ON_RESULTS = ("workers", "executor", "timeout", "progress", "output_dir", "models_dir")


def config_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def launch(command: str, arguments: Sequence[str]) -> None:
    overrides = to_hydra(arguments)
    # Hydra wants its flags apart from the overrides.
    settings = [word for word in overrides if "=" in word and not word.startswith("-")]
    flags = [word for word in overrides if word not in settings]
    sweep_id, folder = uuid.uuid4().hex, None
    if is_sweep(arguments):
        folder = _sweep_folder(command, arguments)
        settings = [*settings, f"hydra.sweep.dir={quoted(str(folder))}"]

    @hydra.main(config_path=str(config_folder()), config_name=command, version_base="1.3")
    def job(config: DictConfig) -> None:
        _run_job(command, sweep_id, config)

    original, sys.argv = sys.argv, [f"featcal {command}", *flags, *settings]
    try:
        job()
    finally:
        sys.argv = original
    if folder is not None:
        sweep.conclude(folder, sweep_id)


def _run_job(command: str, sweep_id: str, composed: DictConfig) -> None:
    """Faults are reported here, since Hydra would print a traceback."""
    state = HydraConfig.get()
    if state.mode != RunMode.MULTIRUN:
        _run(command, composed, None)
        return
    folder = Path(state.runtime.output_dir)
    sweep.record(folder, sweep_id, state.overrides.task, partial(_run, command, composed, folder))


def _run(command: str, composed: DictConfig, folder: Path | None) -> None:
    with reported_faults():
        config = _resolved(composed)
        if folder is None:
            name = {k: v for k, v in config.items() if k not in _NO_BEARING_ON_RESULTS}
            folder = Path(config["output_dir"] or f"outputs/{command}-{key_of(name).hex()[:8]}")
        importlib.import_module(f"featcal.cli.{command}").run(config, folder.expanduser())


def _resolved(composed: DictConfig) -> dict[str, Any]:
    try:
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    config.pop("versions", None)  # a stored config.yaml records them
    if (choice := config.pop("extractor_choice", None)) is not None:
        # Of the default extractor's keys, only those that the user changed carry over.
        options = {k: v for k, v in config["extractor"].items() if k != "name" and v != "default"}
        config["extractor"] = {"path" if choice.endswith(".safetensors") else "name": choice}
        config["extractor"] |= options
    return dict(config)


def _sweep_folder(command: str, arguments: Sequence[str]) -> Path:
    pairs = dict(word.split("=", 1) for word in arguments if "=" in word)
    named = pairs.get("hydra.sweep.dir") or pairs.get("output_dir")
    if named is not None and named != "null":
        return Path(named.strip("'\"")).expanduser()
    name = {key: value for key, value in pairs.items() if key not in _NO_BEARING_ON_RESULTS}
    return Path(f"multirun/{command}-{key_of(name).hex()[:8]}")
