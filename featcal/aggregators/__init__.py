"""Aggregators turn the features of observed and simulated runs into one test."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.aggregators.esmd import ESMD
    from featcal.aggregators.protocol import Aggregator, Comparison, Reference
    from featcal.aggregators.registry import AggregatorSpec, compare, make_aggregator
    from featcal.aggregators.sks import SKS
    from featcal.aggregators.ssmd import SSMD

__all__ = [
    "ESMD",
    "SKS",
    "SSMD",
    "Aggregator",
    "AggregatorSpec",
    "Comparison",
    "Reference",
    "compare",
    "make_aggregator",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "ESMD": ".esmd",
        "SKS": ".sks",
        "SSMD": ".ssmd",
        "Aggregator": ".protocol",
        "AggregatorSpec": ".registry",
        "Comparison": ".protocol",
        "Reference": ".protocol",
        "compare": ".registry",
        "make_aggregator": ".registry",
    },
)
