"""Stylized facts of price series, and how far two sets of runs differ in them."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.realism.distances import FactDistance as FactDistance
    from featcal.realism.distances import compare_facts as compare_facts
    from featcal.realism.facts import Facts as Facts
    from featcal.realism.facts import measure_facts as measure_facts
    from featcal.realism.result import RealismResult as RealismResult
    from featcal.realism.result import stylized_facts as stylized_facts
    from featcal.realism.settings import RealismSettings as RealismSettings

_HOMES = {
    "FactDistance": ".distances",
    "Facts": ".facts",
    "RealismResult": ".result",
    "RealismSettings": ".settings",
    "compare_facts": ".distances",
    "measure_facts": ".facts",
    "stylized_facts": ".result",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
