"""The options of `learn_discrepancy`, checked before anything is simulated."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from featcal.core.errors import InputError, unknown_name
from featcal.core.quantity import Quantity
from featcal.discrepancy.moments import Moments

# Each method's name in the paper.
METHODS = {
    "data": "D",
    "simulation": "S",
    "additive": "R1",
    "scaled": "R2",
    "additive_moments": "O1",
    "scaled_moments": "O2",
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`support` is infinite at an end that the user left open."""

    quantity: Quantity
    method: str
    methods: list[str]
    moments: Moments
    support: tuple[float, float]
    log_scale: list[str] | None
    smoother: str
    alpha: float

    @property
    def bounding(self) -> int:
        """How many of the methods solve moment problems."""
        return sum(name.endswith("moments") for name in self.methods)


def as_method(name: Any) -> str:
    for method, short in METHODS.items():
        if str(name).lower() in (method, short.lower()):
            return method
    raise unknown_name("method", name, METHODS)


def methods_to_run(method: str, compare: str | Sequence[str] | None) -> list[str]:
    """Data only and simulation only cost nothing, and every report shows them."""
    names = [] if compare is None else np.atleast_1d(compare).tolist()
    others = METHODS if "all" in names else map(as_method, names)
    wanted = {method, "data", "simulation", *others}
    return [name for name in METHODS if name in wanted]


def as_support(support: Any) -> tuple[float, float]:
    ends: Any = (None, None) if support is None else support
    if np.ndim(ends) == 1 and len(ends) == 2:
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if isinstance(low, numbers.Real) and isinstance(high, numbers.Real) and low < high:
            return float(low), float(high)
    raise InputError(
        "support must be (lowest, highest) possible output, in that order, with None for an end "
        f"that is not known; not {support!r}."
    )


def check_support(values: np.ndarray, support: tuple[float, float], source: str) -> None:
    outside = values[(values < support[0]) | (values > support[1])]
    if len(outside):
        raise InputError(
            f"{source} include {outside[0]:.6g}, outside the support "
            f"{support[0]:.6g} to {support[1]:.6g}."
        )
