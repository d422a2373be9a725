"""From a contrastive extractor's options to its features: trained, found in store, or reopened."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from featcal.core.errors import InputError
from featcal.core.storage import PathLike
from featcal.core.streams import canonical
from featcal.features.contrastive import KIND, ContrastiveFeatures, ContrastiveModel
from featcal.features.contrastive_fitting import fit_contrastive
from featcal.features.model import contrastive_digest
from featcal.features.protocol import TrainingSource
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import make_settings
from featcal.features.store import find_or_train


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
    scatter = source.scatter()
    settings = make_settings(KIND, source.shape, options, scatter.n_targets)

    def make() -> ContrastiveFeatures:
        inputs = make_inputs()
        identity = {
            **source.identity,
            "inputs": inputs.fingerprint(),
            "order": [*scatter.dimensions],
        }
        keyed = replace(source, identity=identity).briefly_witnessed()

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


def with_module(model: ContrastiveModel, inputs: Any, module: Any) -> Any:
    """What the model reads, with the user's `module` in its place. `inputs` stand for the rest."""
    if module is None:
        return inputs
    if not any(encoder.kind == "embedding" for encoder in model.encoders):
        raise InputError("That network was trained without an embedding: leave it out.")
    if (spec := model.inputs["spec"]) is None or inputs is not None:
        return inputs and [inputs, {"name": "embedding", "module": module}]
    return [{**each, "module": module} if _has_module(each) else each for each in spec]


def _has_module(spec: Any) -> bool:
    return isinstance(spec, Mapping) and "module" in spec


def _plain(spec: Any) -> Any:
    """Without the user's module, whose weights the model keeps."""
    if isinstance(spec, list):
        spec = [{**each, "module": None} if _has_module(each) else each for each in spec]
    try:
        return canonical(spec)
    except TypeError:
        return None
