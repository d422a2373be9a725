"""Reading an `extractor` as a contrastive network, or as the inputs of one."""

from collections.abc import Mapping
from typing import Any

from featcal.core.checks import check_count
from featcal.core.errors import InputError, unknown_name
from featcal.features.contrastive import KIND
from featcal.features.resolve import extractors_to_train, leading_kind
from featcal.features.settings import ENCODERS, OPTIONS


def network_spec(extractor: Any) -> tuple[Any, int | None]:
    """The contrastive extractor, and its training runs if they are already decided."""
    if isinstance(extractor, list | tuple) and len(extractor) == 1:
        extractor = extractor[0]
    if isinstance(extractor, str) and extractor.strip().lower() == KIND:
        extractor = None
    if extractor is None or leading_kind(extractor) != KIND:
        extractor = {"name": KIND} | ({} if extractor is None else {"inputs": extractor})
    is_trained = isinstance(extractor, Mapping) and not extractor.get("path")
    if others := extractors_to_train(extractor)[is_trained:]:
        raise InputError(
            f"Training the {others[0]} would take runs outside the budget. Train it first with "
            "`featcal.train`, and give what that returns as `extractor`."
            + " Or leave it out: `structure` and `embedding` train one within the budget."
            * (others[0] in ENCODERS)
        )
    if not is_trained:
        return extractor, 0
    for option in extractor.keys() - {"name", "path", "inputs", *OPTIONS}:
        raise unknown_name(f"option of the extractor {KIND}:", option, (*OPTIONS, "path", "inputs"))
    runs = extractor.get("runs")
    return dict(extractor), None if runs is None else check_count(runs, "extractor.runs", 16)
