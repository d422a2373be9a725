"""`featcal bounds`."""

from pathlib import Path
from typing import Any

from featcal.calibration.bounds import bounds
from featcal.calibration.result import CalibrationResult
from featcal.cli.components import finish, load_simulator, load_target, run_options
from featcal.core.errors import InputError

_PASSED_ON = ("design", "quantile", "n_simulations", "monte_carlo_alpha")


def run(config: dict[str, Any], output_dir: Path) -> None:
    if config["run"] is None:
        raise InputError("Name a calibration's folder: featcal bounds run=FOLDER.")
    if Path(config["run"]).resolve() == output_dir.resolve():
        raise InputError("output_dir must not be the calibration's own folder.")
    calibration = CalibrationResult.load(config["run"])
    simulator = config["simulator"]
    if "_target_" not in simulator:
        simulator = (calibration.config or {}).get("simulator", {}) | simulator
    if config["alpha"] is not None:
        calibration = calibration.with_alpha(config["alpha"])
    result = bounds(
        load_simulator(simulator),
        calibration,
        config["measure"] and load_target(config["measure"]),
        **{key: config[key] for key in _PASSED_ON},
        **run_options(config),
    )
    finish(result, config, output_dir)
