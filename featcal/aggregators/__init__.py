"""Aggregators turn the features of observed and simulated runs into one test."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.aggregators.esmd import ESMD as ESMD
    from featcal.aggregators.protocol import Aggregator as Aggregator
    from featcal.aggregators.protocol import Comparison as Comparison
    from featcal.aggregators.protocol import Reference as Reference
    from featcal.aggregators.registry import AggregatorSpec as AggregatorSpec
    from featcal.aggregators.registry import compare as compare
    from featcal.aggregators.registry import make_aggregator as make_aggregator
    from featcal.aggregators.sks import SKS as SKS
    from featcal.aggregators.ssmd import SSMD as SSMD

_HOMES = {
    "ESMD": ".esmd",
    "SKS": ".sks",
    "SSMD": ".ssmd",
    "Aggregator": ".protocol",
    "AggregatorSpec": ".registry",
    "Comparison": ".protocol",
    "Reference": ".protocol",
    "compare": ".registry",
    "make_aggregator": ".registry",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
