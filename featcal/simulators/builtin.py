"""How the built-in simulators read their parameters."""

import math
import numbers
from typing import Any

from featcal.core.errors import InputError, unknown_name
from featcal.simulators.protocol import Params


def with_defaults(defaults: Params, params: Params) -> dict[str, Any]:
    """A misspelt name is refused: it would silently calibrate nothing."""
    for name in params:
        if name not in defaults:
            raise unknown_name("parameter", name, defaults)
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
