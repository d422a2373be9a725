"""An order-book market of value agents, noise agents and a market maker."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports
from featcal.simulators.market.configurations import PAPER_CONFIGURATIONS

if TYPE_CHECKING:
    from featcal.simulators.market.simulator import Market

__all__ = ["PAPER_CONFIGURATIONS", "Market"]
__getattr__ = lazy_exports(__name__, {"Market": ".simulator"})
