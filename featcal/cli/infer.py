"""`featcal infer`."""

from pathlib import Path
from typing import Any

from featcal.cli.calibrate import load_data, shared_options
from featcal.cli.candidates import load_space
from featcal.cli.components import finish, load_module, load_simulator
from featcal.core.errors import InputError
from featcal.inference import infer
from featcal.inference.tables import interval_table
from featcal.simulators.conditions import read_conditions

_SIMULATED_RUNS = 100


def run(config: dict[str, Any], output_dir: Path) -> None:
    if not config["space"]:
        raise InputError("Give the range of each parameter, as in space.mu=[0,2].")
    simulator = load_simulator(config["simulator"]) if config["simulator"] else None
    space, conditions = load_space(config), config["conditions"]
    conditions = None if conditions is None else read_conditions(conditions).table
    count = _SIMULATED_RUNS if conditions is None else len(conditions)
    observed = load_data(config, simulator, space.names, count)
    options = shared_options(config, observed, output_dir)
    options |= {"guarantee": config["guarantee"], "rounds": config.get("rounds")}
    options |= {
        "structure": config.get("structure"),
        "embedding": load_module(config.get("embedding")),
    }
    options |= {"conditions": conditions, "simulations": _past_runs(config["simulations"])}
    result = infer(simulator, observed, space, config["budget"], **options)
    shown = interval_table(result.ends, result.profiles, space).reset_index()
    shown["values"] = shown["values"].map(", ".join)
    shown.insert(1, "best", [result.estimate[name] for name in shown["parameter"]])
    finish(result, config, output_dir, shown)


def _past_runs(files: dict[str, Any]) -> tuple[Any, Any] | None:
    pair = files["parameters"], files["runs"]
    if pair.count(None) == 1:
        raise InputError("Past runs need both simulations.parameters and simulations.runs.")
    return None if pair[0] is None else pair
