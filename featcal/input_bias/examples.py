"""Simulated samples of the built-in simulators' inputs, for demonstrations and studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from featcal.core.errors import InputError
from featcal.input_bias.inputs import Input
from featcal.simulators.activity_network import ActivityNetwork
from featcal.simulators.builtin import number, with_defaults
from featcal.simulators.finite_queue import MM1KQueue


def example_inputs(
    simulator: Any, truth: Mapping[str, Any], size: int, rng: np.random.Generator
) -> dict[str, Input]:
    """`size` observations of each input, at the simulator's defaults updated by `truth`."""
    if isinstance(simulator, MM1KQueue):
        form, names = "rate", {"arrivals": "arrival_rate", "services": "service_rate"}
    elif isinstance(simulator, ActivityNetwork):
        form, names = "scale", {name.replace("mean", "arc"): name for name in simulator.defaults}
    else:
        raise InputError(
            "Describe each input, as in: inputs.arrivals.path=gaps.csv "
            "inputs.arrivals.family=expon inputs.arrivals.parameters.rate=arrival_rate"
        )
    values = with_defaults({name: simulator.defaults[name] for name in names.values()}, truth)
    inputs = {}
    for label, name in names.items():
        value = number(values, name, above=0)
        sample = rng.exponential(1 / value if form == "rate" else value, size)
        inputs[label] = Input(sample, "expon", {form: name})
    return inputs
