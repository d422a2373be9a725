"""Calling a user's functions of the random inputs: the model, its requirements, any quantity."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np

from featcal.core.aliases import RunsLike
from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, SimulatorError
from featcal.core.labels import is_labelled
from featcal.core.parameters import own_copy
from featcal.core.runs import Runs, Schema, as_rows, gather
from featcal.simulators.protocol import Params, Shape, checked_runs, label_of, releases_gil

Inputs = Mapping[str, np.ndarray]

# Its arguments are left open: `design` and `rng` are passed only to a function that needs them.
InputQuantity: TypeAlias = Callable[..., RunsLike]
"""`f(inputs, params)`, which gives a value or a run for each draw of the random inputs.

It is called as `f(inputs, params, design)` where there is a design, and gets `rng` if it names it.
"""


class _HasResponse(Protocol):
    @property
    def response(self) -> InputQuantity: ...


class _HasRequirements(Protocol):
    @property
    def requirements(self) -> InputQuantity: ...


ModelLike: TypeAlias = InputQuantity | _HasResponse
"""A function that makes runs from the random inputs, or an object with one as `response`."""

RequirementsLike: TypeAlias = InputQuantity | _HasRequirements
"""A function that gives margins, of which 0 or more fails, or an object with one as
`requirements`."""


class _ByName(dict[str, Any]):
    """Says what went wrong when a function takes its inputs for a matrix."""

    def __getitem__(self, name: Any) -> Any:
        if not isinstance(name, str) or name not in self:
            raise InputError(f"The inputs are read by name ({', '.join(self)}), not by {name!r}.")
        return super().__getitem__(name)


class InputFunction:
    """`function(inputs, params)`, which may also name the arguments `design` and `rng`.

    `inputs` maps each name to an array with one value a run, or to a single value if the function
    is not vectorized. An object with a method called `method` stands for that method.
    """

    schema: Schema | None = None  # the order of named outputs

    def __init__(
        self, function: Any, role: str, *, vectorized: bool, design: Params | None, method: str = ""
    ) -> None:
        if inspect.isclass(function):
            raise InputError(f"The {role} is a class: pass an instance, {function.__name__}().")
        self.function: Callable[..., Any] = getattr(function, method, function)
        if not callable(self.function):
            raise InputError(f"The {role} must be callable, not a {type(function).__name__}.")
        if design is not None and not isinstance(design, Mapping):
            raise InputError(f"The design must be a dict of values by name, not {design!r}.")
        self.label = label_of(function)
        self.releases_gil = releases_gil(self.owner)
        self.design = None if design is None else dict(design)
        self._role, self._vectorized = role, vectorized
        self._takes_rng = self._check_signature()

    def _check_signature(self) -> bool:
        try:
            signature = inspect.signature(getattr(self.function, "py_func", self.function))
        except (TypeError, ValueError):  # compiled functions may not tell
            return False
        names = list(signature.parameters)
        wanted = ["inputs", "params", *(["design"] if self.design is not None else [])]
        try:
            signature.bind(*wanted, **({"rng": None} if "rng" in names else {}))
            fits = names[1:2] != ["n"]
        except TypeError:
            fits = False
        if not fits:
            hint = " Give it a design." if "design" in names and self.design is None else ""
            raise InputError(
                f"The {self._role} is called with ({', '.join(wanted)}), and with rng if it names "
                f"it; {self.label} takes ({', '.join(names)}).{hint}"
            )
        return "rng" in names

    def runs(self, inputs: Inputs, params: Params, rng: np.random.Generator, shape: Shape) -> Runs:
        output = self.output(inputs, params, rng)
        output = gather(output).ordered(self.schema) if self.schema else output
        return checked_runs(output, _count(inputs), shape)

    def as_rows(
        self, inputs: Inputs, params: Params, rng: np.random.Generator, design: Params | None = None
    ) -> FloatArray:
        """All that it returns, a row a run."""
        output, count = self.output(inputs, params, rng, design), _count(inputs)
        parts = output.values() if isinstance(output, Mapping) else [output]
        return np.hstack([_as_table(part, count) for part in parts])

    @property
    def owner(self) -> Any:
        return getattr(self.function, "__self__", self.function)

    def quantities(
        self, inputs: Inputs, params: Params, rng: np.random.Generator, design: Params | None = None
    ) -> dict[str, FloatArray]:
        """A number a run for each name: from a mapping, an array (n,) or an array (n, R)."""
        output = self.output(inputs, params, rng, design)
        count = _count(inputs)
        if self._role == "requirements" and _has_booleans(output):
            raise InputError(
                "Requirements must be margins such as stress - limit, not True or False: any "
                "value of 0 or more is a failure, and so False would be one too."
            )
        if not hasattr(output, "keys"):
            columns = _numbers(output, count, None).reshape(count, -1).T
            output = {f"g{number}": column for number, column in enumerate(columns, 1)}
        found = {str(name): _numbers(values, count, ()) for name, values in output.items()}
        if not found:
            raise SimulatorError(f"the {self._role} returned nothing")
        return found

    def output(
        self, inputs: Inputs, params: Params, rng: np.random.Generator, design: Params | None = None
    ) -> Any:
        settings = [params] if self.design is None else [params, design or self.design]

        def once(values: Mapping[str, Any]) -> Any:
            arguments = [_ByName(values), *map(own_copy, settings)]
            return self.function(*arguments, **({"rng": rng} if self._takes_rng else {}))

        if self._vectorized:
            # Copies, since candidates share the baseline and a function may work in place.
            return once({name: values.copy() for name, values in inputs.items()})
        columns = (each.tolist() if each.ndim == 1 else each.copy() for each in inputs.values())
        rows = zip(*columns, strict=True)
        outputs = [_copied(once(dict(zip(inputs, row, strict=True)))) for row in rows]
        if isinstance(outputs[0], Mapping):
            return {name: [output[name] for output in outputs] for name in outputs[0]}
        return outputs


def _as_table(output: Any, count: int) -> FloatArray:
    return as_rows(checked_runs(output, count, None)).reshape(count, -1)


def _numbers(output: Any, count: int, shape: Shape | None) -> FloatArray:
    if not isinstance(runs := checked_runs(output, count, shape), np.ndarray):
        raise SimulatorError("it must return as many numbers for every run")
    return runs


def _count(inputs: Inputs) -> int:
    return len(next(iter(inputs.values())))


def _has_booleans(output: Any) -> bool:
    columns = [values for _, values in output.items()] if hasattr(output, "keys") else [output]
    return any(np.asarray(values).dtype == bool for values in columns)


def _copied(output: Any) -> Any:
    """Some functions fill the same buffer on every call."""
    if output is None:
        raise SimulatorError("the simulator returned None")
    if isinstance(output, Mapping):
        return {name: _copied(value) for name, value in output.items()}
    is_buffer = isinstance(output, np.ndarray | list) or is_labelled(output)
    return output.copy() if is_buffer else output
