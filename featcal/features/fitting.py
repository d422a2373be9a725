"""From a source of training runs to a checked model."""

import math
from pathlib import Path

import numpy as np

from featcal.core.checks import FloatArray, check_memory
from featcal.core.errors import InputError
from featcal.core.runs import Schema
from featcal.core.storage import PathLike
from featcal.core.streams import stream
from featcal.features.handmade.summaries import Summaries
from featcal.features.model import Model, Resemblance, evaluate, load_model
from featcal.features.protocol import Shape, TrainingSource, channels_and_length
from featcal.features.scaling import fit_scaling
from featcal.features.settings import Settings
from featcal.features.store import model_name

_INSPECTED_RUNS = 2000
_RESEMBLANCE = 0.8  # the rank correlation from which a feature is said to follow a summary


def fit_model(
    settings: Settings, source: TrainingSource, folder: PathLike | None, progress: bool
) -> Model:
    """A model in the `folder` is kept if it turns out to have been trained on these same runs."""
    from featcal.core.result import library_versions
    from featcal.features.neural.training import check_trainer, train

    shape = tuple(source.shape)
    is_paper = settings.preset == "paper"
    check_memory(
        settings.runs * math.prod(shape) * (20 if is_paper else 40),
        f"Training on extractor.runs = {settings.runs:,} runs",
    )
    check_trainer(settings)
    runs, targets, target_names = _draw(settings, source)
    inspected, earlier = runs[:_INSPECTED_RUNS], _undigested(settings, source, folder)
    # Its features were centred on those runs.
    if earlier is not None and np.abs(earlier(inspected).mean(axis=0)).max() < 1e-4:
        return earlier
    scaling = fit_scaling(runs, logarithmic=not is_paper)
    network, history = train(settings, scaling.apply(runs), targets, progress)

    named = source.schema if source.noted else None
    columns = evaluate(scaling, network, inspected)
    centre, scale = _centre_and_scale(columns, settings)
    return Model(
        kind=settings.kind,
        shape=shape,
        n_features=settings.n_features,
        scaling=scaling,
        network=network,
        centre=centre,
        scale=scale,
        target_names=target_names,
        resembles=_resemblances(columns, inspected, named or shape),
        history=history,
        provenance={
            "settings": settings.to_json(),
            "source": source.identity,
            "runs": len(runs),
            "versions": library_versions(),
            **source.noted,
        },
    )


def _undigested(
    settings: Settings, source: TrainingSource, folder: PathLike | None
) -> Model | None:
    """The model that was stored under a name without the digest of its runs, if it can be read."""
    if folder is None:
        return None
    try:
        model = load_model(Path(folder).expanduser() / model_name(settings, source))
    except InputError:
        return None
    return model if isinstance(model, Model) else None


def _draw(settings: Settings, source: TrainingSource) -> tuple[FloatArray, FloatArray, list[str]]:
    """Shuffled runs (n, C, T) and, for the regressor, those targets that vary, standardised."""
    drawn = source.draw(settings.runs, settings.seed)
    outputs = np.asarray(drawn.outputs, dtype=np.float64)
    if outputs.shape[1:] != tuple(source.shape) or len(outputs) < 8:
        raise InputError(
            f"Training needs at least 8 runs of shape {source.shape}, and got {outputs.shape}."
        )
    if not np.isfinite(outputs).all():
        raise InputError("The training runs hold NaN or infinity.")
    if (outputs == outputs[0]).all():
        raise InputError("All training runs are the same, so nothing can be learned from them.")
    order = stream(settings.seed, "training order").permutation(len(outputs))
    runs = outputs[order].reshape(len(outputs), *channels_and_length(source.shape))
    if settings.kind != "regressor":
        return runs, np.empty((len(runs), 0)), []
    targets = np.asarray(drawn.targets, dtype=np.float64)
    if targets.shape != (len(runs), len(drawn.target_names)) or not np.isfinite(targets).all():
        raise InputError("The regressor needs a finite value of each target for each run.")
    varies = np.flatnonzero(np.ptp(targets, axis=0) > 0)
    if len(varies) == 0:
        raise InputError(
            "The regressor learns to tell parameter values apart, and no parameter varies across "
            "these candidates. Give more candidates, or use extractor=summaries."
        )
    targets = targets[order][:, varies]
    targets = (targets - targets.min(axis=0)) / np.ptp(targets, axis=0)
    targets = (targets - targets.mean(axis=0)) / targets.std(axis=0)
    return runs, targets, [str(drawn.target_names[index]) for index in varies.tolist()]


def _centre_and_scale(columns: FloatArray, settings: Settings) -> tuple[FloatArray, FloatArray]:
    """Refuses a network that no longer responds: it would keep every candidate."""
    centre, scale = columns.mean(axis=0), columns.std(axis=0)
    alive = scale > 1e-6 * np.abs(centre)
    for layer in (slice(settings.n_features), slice(settings.n_features, None)):
        if not np.isfinite(scale).all() or (alive[layer].size and not alive[layer].any()):
            raise InputError(
                f"Training the {settings.kind} failed: it gives every run the same features. "
                "Lower extractor.learning_rate, or use another preset or extractor."
            )
        if settings.preset == "paper" and alive[layer].size:
            scale[layer] = scale[layer].max()  # ESMD weighs features by their own sizes
    return centre, np.where(alive, scale, np.maximum(scale, np.abs(centre) + 1))


def _resemblances(
    columns: FloatArray, runs: FloatArray, shape: Schema | Shape
) -> list[Resemblance | None]:
    """For each column, the summary that it follows closely, if there is one."""
    import pandas as pd

    def standard_ranks(table: FloatArray) -> FloatArray:
        ranks = pd.DataFrame(table).rank().to_numpy() - (len(table) + 1) / 2
        return ranks / np.maximum(np.linalg.norm(ranks, axis=0), 1e-9)

    summaries = Summaries(shape)
    names = summaries.feature_names
    found: list[Resemblance | None] = []
    for correlations in standard_ranks(columns).T @ standard_ranks(summaries(runs)):
        nearest = int(np.abs(correlations).argmax())
        sign = 1 if correlations[nearest] > 0 else -1
        is_near = abs(correlations[nearest]) >= _RESEMBLANCE
        found.append(Resemblance(summary=names[nearest], sign=sign) if is_near else None)
    return found
