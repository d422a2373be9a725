"""A contrastive model as an extractor: trained, found in store, or reopened."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import Runs
from featcal.core.storage import PathLike
from featcal.core.streams import canonical
from featcal.features.contrastive import KIND, OTHER_CONDITIONS, ContrastiveModel
from featcal.features.contrastive_fitting import fit_contrastive
from featcal.features.feature_maps import FeatureMap, verdict
from featcal.features.model import contrastive_digest
from featcal.features.protocol import TrainingSource
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import ENCODERS, make_settings
from featcal.features.store import find_or_train

_USERS_OWN = "the user's own"  # stands for an extractor of theirs, in a list beside encoders


class ContrastiveFeatures(FeatureMap):
    """phi, followed by the inputs from which it is made."""

    label = KIND
    takes_uneven = True
    _codes: FloatArray | None = None

    def __init__(
        self, model: ContrastiveModel, inputs: ResolvedExtractor, path: Path | None
    ) -> None:
        self.model, self.inputs, self.model_path = model, inputs, path
        self.contrastive_model, self._digest = model, contrastive_digest(model)
        self.n_learned = len(model.phi.biases[-1])
        self.releases_gil = inputs.releases_gil

    def __call__(self, outputs: Runs) -> FloatArray:
        read = inputs = self.inputs(outputs)
        if self.model.conditions:
            if self._codes is None:
                raise InputError(OTHER_CONDITIONS)
            read = np.hstack([inputs, np.resize(self._codes, (len(inputs), self._codes.shape[1]))])
        return np.hstack([self.model.phi(self.model.scaling(read)), inputs])

    def under(self, codes: FloatArray) -> "ContrastiveFeatures":
        bound = copy.copy(self)
        bound._codes = codes
        return bound

    @property
    def feature_names(self) -> tuple[str, ...]:
        learned = (f"{KIND}[{index}]" for index in range(self.n_learned))
        return (*learned, *self.inputs.feature_names)

    @property
    def history(self) -> dict[str, list[float]]:
        own = {f"{KIND} {name}": list(curve) for name, curve in self.model.history.items()}
        return self.inputs.history | own

    def explain(self, index: int, direction: int) -> str:
        if index >= self.n_learned:
            return self.inputs.explain(index - self.n_learned, direction)
        return verdict(f"the learned feature {KIND}[{index}]", direction)

    def fingerprint(self) -> str:
        return f"{KIND} {self._digest}"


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
        return ContrastiveFeatures(model, inputs, path)

    return make


def reopen(
    model: ContrastiveModel,
    spec: Any,
    resolve: Callable[[Any], ResolvedExtractor],
    path: Path | None = None,
) -> ContrastiveFeatures:
    """A stored model with its inputs. They are named in it, unless they take the user's code."""
    label, spec = model.inputs["label"], model.inputs["spec"] if spec is None else spec
    if spec is None or (_has_encoders(spec) and _USERS_OWN in spec):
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
    return ContrastiveFeatures(model, inputs, path)


def with_code(model: ContrastiveModel, inputs: Any, module: Any) -> Any:
    """What the model reads, with what no file can hold: the user's `inputs` and `module`."""
    spec = model.inputs["spec"]
    if module is not None and not any(each.kind == "embedding" for each in model.encoders):
        raise InputError("That network was trained without an embedding: leave it out.")
    if not _has_encoders(spec) or (inputs is None and module is None):
        return inputs
    if inputs is not None and spec[0] == _USERS_OWN:
        spec = [inputs, *spec[1:]]
    return [{**each, "module": module} if _name(each) == "embedding" else each for each in spec]


def _name(spec: Any) -> Any:
    return spec.get("name") if isinstance(spec, Mapping) else None


def _has_encoders(spec: Any) -> bool:
    return isinstance(spec, list) and any(_name(each) in ENCODERS for each in spec)


def _plain(spec: Any) -> Any:
    """None if it takes code. An encoder needs none of that once it is trained, but for a module."""
    if _has_encoders(spec):
        code = {"module", "trainer"}
        return [
            _plain({k: each[k] for k in each.keys() - code} if _name(each) in ENCODERS else each)
            or _USERS_OWN
            for each in spec
        ]
    try:
        return canonical(spec)
    except TypeError:
        return None
