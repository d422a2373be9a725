"""A Mesa model as a simulator. Mesa is imported only by the user's model."""

from __future__ import annotations

import importlib
import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from featcal.core.aliases import UserRuns
from featcal.core.checks import check_count
from featcal.core.errors import InputError, SimulatorError
from featcal.core.streams import seeded_globals
from featcal.core.vectors import gathered, shapes_among
from featcal.simulators.protocol import Params

_CLOCKS = "mesa.experimental.devs.simulator"


class MesaSimulator:
    """Builds `model(**params)`, steps it, and returns its data collector's model variables.

    The model is seeded through its argument `rng` or `seed`. The global generators of Python and
    numpy, which networkx uses, are seeded too, and then put back. `examples/mesa_rumour.py` is a
    whole example.

    Events on the model's `ABMSimulator` or `DEVSimulator` fire, a unit of time for each step. A
    model that takes one as its argument `simulator` gets a new one for each run.

    Args:
        model: A subclass of `mesa.Model` that keeps its `DataCollector` as `datacollector`.
        max_steps: A run ends after so many steps, or once the model's `running` is false.
    """

    def __init__(self, model: type, max_steps: int) -> None:
        if not inspect.isclass(model):
            raise InputError(f"Give the model's class, not a {type(model).__name__}.")
        self.model, self.max_steps = model, check_count(max_steps, "max_steps")
        self.__name__ = model.__name__
        taken = inspect.signature(model).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in taken.values())
        self._seed_name = "rng" if "rng" in taken else "seed"
        if self._seed_name not in taken and not takes_any:
            raise InputError(
                f"{model.__name__} must take `rng` or `seed`, and pass it on to mesa.Model."
            )

    def __call__(self, params: Params, rng: np.random.Generator) -> UserRuns:
        """Make one run.

        Args:
            params: The model's arguments.
            rng: Where its seeds come from.

        Returns:
            A DataFrame with a row for each time that the model collected data.
        """
        own, shared = rng.integers(2**32, size=2).tolist()
        with seeded_globals(shared):
            model = self.model(**self._arguments(params), **{self._seed_name: own})
            try:
                return self._run(model)
            finally:
                _release(model)

    def _arguments(self, params: Params) -> dict[str, Any]:
        taken = _taken_by(self.model)
        vectors = {name: shape for name, shape in shapes_among(params).items() if name in taken}
        arguments = gathered(params, vectors)
        if wanted := taken.get("simulator"):
            given = arguments.get("simulator", wanted.default)
            if _is_clock(given):  # one that has served a run cannot serve another
                arguments["simulator"] = type(given)()
            elif given is None or given is wanted.empty:
                kind = "DEVSimulator" if "DEVS" in str(wanted.annotation) else "ABMSimulator"
                arguments["simulator"] = getattr(importlib.import_module(_CLOCKS), kind)()
        return arguments

    def _run(self, model: Any) -> Any:
        if not hasattr(model, "datacollector"):
            raise SimulatorError(f"{self.__name__} has no attribute `datacollector`")
        advance = _stepper(model)
        for _ in range(self.max_steps):
            if not model.running:
                break
            advance()
        return model.datacollector.get_model_vars_dataframe()


def _taken_by(model: type) -> dict[str, inspect.Parameter]:
    """The arguments that a class names, and those of the bases that it passes the rest on to."""
    taken: dict[str, inspect.Parameter] = {}
    for base in (base for base in model.__mro__ if "__init__" in vars(base)):
        own = inspect.signature(vars(base)["__init__"]).parameters
        taken = {**own, **taken}
        if not any(each.kind is each.VAR_KEYWORD for each in own.values()):
            break
    return taken


def _is_clock(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get(_CLOCKS), "Simulator", ()))


def _stepper(model: Any) -> Callable[[], None]:
    """`model.step()` alone fires no scheduled event."""
    clocks = (each for each in vars(model).values() if _is_clock(each) and each.model is model)
    if (clock := next(clocks, None)) is None:
        return model.step
    if any(event.fn() == model.step for event in clock.event_list._events):
        return partial(clock.run_for, 1)

    def step_and_fire() -> None:
        before = clock.time
        model.step()
        if clock.time == before:  # or else the model runs its clock itself
            clock.run_for(1)

    return step_and_fire


def _release(model: Any) -> None:
    """Mesa 3.3 counts agents in a table by model, and so keeps every model ever made."""
    agent = getattr(sys.modules.get("mesa"), "Agent", None)
    getattr(agent, "_ids", {}).pop(model, None)
