"""From a contrastive extractor's options to its features: trained, found in store, or reopened."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from featcal.core.errors import InputError
from featcal.core.storage import PathLike
from featcal.core.streams import canonical
from featcal.features.contrastive import KIND, ContrastiveFeatures, ContrastiveModel, periodic_axes
from featcal.features.contrastive_fitting import fit_contrastive
from featcal.features.model import contrastive_digest
from featcal.features.protocol import TrainingSource
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import make_settings
from featcal.features.store import find_or_train

_WITNESSED = 2048  # asks a source for its smallest digest: these runs count in `infer`'s budget


def plan_contrastive(
    options: Mapping[str, Any],
    spec: Any,
    make_inputs: Callable[[], ResolvedExtractor],
    source: TrainingSource,
    folder: PathLike | None,
    progress: bool,
) -> Callable[[], ContrastiveFeatures]:
    """Checks the options now, and trains when called. `make_inputs` resolves `spec`."""
    if source.scatter is None:
        raise InputError(f"The extractor {KIND} needs training runs at known parameters.")
    scatter, digest = source.scatter(), source.digest
    n_sines = len(periodic_axes(scatter.dimensions, scatter.fills_box))
    settings = make_settings(KIND, source.shape, options, scatter.n_targets + n_sines)

    def make() -> ContrastiveFeatures:
        inputs = make_inputs()
        identity = {
            **source.identity,
            "inputs": inputs.fingerprint(),
            "order": [*scatter.dimensions],
        }
        keyed = replace(source, identity=identity, digest=digest and (lambda _: digest(_WITNESSED)))

        def fit() -> ContrastiveModel:
            model = fit_contrastive(settings, scatter, inputs, _plain(spec), identity, progress)
            return replace(model, provenance=model.provenance | source.noted)

        model, path = find_or_train(settings, keyed, folder, progress, fit)
        assert isinstance(model, ContrastiveModel)  # the file's name begins with its kind
        return ContrastiveFeatures(model, inputs, path, contrastive_digest(model))

    return make


def reopen(
    model: ContrastiveModel,
    spec: Any,
    resolve: Callable[[Any], ResolvedExtractor],
    path: Path | None = None,
) -> ContrastiveFeatures:
    """A stored model with its inputs. They are named in it, unless they take the user's code."""
    label, spec = model.inputs["label"], model.inputs["spec"] if spec is None else spec
    if spec is None:
        raise InputError(
            f"This contrastive model reads the features of {label}, which a file cannot hold. "
            "Give that extractor again as `inputs`."
        )
    inputs = resolve(spec)
    if inputs.fingerprint() != model.inputs["fingerprint"]:
        raise InputError(
            f"This contrastive model was trained on the features of {label}, and {inputs.label} "
            "as it is now gives others. Train it again."
        )
    return ContrastiveFeatures(model, inputs, path, contrastive_digest(model))


def _plain(spec: Any) -> Any:
    try:
        return canonical(spec)
    except TypeError:
        return None
