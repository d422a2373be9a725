"""The market's settings and the box of its free parameters, from the quotes' own scales."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from featcal.core.errors import InputError, unknown_name
from featcal.real_market.quotes import Quotes, is_two_sided, tick_changes
from featcal.simulators.market.rules import DEFAULTS, MAX_AGENTS, MAX_SECONDS, read_rules
from featcal.space.space import Space

_ROOT_OF_A_SECOND = math.sqrt(1e9)  # the market's rates are per nanosecond
_SET_BY_THE_WINDOWS = ("length_seconds", "step_seconds")
_MOST_MOVING = 0.98


def market_space(quotes: Quotes, bounds: Mapping[str, Any], fixed: Mapping[str, Any]) -> Space:
    """The user's `bounds` and `fixed` values replace those that the data suggest."""
    for name in (*bounds, *fixed):
        if name not in DEFAULTS:
            raise unknown_name("parameter", name, DEFAULTS)
        if name in _SET_BY_THE_WINDOWS:
            raise InputError(f"{name} follows from the data: set the reader's window or step.")
    own_bounds, own_fixed = _suggested(quotes)
    space = Space(
        {name: bound for name, bound in own_bounds.items() if name not in fixed} | dict(bounds),
        {name: value for name, value in own_fixed.items() if name not in bounds} | dict(fixed),
    )
    if space.vectors or space.is_periodic.any():
        raise InputError("None of the market's parameters is a vector, or periodic.")
    for params in space.from_unit(np.full((1, len(space.names)), 0.5)).to_dict("records"):
        read_rules(params)
    return space


def _suggested(quotes: Quotes) -> tuple[dict[str, Any], dict[str, Any]]:
    changes, seconds = tick_changes(quotes.runs), quotes.seconds
    changes = changes[changes.any(axis=1)]
    # In a usual run: the mid's s.d. over a second, the time between its moves, and their size.
    volatility = float(np.median(changes.std(axis=1))) / math.sqrt(quotes.step_seconds)
    moving = min(float(np.median((changes != 0).mean(axis=1))), _MOST_MOVING)
    wait = quotes.step_seconds / -math.log1p(-moving)
    move = volatility * math.sqrt(wait)
    fewest_noise = min(max(1, round(0.1 * seconds / wait)), MAX_AGENTS // 50)

    bounds: dict[str, Any] = {
        "activity_sd": (0, 1.1),
        "burst_sd": (0, 1.8),
        "burst_seconds": _around(quotes.step_seconds, 1, 600),
        "drift_sd": (0, 1.1),
        "drift_seconds": _around(seconds, *((0.02, 1) if quotes.unit == "day" else (1 / 6, 8))),
        "maker_follow": (0.1, 1),
        "maker_seconds": _around(wait, 0.25, 3),
        "maker_max_size": (60, 600, "log_int"),
        "fundamental_volatility": _around(volatility / _ROOT_OF_A_SECOND, 0.3, 3),
        "observation_variance": _around(move**2, 0.01, 9),
        "kappa": _around(1e-9 / quotes.step_seconds, 1e-5, 1e-2),
        "num_value": (10, 500, "log_int"),
        "lambda_a": _around(1e-9 / wait, 1e-4, 5e-3),
        "num_noise": (fewest_noise, 50 * fewest_noise, "log_int"),
    }

    quoted, mids = is_two_sided(quotes.runs), quotes.runs.mean(axis=1)
    opens = mids[np.arange(len(mids)), quoted.argmax(axis=1)][quoted.any(axis=1)]
    fixed = {
        "r_bar": quotes.price_level,
        "price_sd": _rounded(float(np.log(opens).std())),
        "maker_spread": max(1, round(quotes.spreads[0])),
        "maker_levels": 5,
        "maker_min_size": 60,
        "warm_up_seconds": min(_rounded(20 * wait), MAX_SECONDS),
        "length_seconds": seconds,
        "step_seconds": quotes.step_seconds,
    }
    return bounds, fixed


def _around(scale: float, low: float, high: float) -> tuple[float, float, str]:
    return _rounded(low * scale), _rounded(high * scale), "log"


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
