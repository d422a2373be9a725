"""Extractors: fixed functions from one run to the features that are then compared."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.features.protocol import Extractor, TrainingRuns, TrainingSource
    from featcal.features.resolve import resolve_extractor
    from featcal.features.resolved import ResolvedExtractor

__all__ = ["Extractor", "ResolvedExtractor", "TrainingRuns", "TrainingSource", "resolve_extractor"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Extractor": ".protocol",
        "TrainingRuns": ".protocol",
        "TrainingSource": ".protocol",
        "ResolvedExtractor": ".resolved",
        "resolve_extractor": ".resolve",
    },
)
