"""The market's parameters: their defaults, their limits, and the form that the kernels read."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from featcal.core.errors import InputError
from featcal.simulators.builtin import number, with_defaults
from featcal.simulators.market.book import MAX_PRICE, MAX_SIZE
from featcal.simulators.market.configurations import PAPER_CONFIGURATIONS
from featcal.simulators.protocol import Params

DEFAULTS: Mapping[str, float] = MappingProxyType(
    {
        **PAPER_CONFIGURATIONS[0],
        "fundamental_volatility": 1e-4,
        "observation_variance": 1e4,
        "agent_kappa": 1.67e-15,
        "min_order_size": 20,
        "max_order_size": 49,
        "maker_seconds": 10.0,
        "maker_levels": 10,
        "maker_min_size": 20,
        "maker_max_size": 99,
        "length_seconds": 1800.0,
        "step_seconds": 1.0,
    }
)

MAX_AGENTS = 1_000_000
MAX_LEVELS = 10_000
MAX_SECONDS = 100 * 86_400  # whole nanoseconds stay exact in a float up to 104 days
MAX_SAMPLES = 10_000_000
MAX_ORDERS = 1_000_000_000


class Rules(NamedTuple):
    """Checked parameters. Times are in nanoseconds and prices in cents."""

    num_value: int
    num_noise: int
    r_bar: float
    kappa: float
    lambda_a: float
    fundamental_volatility: float
    observation_sd: float
    log_belief_decay: float  # log(1 - agent_kappa)
    min_order_size: int
    max_order_size: int
    maker_interval: float
    maker_levels: int
    maker_min_size: int
    maker_max_size: int
    length: float
    step: float

    @property
    def samples(self) -> int:
        return int(self.length // self.step)

    @property
    def expected_orders(self) -> float:
        from_value = self.num_value * (1 + self.lambda_a * self.length)
        from_maker = max(2 * self.maker_levels, 1) * self.length / self.maker_interval
        return from_value + self.num_noise + from_maker


def read_rules(params: Params) -> Rules:
    values = with_defaults(DEFAULTS, params)

    def count(name: str, minimum: int, maximum: int) -> int:
        return int(number(values, name, minimum=minimum, maximum=maximum, whole=True))

    def amount(name: str, maximum: float) -> float:
        return number(values, name, minimum=0, maximum=maximum)

    def nanoseconds(name: str) -> float:
        return float(round(1e9 * number(values, name, minimum=1e-9, maximum=MAX_SECONDS)))

    def size_range(low: str, high: str, minimum: int) -> tuple[int, int]:
        smallest, largest = count(low, minimum, MAX_SIZE), count(high, minimum, MAX_SIZE)
        if smallest > largest:
            raise InputError(f"{low} ({smallest}) must not be above {high} ({largest}).")
        return smallest, largest

    order_sizes = size_range("min_order_size", "max_order_size", 1)
    maker_sizes = size_range("maker_min_size", "maker_max_size", 2)  # halved, 1 would round to 0
    agent_kappa = amount("agent_kappa", 1)
    rules = Rules(
        num_value=count("num_value", 0, MAX_AGENTS),
        num_noise=count("num_noise", 0, MAX_AGENTS),
        r_bar=number(values, "r_bar", above=0, maximum=MAX_PRICE // 10),
        kappa=amount("kappa", 1e9),
        lambda_a=amount("lambda_a", 1),
        fundamental_volatility=amount("fundamental_volatility", 1e6),
        observation_sd=amount("observation_variance", 1e20) ** 0.5,
        log_belief_decay=math.log1p(-agent_kappa) if agent_kappa < 1 else -math.inf,
        min_order_size=order_sizes[0],
        max_order_size=order_sizes[1],
        maker_interval=nanoseconds("maker_seconds"),
        maker_levels=count("maker_levels", 0, MAX_LEVELS),
        maker_min_size=maker_sizes[0],
        maker_max_size=maker_sizes[1],
        length=nanoseconds("length_seconds"),
        step=nanoseconds("step_seconds"),
    )
    _check_size(rules)
    return rules


def _check_size(rules: Rules) -> None:
    if not 2 <= rules.samples <= MAX_SAMPLES:
        raise InputError(
            f"length_seconds / step_seconds gives {rules.samples:,} samples a run; "
            f"it must give between 2 and {MAX_SAMPLES:,}."
        )
    if rules.expected_orders > MAX_ORDERS:
        raise InputError(
            f"One run would hold about {rules.expected_orders:.2g} orders, past the limit of "
            f"{MAX_ORDERS:,}. Lower lambda_a (a rate per nanosecond), num_value, maker_levels or "
            "length_seconds, or raise maker_seconds."
        )
