"""Conditions that a space's points must meet, given as text or as functions."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from featcal.core.errors import InputError
from featcal.core.fingerprint import fingerprint
from featcal.core.parameters import Params, call_at
from featcal.space.arithmetic import parse_conditions

Mask = NDArray[np.bool_]
Records = Callable[[pd.DataFrame], list[dict[str, Any]]]
ConstraintSpec = str | Callable[[dict[str, Any]], bool | np.bool_]
"""Text such as "alpha + beta < 1", or a function that says whether parameters are allowed."""


class TextConstraint:
    def __init__(self, text: str, names: Iterable[str]) -> None:
        self.label, self._names = text, list(names)
        self._conditions = parse_conditions(text, self._names)

    def met(self, frame: pd.DataFrame, records: Records) -> list[Mask]:
        """For each of its conditions, the rows that meet it. Undefined arithmetic meets none."""
        columns = {name: _values(frame[name]) for name in self._names}
        try:
            with np.errstate(all="ignore"):
                found = [np.asarray(each(columns), dtype=bool) for each in self._conditions]
            return [np.broadcast_to(mask, len(frame)) for mask in found]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The constraint {self.label!r} does arithmetic on a value that is no number."
            ) from error

    def to_json(self) -> str:
        return self.label

    def __reduce__(self) -> tuple[Any, ...]:
        return TextConstraint, (self.label, self._names)


class FunctionConstraint(dict[str, str]):
    """Its own JSON, so that a table of candidates can carry it and still be saved.

    A file cannot hold the `function`, which is then None.
    """

    function: Callable[[Params], bool] | None = None

    @classmethod
    def of(cls, function: Callable[[Params], bool]) -> "FunctionConstraint":
        name = getattr(function, "__name__", type(function).__name__)
        made = cls(function=name, fingerprint=fingerprint(function))
        made.function = function
        return made

    @property
    def label(self) -> str:
        return "a function" if self["function"] == "<lambda>" else self["function"]

    def met(self, frame: pd.DataFrame, records: Records) -> list[Mask]:
        return [np.fromiter(map(self._is_met, records(frame)), bool, len(frame))]

    def to_json(self) -> "FunctionConstraint":
        return self

    def _is_met(self, params: Params) -> bool:
        if self.function is None:
            raise InputError(
                "This space was read from a file, which cannot hold its constraint "
                f"({self.label}). Make the Space again, with the function."
            )
        answer = call_at(self.function, params, f"The constraint ({self.label})")
        if not isinstance(answer, bool | np.bool_):  # libraries differ on what a sign would mean
            raise InputError(
                f"The constraint ({self.label}) must give True or False, and gave {answer!r}. "
                "Return a comparison, as in lambda p: p['a'] + p['b'] < 1."
            )
        return bool(answer)

    def __deepcopy__(self, memo: object) -> "FunctionConstraint":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle would refuse a lambda."""
        return FunctionConstraint, (dict(self),), cloudpickle.dumps(self.function)

    def __setstate__(self, pickled: bytes) -> None:
        self.function = cloudpickle.loads(pickled)


Constraint = TextConstraint | FunctionConstraint


def as_constraints(specs: Any, names: Iterable[str]) -> tuple[Constraint, ...]:
    if specs is None:
        return ()
    is_list = isinstance(specs, Iterable) and not isinstance(specs, str | Mapping)
    return tuple(_constraint(spec, names) for spec in (specs if is_list else [specs]))


def _constraint(spec: Any, names: Iterable[str]) -> Constraint:
    if isinstance(spec, TextConstraint | str):
        return TextConstraint(spec if isinstance(spec, str) else spec.label, names)
    if isinstance(spec, FunctionConstraint):
        return spec
    if isinstance(spec, Mapping) and set(spec) == {"function", "fingerprint"}:
        return FunctionConstraint(spec)
    if callable(spec):
        return FunctionConstraint.of(spec)
    raise InputError(
        f"A constraint is text, such as 'a + b < 1', or a function of the parameters; not {spec!r}."
    )


def _values(column: pd.Series) -> np.ndarray:
    is_numeric = column.dtype.kind in "biuf" or all(isinstance(v, numbers.Real) for v in column)
    return column.to_numpy(dtype=float if is_numeric else object)
