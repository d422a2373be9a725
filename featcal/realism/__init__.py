"""Stylized facts of price series, and how far two sets of runs differ in them."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.realism.distances import FactDistance, compare_facts
    from featcal.realism.facts import Facts, measure_facts
    from featcal.realism.result import RealismResult, stylized_facts
    from featcal.realism.settings import RealismSettings

__all__ = [
    "FactDistance",
    "Facts",
    "RealismResult",
    "RealismSettings",
    "compare_facts",
    "measure_facts",
    "stylized_facts",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "FactDistance": ".distances",
        "Facts": ".facts",
        "RealismResult": ".result",
        "RealismSettings": ".settings",
        "compare_facts": ".distances",
        "measure_facts": ".facts",
        "stylized_facts": ".result",
    },
)
