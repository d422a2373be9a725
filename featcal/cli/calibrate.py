"""`featcal calibrate` and `featcal infer`, which take their data alike."""

from pathlib import Path
from typing import Any

import pandas as pd

import featcal
from featcal.calibration.data.given_runs import DataSource
from featcal.calibration.observations import SimulatedTruth
from featcal.calibration.result import CalibrationResult
from featcal.cli.candidates import load_candidates, load_space, load_truth
from featcal.cli.components import (
    Config,
    call,
    check_some_ran,
    file_options,
    finish,
    load_extractor,
    load_module,
    load_simulator,
)
from featcal.cli.terminal import MOST_ROWS, say
from featcal.core.errors import InputError
from featcal.observed.files import find_files
from featcal.observed.options import parse_options
from featcal.observed.wording import Remarks
from featcal.simulators.conditions import read_conditions
from featcal.space.space import Space

_SIMULATED_RUNS = 10_000
_SIMULATED_RUNS_TO_INFER = 100


def calibrate(config: Config, output_dir: Path) -> None:
    if config.get("method") == "real_market":
        from featcal.cli import real_market

        real_market.run(config, output_dir)
        return
    simulator = load_simulator(config["simulator"])
    region = load_candidates(config, simulator)
    observed = _load_data(config, simulator, region.names, _SIMULATED_RUNS)
    options = _shared_options(config, observed)
    if isinstance(region, Space):
        options["budget"] = config["candidates"]["budget"]
    method = featcal.search if isinstance(region, Space) else featcal.calibrate
    result = call(method, config, output_dir, simulator, observed, region, **options)
    finish(result, config, output_dir, _terminal_table(result))
    check_some_ran(result)


def infer(config: Config, output_dir: Path) -> None:
    from featcal.inference.tables import interval_table

    if not config["space"]:
        raise InputError("Give the range of each parameter, as in space.mu=[0,2].")
    simulator = load_simulator(config["simulator"]) if config["simulator"] else None
    space, conditions = load_space(config), config["conditions"]
    conditions = None if conditions is None else read_conditions(conditions).table
    count = _SIMULATED_RUNS_TO_INFER if conditions is None else len(conditions)
    observed = _load_data(config, simulator, space.names, count)
    options = _shared_options(config, observed) | {
        "embedding": load_module(config.get("embedding")),
        "conditions": conditions,
        "simulations": _past_runs(config["simulations"]),
    }
    result = call(featcal.infer, config, output_dir, simulator, observed, space, **options)
    shown = interval_table(result.ends, result.profiles, space).reset_index()
    shown["values"] = shown["values"].map(", ".join)
    shown.insert(1, "best", [result.estimate[name] for name in shown["parameter"]])
    finish(result, config, output_dir, shown)


def _shared_options(config: Config, observed: Any) -> dict[str, Any]:
    return {
        "extractor": load_extractor(config["extractor"]),
        "truth": None if isinstance(observed, SimulatedTruth) else config["truth"] or None,
    }


def _load_data(config: Config, simulator: Any, names: tuple[str, ...], simulated: int) -> Any:
    """Without a file, `simulated` runs of the simulator itself."""
    path, options = file_options(config["observed"])
    n_runs = options.pop("n_runs", None)
    if path is None:
        if options:
            raise InputError("The options for reading data need a file: observed.path=FILE.")
        truth = load_truth(config, simulator, names)
        n_runs = simulated if n_runs is None else n_runs
        say(f"No observed.path was given, so the data are {n_runs} runs of the simulator itself.")
        return SimulatedTruth(truth, n_runs)
    if n_runs is not None:
        options.setdefault("max_runs", n_runs)
    # Only the simulator can tell how to read it, but a slip should show before that is run.
    parse_options(options)
    find_files(path, Remarks())
    return DataSource(path, options, say)


def _terminal_table(result: CalibrationResult) -> pd.DataFrame:
    """A long table shows its best rows first, numbered from 1 as in the report."""
    table = result.table.drop(columns=["status", "n_simulations", "mean_statistic"])
    table["at_fault"] = table["at_fault"].str.partition(";")[0]
    if len(table) > MOST_ROWS:
        best = result.eligible.sort_values("p_value", ascending=False, kind="stable")
        table = table.loc[[*best.index, *result.nearest(len(table)).index, *result.failed.index]]
    return pd.concat([pd.Series(table.index + 1, table.index, name="#"), table], axis=1)


def _past_runs(files: dict[str, Any]) -> tuple[Any, Any] | None:
    pair = files["parameters"], files["runs"]
    if pair.count(None) == 1:
        raise InputError("Past runs need both simulations.parameters and simulations.runs.")
    return None if pair[0] is None else pair
