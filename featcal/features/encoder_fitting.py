"""From an encoder's options to its features: trained and judged, found in store, or reopened."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, warn
from featcal.core.fingerprint import fingerprint
from featcal.core.runs import Runs, Schema, UnevenRuns
from featcal.core.storage import PathLike
from featcal.core.streams import stream
from featcal.features.contrastive import encode
from featcal.features.descriptors import Descriptors, Graph, Image, Set, Whole
from featcal.features.encoder import Encoded, EncoderModel, scaled_items
from featcal.features.feature_maps import FeatureMap
from featcal.features.input_scaling import InputScaling
from featcal.features.model import encoder_digest, schema_of
from featcal.features.part import OfPart, Part
from featcal.features.protocol import Scatter, TrainingSource
from featcal.features.rearranged import fitted
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import ENCODER_RUNS, Settings, make_settings
from featcal.features.store import find_or_train

MOST_VALUES = 30_000_000  # in all of an encoder's training runs: about 1 GB at the peak
FEWEST_RUNS = 250  # with fewer, a network never beats the baseline
_HELD_OUT = 0.1
_CLEARLY_BETTER = 0.02  # in log mean squared error, on average over the parameters
_PENALTIES = 10.0 ** np.arange(-6, 1)


def descriptors_of(kind: str, schema: Schema, options: Mapping[str, Any]) -> Descriptors:
    if kind == "set":
        return Set(schema, bool(options.get("interact", True)))
    return Image(schema) if kind == "image" else Graph(schema) if kind == "graph" else Whole(schema)


def most_runs(descriptors: Descriptors) -> int:
    """That an encoder is trained on by default."""
    return min(MOST_VALUES // math.prod(descriptors.item_shape), ENCODER_RUNS)


def plan_encoder(
    descriptors: Descriptors,
    options: Mapping[str, Any],
    place: str,
    source: TrainingSource,
    folder: PathLike | None,
    progress: bool,
) -> Callable[[], Encoded]:
    """Checks the options and any `module` of the user's now, and trains when called."""
    kind, module, size = descriptors.kind, options.get("module"), math.prod(descriptors.item_shape)
    if source.scatter is None:
        raise InputError(f"The extractor {kind} needs training runs at known parameters.")
    settings = make_settings(
        kind, source.shape, {"runs": max(most_runs(descriptors), 16), **options}
    )
    if size * max(settings.runs, FEWEST_RUNS) > MOST_VALUES:
        raise InputError(
            f"Training the {kind} on {max(settings.runs, FEWEST_RUNS):,} runs of {size:,} values "
            f"is past the limit of {MOST_VALUES:,} values. Give smaller runs, or fewer."
        )
    identity = {**source.identity, "interact": bool(options.get("interact", True))}
    if kind == "embedding":
        from featcal.features.neural.pooled import check_module

        check_module(module, descriptors.item_shape)
        identity["module"] = fingerprint(module)
    scatter, keyed = source.scatter(), replace(source, identity=identity).briefly_witnessed()

    def fit() -> EncoderModel:
        model = _fit(settings, scatter, descriptors, place, module, progress)
        return replace(model, provenance=model.provenance | {"source": identity} | source.noted)

    def make() -> Encoded:
        model, path = find_or_train(settings, keyed, folder, progress, fit)
        assert isinstance(model, EncoderModel)  # the file's name begins with its kind
        if kind == "embedding" and min(model.errors["network"]) > 1 - 2 * _CLEARLY_BETTER:
            warn(
                "The embedding learned nothing: on held-out runs it predicts no parameter better "
                "than that parameter's mean does. Check its layers, or raise the budget."
            )
        return reopen_encoder(descriptors, model, module, path)

    return make


def reopen_encoder(
    descriptors: Descriptors, model: EncoderModel, module: Any, path: Path | None = None
) -> Encoded:
    if model.kind == "embedding" and module is None:
        raise InputError(
            "This model holds the weights of your own network, but not its code. Give the module "
            "again: `embedding=module`, or {'path': ..., 'module': module} as an extractor."
        )
    features = Encoded(descriptors, model, path, encoder_digest(model), module)
    if module is not None:
        _ = features.network  # refuses a module that the weights do not fit
    return features


def stored_encoder(
    model: EncoderModel, module: Any, path: Path, schema: Schema, made: str
) -> FeatureMap:
    """One from a file of its own, for runs of this `schema`."""
    source, trained = model.provenance["source"], schema_of(model)
    descriptors = descriptors_of(model.kind, trained, source)
    features: FeatureMap = reopen_encoder(descriptors, model, module, path)
    if "part" in source:
        trained = Schema.from_json(source["whole"])
        features = OfPart(features, Part(trained, **source["part"]))
    return fitted(features, trained, schema, made)


