"""The commands that run a stored result's simulator again: `bounds`, `compare` and `forecast`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import featcal
from featcal.calibration.eligibility import EligibilitySet
from featcal.cli.components import Config, call, finish, load_simulator
from featcal.core.checks import check_known
from featcal.core.errors import InputError
from featcal.core.result import Result
from featcal.core.user_code import load_target


def bounds(config: Config, output_dir: Path) -> None:
    if config["run"] is None:
        raise InputError("Name a calibration's folder: featcal bounds run=FOLDER.")
    calibration = featcal.load_result(config["run"])
    if not isinstance(calibration, EligibilitySet):
        raise InputError(f"{config['run']} holds a {calibration.kind} result, not a calibration.")
    if config["alpha"] is not None:
        calibration = calibration.with_alpha(config["alpha"])
    simulator = _stored_simulator(calibration, config["simulator"])
    measure = config["measure"] and load_target(config["measure"])
    result = call(featcal.bounds, config, output_dir, simulator, calibration, measure)
    finish(result, config, output_dir)


def compare(config: Config, output_dir: Path) -> None:
    folders = config["runs"]
    if isinstance(folders, list):
        folders = {Path(str(folder)).absolute().name: folder for folder in folders}
        if len(folders) < len(config["runs"]):
            raise InputError(
                "Two folders have one name: name the models, as in runs={a:DIR,b:DIR}."
            )
    if not isinstance(folders, dict) or len(folders) < 2:
        raise InputError("Name two or more fits' folders: featcal compare 'runs=[FOLDER,FOLDER]'.")
    check_known("model", config["simulators"], folders)
    fits = {str(k): _stored_fit(v, config["simulators"].get(k, {})) for k, v in folders.items()}
    result = call(
        featcal.compare_models,
        config,
        output_dir,
        {name: fit for name, (fit, _) in fits.items()},
        simulators={name: simulator for name, (_, simulator) in fits.items()},
        extractor=config["features"] and load_target(config["features"]),
    )
    finish(result, config, output_dir, result.table.drop(columns="at_fault").reset_index())


def forecast(config: Config, output_dir: Path) -> None:
    if config["run"] is None:
        raise InputError("Name an inference's folder: featcal forecast run=FOLDER.")
    fit, simulator = _stored_fit(config["run"], config["simulator"])
    measure, run = config["measure"] and load_target(config["measure"]), config["observed_run"]
    result = call(featcal.forecast, config, output_dir, simulator, fit, measure, run=run)
    finish(result, config, output_dir)


def _stored_simulator(result: Result, config: Mapping[str, Any] | str) -> Any:
    """The one that is named; or else the one that the result's command used, with these options."""
    config = {"_target_": config} if isinstance(config, str) else dict(config)
    used = (result.config or {}).get("simulator") or {}
    return load_simulator(config if "_target_" in config else used | config)


def _stored_fit(folder: Any, simulator: Mapping[str, Any] | str) -> tuple[Any, Any]:
    """An inference, and its `_stored_simulator`."""
    result = featcal.InferenceResult.load(str(folder))
    return result, _stored_simulator(result, simulator)
