"""From runs scattered over the parameters to a checked contrastive model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.streams import stream
from featcal.features.contrastive import ContrastiveModel, ParameterNetwork, encode
from featcal.features.input_scaling import InputScaling, principal_axes
from featcal.features.protocol import Scatter
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import Settings

_ANCHORS = 4096
_FEWEST_RUNS = 8
_ROWS_AT_ONCE = 4096
_MOST_COMPONENTS = 64


def fit_contrastive(
    settings: Settings,
    scatter: Scatter,
    inputs: ResolvedExtractor,
    spec: Any,
    identity: Mapping[str, Any],
    progress: bool,
) -> ContrastiveModel:
    """`spec` rebuilds `inputs`, or is None if that takes code of the user's."""
    from featcal.core.result import library_versions
    from featcal.features.neural.training import check_trainer, train_contrastive

    check_trainer(settings)
    drawn = scatter.draw(settings.runs, settings.seed, inputs)
    count = len(drawn.points)
    if count < _FEWEST_RUNS:
        raise InputError(f"Training needs at least {_FEWEST_RUNS} runs, and got {count}.")
    if (drawn.inputs == drawn.inputs[0]).all():
        raise InputError("All training runs are the same, so nothing can be learned from them.")
    order = stream(settings.seed, "training order").permutation(count)
    scaling = InputScaling.fit(drawn.inputs, order).without_constants(drawn.inputs)
    scaled = np.empty((count, 2 * drawn.inputs.shape[1]), dtype=np.float32)
    for start in range(0, count, _ROWS_AT_ONCE):
        scaled[start : start + _ROWS_AT_ONCE] = scaling(drawn.inputs[order[start:][:_ROWS_AT_ONCE]])
    targets = encode(drawn.points[order], scatter.levels, scatter.periodic)
    reduction = None
    if scatter.n_values > _MOST_COMPONENTS:
        reduction = _reduction(scaled, targets, scatter.n_values)
        scaled = scaled @ reduction.astype(np.float32)
    phi, layers, history = train_contrastive(settings, scaled, targets, progress)
    phi = phi if reduction is None else phi.after(reduction)

    # The first points of a Sobol sequence are as evenly spread as the whole.
    first = np.unique(drawn.points[: 4 * _ANCHORS], axis=0, return_index=True)[1]
    anchors = drawn.points[np.sort(first)[:_ANCHORS]]
    return ContrastiveModel(
        shape=inputs.shape,
        inputs={"label": inputs.label, "fingerprint": inputs.fingerprint(), "spec": spec},
        scaling=scaling,
        phi=phi,
        parameters=ParameterNetwork(
            layers, scatter.levels, scatter.dimensions, scatter.fills_box, anchors, np.empty(0)
        ),
        history=history,
        encoders=inputs.encoder_models,
        provenance={
            "settings": settings.to_json(),
            "source": dict(identity),
            "runs": count,
            "versions": library_versions(),
        },
    )


def _reduction(scaled: np.ndarray, targets: FloatArray, n_values: int) -> FloatArray:
    """From the scaled inputs to those that the network reads, since many noisy values overfit.

    A curve is kept as the principal components that stand out from its noise, and as its linear
    predictions of the parameters. Those leave out the first runs, which training holds out.
    """
    width, rest = scaled.shape[1] // 2, slice(len(scaled) // 10, 20_000)
    values = scaled[rest, width : width + n_values].astype(np.float64)
    values -= values.mean(axis=0)
    variances, axes = principal_axes(values)
    # Pure noise stays below this multiple of its median (Marchenko and Pastur, 1967).
    edge = 2 * (1 + np.sqrt(n_values / min(len(values), 1000))) ** 2 * np.median(variances)
    gram = values.T @ values + n_values * np.eye(n_values)
    kept = np.hstack(
        [
            axes[:, variances > edge][:, :_MOST_COMPONENTS],
            np.linalg.solve(gram, values.T @ targets[rest]),
        ]
    )
    of_values = np.zeros((2 * width, kept.shape[1]))
    of_values[width : width + n_values] = kept / ((values @ kept).std(axis=0) + 1e-9)
    others = np.flatnonzero(np.arange(2 * width) % width >= n_values)
    of_others = np.zeros((2 * width, len(others)))
    of_others[others, np.arange(len(others))] = 1
    return np.hstack([of_values, of_others])
