"""`featcal debias`: remove the bias that estimated inputs cause in a simulator's mean output."""

from pathlib import Path
from typing import Any

import featcal
from featcal.cli.components import (
    Config,
    call,
    demonstration_rng,
    finish,
    load_quantity,
    load_simulator,
)
from featcal.cli.terminal import say
from featcal.core.checks import check_count
from featcal.core.errors import InputError

_MAX_DEMONSTRATION_SIZE = 1_000_000


def debias(config: Config, output_dir: Path) -> None:
    simulator = load_simulator(config["simulator"])
    if config["inputs"] and config["truth"]:
        raise InputError("truth is for simulated samples only: leave it out when inputs are given.")
    inputs = config["inputs"] or _demonstration(simulator, config)
    quantity = load_quantity(config["quantity"])
    result = call(featcal.debias, config, output_dir, simulator, inputs, quantity=quantity)
    finish(result, config, output_dir)


def _demonstration(simulator: Any, config: Config) -> dict[str, Any]:
    from featcal.input_bias.examples import example_inputs

    size = check_count(config["n_observed"], "n_observed", maximum=_MAX_DEMONSTRATION_SIZE)
    inputs = example_inputs(simulator, config["truth"] or {}, size, demonstration_rng(config))
    say(f"No inputs are given: as a demonstration, drawing {size:,} observations of each.")
    return inputs
