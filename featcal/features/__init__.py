"""Extractors: fixed functions from one run to the features that are then compared."""

from typing import TYPE_CHECKING

from featcal.core.lazy import lazy_exports

if TYPE_CHECKING:
    from featcal.features.protocol import Extractor as Extractor
    from featcal.features.protocol import TrainingRuns as TrainingRuns
    from featcal.features.protocol import TrainingSource as TrainingSource
    from featcal.features.resolve import resolve_extractor as resolve_extractor
    from featcal.features.resolved import ResolvedExtractor as ResolvedExtractor

_HOMES = {
    "Extractor": ".protocol",
    "TrainingRuns": ".protocol",
    "TrainingSource": ".protocol",
    "ResolvedExtractor": ".resolved",
    "resolve_extractor": ".resolve",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
