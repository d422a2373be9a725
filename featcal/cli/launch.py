"""Composing a command's configuration with Hydra, and running it once or as a sweep."""

import contextlib
import sys
import uuid
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from featcal.cli import load_command
from featcal.cli.faults import reported_faults
from featcal.cli.overrides import quoted, to_hydra
from featcal.cli.sweep import Sweep
from featcal.core.errors import InputError
from featcal.core.streams import key_of

_NO_BEARING_ON_RESULTS = ("workers", "executor", "timeout", "progress", "output_dir", "models_dir")
_SWEEP_FLAGS = ("-m", "--multirun")
_HYDRAS_SWEEP_FOLDER = "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}"


def config_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def launch(command: str, arguments: Sequence[str]) -> None:
    """A flag, an override or any config may ask for a sweep, so Hydra is left to say so."""
    notice = f"++hydra.callbacks.featcal._target_={__name__}.{NoticeOfSweep.__name__}"
    try:
        _call_hydra(command, [*to_hydra(arguments), notice], None)
    except _IsSweep as found:
        folder = Path(found.folder or _usual_folder(command, arguments)).expanduser()
        jobs = Sweep(folder.absolute(), uuid.uuid4().hex)
    else:
        return
    place = f"hydra.sweep.dir={quoted(str(jobs.folder))}"
    _call_hydra(command, [*to_hydra(arguments, sweep=True), place], jobs)
    jobs.conclude()


class _IsSweep(BaseException):
    """Not an `Exception`, which Hydra would catch."""

    def __init__(self, folder: str | None) -> None:
        self.folder = folder


class NoticeOfSweep(Callback):
    """Stops a sweep before its first job, so that it can start again in its own folder."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        written: Any = OmegaConf.to_container(config.hydra.sweep)
        key = "output_dir" if written["dir"] == _HYDRAS_SWEEP_FOLDER else "hydra.sweep.dir"
        with reported_faults():
            try:
                folder = OmegaConf.select(config, key)
            except OmegaConfBaseException as error:
                raise InputError(f"{key}: {str(error).splitlines()[0]}") from error
        raise _IsSweep(None if folder is None else str(folder))


def _call_hydra(command: str, overrides: Sequence[str], jobs: Sweep | None) -> None:
    # Hydra wants its flags apart from the overrides.
    settings = [word for word in overrides if "=" in word and not word.startswith("-")]
    flags = [word for word in overrides if word not in settings]

    @hydra.main(config_path=str(config_folder()), config_name=command, version_base="1.3")
    def job(config: DictConfig) -> None:
        _run_job(command, jobs, config)

    original, sys.argv = sys.argv, [f"featcal {command}", *flags, *settings]
    try:
        job()
    finally:
        sys.argv = original


def _run_job(command: str, jobs: Sweep | None, composed: DictConfig) -> None:
    if jobs is None:
        _run(command, composed, None)
        return
    state = HydraConfig.get()
    folder = Path(state.runtime.output_dir)
    run = partial(_run, command, composed, folder)
    jobs.record(state.job.num, folder, state.overrides.task, run)


def _run(command: str, composed: DictConfig, folder: Path | None) -> None:
    """Faults are reported here, since Hydra would print a traceback."""
    with reported_faults():
        config, start = _resolved(composed), Path(HydraConfig.get().runtime.cwd)
        if folder is None:
            name = {k: v for k, v in config.items() if k not in _NO_BEARING_ON_RESULTS}
            folder = Path(config["output_dir"] or f"outputs/{command}-{key_of(name).hex()[:8]}")
        folder = folder.expanduser() if Path.cwd() == start else folder.expanduser().absolute()
        with contextlib.chdir(start):  # the user's paths start there, whatever hydra.job.chdir says
            load_command(command)(config, folder)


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


def _usual_folder(command: str, arguments: Sequence[str]) -> str:
    pairs = dict(word.split("=", 1) for word in arguments if "=" in word)
    name = {key: value for key, value in pairs.items() if key not in _NO_BEARING_ON_RESULTS}
    if flags := [word for word in arguments if "=" not in word and word not in _SWEEP_FLAGS]:
        name["flags"] = " ".join(flags)  # they may name a config
    return f"multirun/{command}-{key_of(name).hex()[:8]}"
