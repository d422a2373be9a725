"""What the built-in simulators share, and how they read their parameters."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from featcal.core.checks import FloatArray, check_known
from featcal.core.errors import InputError
from featcal.simulators.protocol import Params


class BuiltIn(ABC):
    defaults: ClassVar[Mapping[str, Any]]
    releases_gil: ClassVar[bool] = True

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        """Simulate.

        Args:
            params: Values by name. Those left out take their `defaults`.
            n: The number of runs.
            rng: The source of all randomness.

        Returns:
            An array with a row for each run, which the class describes.
        """
        return self._simulate(with_defaults(self.defaults, params), n, rng)

    @abstractmethod
    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        """`values` has every parameter."""


def with_defaults(defaults: Params, params: Params) -> dict[str, Any]:
    """A misspelt name is refused: it would silently calibrate nothing."""
    check_known("parameter", params, defaults)
    return {**defaults, **params}


def number(
    params: Params,
    name: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    whole: bool = False,
) -> float:
    value = params[name]
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    result = float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {value}.")
    if whole and not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    if minimum is not None and result < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, not {value}.")
    if above is not None and result <= above:
        raise InputError(f"{name} must be above {above:g}, not {value}.")
    if maximum is not None and result > maximum:
        raise InputError(f"{name} must be at most {maximum:g}, not {value}.")
    return result
