"""From configuration to objects, and from a result to its folder: what the commands share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from featcal.cli.faults import show_warning
from featcal.cli.terminal import print_table, say
from featcal.core.checks import check_count
from featcal.core.errors import FeatcalError, InputError, unknown_name
from featcal.core.result import Result
from featcal.core.storage import write_text
from featcal.core.streams import stream
from featcal.core.user_code import load_target

Config = dict[str, Any]


def load_simulator(config: Mapping[str, Any]) -> Any:
    """`_target_` is a class, made with the other keys, or a function, which gets them by name."""
    options = dict(config)
    if "_target_" not in options:
        raise InputError("Name the simulator, as in simulator=path/to/file.py:function.")
    name = options.pop("_target_")
    target = load_target(name)
    if not callable(target):
        raise InputError(f"{name} must be a function or a class, not a {type(target).__name__}.")
    if options:
        _check_options(target, options)
    if not inspect.isclass(target):
        return functools.partial(target, **options) if options else target
    return _made(name, target, options)


def load_extractor(config: Mapping[str, Any]) -> Any:
    """`extractor._target_=file.py:function` is the user's own; the rest featcal resolves."""
    if "_target_" in config:
        return load_target(config["_target_"])
    return {**config, "module": load_module(config["module"])} if "module" in config else config


def load_module(name: str | None) -> Any:
    """`file.py:name` is a torch module, or a class or a function that makes one."""
    if name is None:
        return None
    target = load_target(name)
    is_maker = inspect.isclass(target) or inspect.isfunction(target)
    return _made(name, target, {}) if is_maker else target


def load_quantity(spec: Any) -> Any:
    """A name such as "above:1.5" stays as it is."""
    is_named = str(spec).partition(":")[0] in ("mean", "above", "at_most")
    return spec if is_named or "." not in str(spec) else load_target(spec)


def file_options(section: Any) -> tuple[Any, dict[str, Any]]:
    """The path of a file, if one is given, and the options that are set for reading it."""
    options = section if isinstance(section, dict) else {"path": section}
    options = {key: value for key, value in options.items() if value is not None}
    return options.pop("path", None), options


def demonstration_rng(config: Config) -> np.random.Generator:
    return stream(check_count(config["seed"], "seed", minimum=0), "truth")


def call(
    method: Callable[..., Any], config: Config, output_dir: Path, /, *first: Any, **given: Any
) -> Any:
    """An argument that is not given comes from the key of its name, if there is one.

    The report waits for `finish`, which adds the configuration.
    """
    keys = config | {"output_dir": output_dir, "report": False}
    names = list(inspect.signature(method).parameters)[len(first) :]
    return method(*first, **{name: keys[name] for name in names if name in keys} | given)


def finish(
    result: Result, config: Config, output_dir: Path, shown: pd.DataFrame | None = None
) -> None:
    """Store the result, tell the user, and write the report. `shown` replaces the table."""
    result.config = config
    result.save(output_dir)
    # With `common`, the file can be run again as it is.
    stored = {"defaults": ["common", "_self_"], **config, "versions": result.versions}
    write_text(output_dir / "config.yaml", yaml.safe_dump(stored, sort_keys=False))
    print_table(result.table if shown is None else shown)
    say(result.summary())
    for warning in result.warnings:
        show_warning(warning)
    say(f"\nResults: {output_dir / 'results.csv'}")
    say(f"Report:  {result.write_report(output_dir)}")


def check_some_ran(result: Any) -> None:
    if len(result.failed) == len(result.table):
        raise FeatcalError(f"Every candidate failed. The first: {result.failed['reason'].iloc[0]}")


def _made(name: str, maker: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    try:
        return maker(**options)
    except FeatcalError:
        raise
    except Exception as error:
        raise InputError(f"Making {name} raised {type(error).__name__}: {error}") from error


def _check_options(target: Any, options: Mapping[str, Any]) -> None:
    try:
        parameters = inspect.signature(target).parameters
    except (TypeError, ValueError):
        return
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for name in options.keys() - parameters.keys():
            error = unknown_name("simulator option", name, parameters)
            raise InputError(f"{error} To hold a parameter at one value, use fixed.{name}=VALUE.")