class _Packed(FeatureMap):
    """A run as one row for training: its number of items, its summaries, and then the items."""

    label = "cells"

    def __init__(self, descriptors: Descriptors) -> None:
        self._descriptors = descriptors
        self._start = 1 + len(descriptors.names)
        self._names = tuple(map(str, range(self._start + math.prod(descriptors.item_shape))))

    def __call__(self, outputs: Runs) -> FloatArray:
        rows, most = np.zeros((len(outputs), len(self._names))), self._descriptors.item_shape[0]
        for row, run in zip(rows, self._descriptors.each_run(outputs), strict=True):
            summaries, items = self._descriptors(run)
            if len(items) > most:
                items = items[np.linspace(0, len(items) - 1, most).round().astype(int)]
            row[: self._start + items.size] = np.concatenate([[len(items)], summaries, items], None)
        return rows

    def of_uneven(self, runs: UnevenRuns) -> FloatArray:
        return self(runs) if self._descriptors.kind == "set" else super().of_uneven(runs)

    def unpacked(self, rows: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        items = rows[:, self._start : len(self._names)].reshape(-1, *self._descriptors.item_shape)
        return rows[:, 0], rows[:, 1 : self._start], items

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self._names

    def fingerprint(self) -> str:
        return f"{self._descriptors.kind} cells {self._descriptors.item_shape}"


def _fit(
    settings: Settings,
    scatter: Scatter,
    descriptors: Descriptors,
    place: str,
    module: Any,
    progress: bool,
) -> EncoderModel:
    from featcal.core.result import library_versions
    from featcal.features.neural.training import check_trainer, train_encoder

    check_trainer(settings)
    kind, packed = settings.kind, _Packed(descriptors)
    inputs = ResolvedExtractor([packed], descriptors.schema, resizes=True)
    drawn = scatter.draw(settings.runs, settings.seed, inputs)
    if (count := len(drawn.points)) < 16:
        raise InputError(f"Training the {kind} needs at least 16 runs, and got {count}.")
    order = stream(settings.seed, "training order").permutation(count)
    counts, summaries, items = packed.unpacked(drawn.inputs)
    targets, held_out = (
        encode(drawn.points[order], scatter.levels, scatter.periodic),
        round(_HELD_OUT * count),
    )
    of_summaries = InputScaling.fit(summaries, order).without_constants(summaries)
    of_items = _item_scaling(kind, items[order[:200]], counts[order[:200]], settings.seed)
    items = items[:, : max(int(counts.max()), 1)]
    blocks = np.array_split(order, 1 + items.size // 2**20)
    scaled = np.concatenate([scaled_items(kind, of_items, items[b]).astype("f4") for b in blocks])
    summaries, counts = of_summaries(summaries[order]), counts[order].copy()
    del drawn, items
    weights, predicted, history = train_encoder(
        settings, module, (scaled, counts, summaries, targets), held_out, progress
    )

    variances = np.maximum(targets.var(axis=0), 1e-12)
    network = ((predicted - targets[:held_out]) ** 2).mean(axis=0) / variances
    baseline = _ridge_errors(summaries, targets, held_out) / variances
    is_kept = kind == "embedding" or np.log((baseline + 1e-12) / network).mean() > _CLEARLY_BETTER
    groups = {"weights": weights, "summaries": vars(of_summaries), "items": vars(of_items)}
    arrays = {f"{group}.{k}": v for group, own in groups.items() for k, v in own.items()}
    return EncoderModel(
        kind, descriptors.schema.shape, place, settings.n_features, scatter.target_names,
        {"network": network.tolist(), "baseline": baseline.tolist()}, history,
        {"settings": settings.to_json(), "runs": count, "versions": library_versions()},
        arrays if is_kept else {},
    )  # fmt: skip


def _item_scaling(kind: str, items: FloatArray, counts: FloatArray, seed: int) -> InputScaling:
    """Of an image's channels, or the columns of rows. The user's network gets runs as they are."""
    sample = np.zeros((1, 1))
    if kind == "image":
        sample = items.transpose(0, 2, 3, 1).reshape(-1, items.shape[1])
    elif kind != "embedding":
        sample = items[np.arange(items.shape[1]) < np.maximum(counts, 1)[:, None]]
    return InputScaling.fit(sample, stream(seed, "items").permutation(len(sample)))


def _ridge_errors(inputs: FloatArray, targets: FloatArray, held_out: int) -> FloatArray:
    """The baseline's, on the first `held_out` runs: for each target, the least of any penalty."""
    inputs, targets = (each - each[held_out:].mean(axis=0) for each in (inputs, targets))
    rows, wanted, errors = inputs[held_out:], targets[held_out:], []
    for penalty in _PENALTIES * len(rows):
        slopes = np.linalg.solve(rows.T @ rows + penalty * np.eye(rows.shape[1]), rows.T @ wanted)
        errors.append(((inputs[:held_out] @ slopes - targets[:held_out]) ** 2).mean(axis=0))
    return np.min(errors, axis=0)
