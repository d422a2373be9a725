"""From what a user wrote for `extractor` to something that can be called."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from featcal.core.checks import check_known
from featcal.core.errors import InputError, warn
from featcal.core.runs import Schema, Shape, as_schema
from featcal.core.storage import PathLike
from featcal.features.feature_maps import (
    ArrayFunction,
    FeatureMap,
    Function,
    Outputs,
    check_one_length,
)
from featcal.features.part import PART_OPTIONS, OfPart, Part
from featcal.features.protocol import ExtractorSpec, TrainingSource
from featcal.features.rearranged import fitted, other_runs
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import ENCODERS, OPTIONS, make_settings

if TYPE_CHECKING:
    from featcal.features.contrastive import ContrastiveModel

LEARNED = ("autoencoder", "gan", "gan_output", "wgan", "wgan_output", "regressor")
NAMES = ("none", "summaries", "dynamics", "fourier", *LEARNED, *ENCODERS, "contrastive")
_UNTRAINED = (
    "The torch module given as `extractor` is used as it is, and is not trained. To have a copy of "
    "it trained on the simulator's runs, give it to `infer` as `embedding=`."
)


def resolve_extractor(
    spec: ExtractorSpec,
    *,
    shape: Schema | Shape,
    training: TrainingSource | None = None,
    models_dir: PathLike | None = None,
    progress: bool = True,
) -> ResolvedExtractor:
    """Make an extractor ready for runs of one shape, training it if need be.

    Args:
        spec: None, a name, names joined by "+", `{"name": ..., **options}`, a stored model's path,
            a callable, or a list of these.
        shape: That of one run, or its whole `Schema`.
        training: Where a learned extractor gets its runs.
        models_dir: Where a matching model is looked for, and a new one stored.
        progress: Whether to show the training's progress.

    Returns:
        The extractor.

    Raises:
        InputError: If a name or an option is unknown, or a network has nothing to be trained on.

    Examples:
        >>> from featcal.features import resolve_extractor
        >>> extractor = resolve_extractor(lambda runs: {"peak": runs.max(axis=1)}, shape=(3,))
        >>> extractor.feature_names, extractor([[1, 5, 2], [0, 1, 3]]).tolist()
        (('peak',), [[5.0], [3.0]])
    """
    schema = as_schema(shape)
    if len(schema.shape) > 3 or 0 in schema.shape:
        raise InputError(
            f"A run is one number, (T,), (C, T) or (C, H, W), not of shape {schema.shape}."
        )
    return _Resolver(schema, training, models_dir, progress).extractor(spec, resizes=False)()


def plan_inputs(
    spec: Any,
    schema: Schema,
    training: TrainingSource | None,
    folder: PathLike | None,
    progress: bool,
) -> Callable[[], ResolvedExtractor]:
    """As a network's inputs are: a run of another length is resized. Training waits for a call."""
    return _Resolver(schema, training, folder, progress).extractor(spec)


def reopen_network(model: ContrastiveModel, inputs: Any, schema: Schema) -> ResolvedExtractor:
    """The extractor of a contrastive `model` that is kept elsewhere than in a file of its own."""
    feature_map = _Resolver(schema, None, None, False).reopened(
        model, inputs, None, "The network was trained"
    )
    return ResolvedExtractor([feature_map], schema)


def leading_kind(spec: Any) -> str:
    """The name of the first extractor in `spec`, or the kind of model in its file."""
    if isinstance(spec, list | tuple) and spec:
        return leading_kind(spec[0])
    if isinstance(spec, ResolvedExtractor):
        return spec._maps[0].label
    if isinstance(spec, Mapping):
        return leading_kind(spec.get("path") or spec.get("name"))
    if isinstance(spec, os.PathLike) or (isinstance(spec, str) and _is_path(spec)):
        from featcal.features.model import load_model

        return load_model(Path(spec).expanduser()).kind
    if callable(spec):
        return f"function {getattr(spec, '__name__', type(spec).__name__)}"
    return str(spec).partition("+")[0].strip().lower()


def learns_from_inputs(spec: Any) -> bool:
    """Whether a network is to be trained that could as well take runs of varying length."""
    return set() < {*extractors_to_train(spec)} <= {"contrastive", "series", "set"}


def extractors_to_train(spec: Any) -> list[str]:
    """The learned extractors that `spec` names, apart from those that it reads from a file."""
    if isinstance(spec, list | tuple):
        return [name for item in spec for name in extractors_to_train(item)]
    if isinstance(spec, Mapping):
        own = [] if spec.get("path") else extractors_to_train(spec.get("name"))
        return own + extractors_to_train(spec.get("inputs"))
    names = [name.strip().lower() for name in spec.split("+")] if isinstance(spec, str) else []
    return [name for name in names if name in (*LEARNED, *ENCODERS, "contrastive")]


@dataclass
class _Resolver:
    schema: Schema
    training: TrainingSource | None
    models_dir: PathLike | None
    progress: bool
    _models: dict[str, Any] = field(default_factory=dict)  # gan and gan_output share one
    _place: str = ""  # which part of a run this one reads

    @property
    def shape(self) -> Shape:
        return self.schema.shape

    def extractor(self, spec: Any, resizes: bool = True) -> Callable[[], ResolvedExtractor]:
        pending = self.plan(spec)  # every misspelling is found before any training
        return lambda: ResolvedExtractor([make() for make in pending], self.schema, resizes=resizes)

    def plan(self, spec: Any) -> list[Callable[[], FeatureMap]]:
        if isinstance(spec, ResolvedExtractor):
            made = f"The extractor {spec.label} was made"
            return [_ready(fitted(each, spec.schema, self.schema, made)) for each in spec._maps]
        if spec is None:
            return self._named("none", {})
        if isinstance(spec, os.PathLike) or (isinstance(spec, str) and _is_path(spec)):
            return [_ready(self._stored(spec, None, {}))]
        if isinstance(spec, str):
            return self._named(spec, {})
        if isinstance(spec, Mapping):
            options = {key: value for key, value in spec.items() if value is not None}
            if "name" in options:
                return self._named(str(options.pop("name")), options)
            if "path" in options:
                return [_ready(self._stored(options.pop("path"), None, options))]
            raise InputError("An extractor given as a mapping needs a 'name' or a 'path'.")
        if isinstance(spec, list | tuple) and spec:
            return [make for item in spec for make in self.plan(item)]
        if callable(spec) and not isinstance(spec, type):
            if hasattr(spec, "state_dict") and any(True for _ in spec.parameters()):
                warn(_UNTRAINED)
            return [_ready(Function(spec, self.schema))]
        raise InputError(
            f"extractor must be a name, a stored model's path, a callable or a list of these, "
            f"not {spec!r}."
        )

    def _named(self, text: str, options: dict[str, Any]) -> list[Callable[[], FeatureMap]]:
        """Each option goes to those of the joined names that take it."""
        names = list(dict.fromkeys(name.strip().lower() for name in text.split("+")))
        check_known("extractor", names, NAMES)
        if options.keys() & {*PART_OPTIONS} and "contrastive" not in names:
            return self._of_part(text, options)
        known = dict.fromkeys(option for name in names for option in _options_of(name))
        check_known(f"option of the extractor {text}:", options, known)
        return [
            self._one(name, {key: options[key] for key in _options_of(name) if key in options})
            for name in names
        ]

    def _of_part(self, text: str, options: dict[str, Any]) -> list[Callable[[], FeatureMap]]:
        part = Part(self.schema, **{key: options.pop(key) for key in options.keys() & PART_OPTIONS})
        source = self.training and part.of_source(self.training)
        own = replace(self, schema=part.schema, training=source, _place=part.place)
        return [partial(_of_part, make, part) for make in own._named(text, options)]

    def _one(self, name: str, options: dict[str, Any]) -> Callable[[], FeatureMap]:
        if name == "none":
            return _ready(Outputs(self.schema))
        if len(self.shape) > 2 and name not in (*ENCODERS, "contrastive"):
            raise InputError(
                f"The extractor {name} takes numbers and series, and a run has shape {self.shape}. "
                "For an image, use 'image'."
            )
        if name == "summaries":
            from featcal.features.handmade.summaries import Summaries

            return _ready(Summaries(self.schema))
        if name == "dynamics":
            from featcal.features.handmade.dynamics import Dynamics

            return _ready(Dynamics(self.schema))
        if name == "fourier":
            from featcal.features.fourier import FourierPeaks

            check_one_length(name, self.schema)
            return _ready(ArrayFunction(FourierPeaks(**options), self.shape, label=name))
        if "path" in options:
            return _ready(self._stored(options.pop("path"), name, options))
        if name in ENCODERS:
            return self._encoder(name, options)
        return self._contrastive(options) if name == "contrastive" else self._learned(name, options)

    def _contrastive(self, options: dict[str, Any]) -> Callable[[], FeatureMap]:
        from featcal.features.contrastive import default_inputs
        from featcal.features.contrastive_features import plan_contrastive

        spec = options.pop("inputs", default_inputs(self.schema))
        inputs, source = self.extractor(spec), self._source("contrastive")
        return plan_contrastive(options, spec, inputs, source, self.models_dir, self.progress)

    def _encoder(self, name: str, options: dict[str, Any]) -> Callable[[], FeatureMap]:
        """With no runs, only its summaries. A network that reads it may have brought its model."""
        from featcal.features import encoder_fitting as fitting
        from featcal.features.encoded import Encoded

        descriptors, place = fitting.descriptors_of(name, self.schema, options), name + self._place
        if model := self._models.get(place):
            return _ready(fitting.reopen_encoder(descriptors, model, options.get("module")))
        if options.get("runs") == 0 and name != "embedding":
            return _ready(Encoded(descriptors))
        source = self._source(name)
        return fitting.plan_encoder(
            descriptors, options, place, source, self.models_dir, self.progress
        )

    def _source(self, name: str) -> TrainingSource:
        source = self.training
        if source is None:
            raise InputError(
                f"The extractor {name} is trained on simulations, and there is no simulator here "
                "to train it on. Give a stored model's path, or use 'summaries'."
            )
        if (trained := as_schema(source.shape)).shape != self.shape:
            raise other_runs("The simulator's runs would train an extractor", trained, self.schema)
        return replace(source, schema=self.schema)

    def _learned(self, name: str, options: dict[str, Any]) -> Callable[[], FeatureMap]:
        from featcal.features.fitting import fit_model
        from featcal.features.learned import Learned
        from featcal.features.store import find_or_train, model_name

        check_one_length(name, self.schema)
        settings = make_settings(name.removesuffix("_output"), self.shape, options)
        source = self._source(name)
        key, folder = model_name(settings, source), self.models_dir
        fit = partial(fit_model, settings, source, folder, self.progress)

        def make() -> FeatureMap:
            if key not in self._models:
                self._models[key] = find_or_train(settings, source, folder, self.progress, fit)
            model, path = self._models[key]
            return Learned(model, name, path)

        return make

    def _stored(self, path: PathLike, name: str | None, options: dict[str, Any]) -> FeatureMap:
        """The file says what kind of model it is; `name` only chooses a GAN's output."""
        from featcal.features.contrastive_features import with_code
        from featcal.features.encoder import EncoderModel
        from featcal.features.learned import Learned
        from featcal.features.model import Model, load_model, schema_of

        inputs, module = options.pop("inputs", None), options.pop("module", None)
        unused = [key for key, value in options.items() if not _is_unset(key, value)]
        if unused:
            raise InputError(
                f"extractor.path names a model that is already trained, so extractor.{unused[0]} "
                "would have no effect. Give one or the other."
            )
        file = Path(str(path)).expanduser().absolute()
        model = load_model(file)
        made = f"The model {path} was trained"
        if isinstance(model, Model):
            check_one_length(model.kind, self.schema)
        wants_output = name is not None and name.endswith("_output")
        label = f"{model.kind}_output" if wants_output else model.kind
        if label not in NAMES:
            raise InputError(f"{name} needs a GAN or WGAN, and {path} holds the {model.kind}.")
        if not isinstance(model, Model | EncoderModel):
            return self.reopened(model, with_code(model, inputs, module), file, made)
        if inputs is not None:
            raise InputError(f"{path} holds the {model.kind}, which takes no extractor.inputs.")
        if isinstance(model, EncoderModel):
            from featcal.features.encoder_fitting import stored_encoder

            return stored_encoder(model, module, file, self.schema, made)
        return fitted(Learned(model, label, file), schema_of(model), self.schema, made)

    def reopened(
        self, model: ContrastiveModel, inputs: Any, file: Path | None, made: str
    ) -> FeatureMap:
        from featcal.features.contrastive_features import reopen
        from featcal.features.model import schema_of

        trained = schema_of(model)
        is_same = trained.shape == self.shape and trained.is_plain and self.schema.form == "array"
        encoders = {encoder.place: encoder for encoder in model.encoders}
        own = replace(self, schema=self.schema if is_same else trained, _models=encoders)
        features = reopen(model, inputs, lambda spec: own.extractor(spec)(), file)
        return fitted(features, trained, self.schema, made)


def _is_unset(option: str, value: Any) -> bool:
    """Whether a training option is as the files in conf/extractor leave it."""
    if option == "trainer" and isinstance(value, Mapping):
        return all(setting is None for setting in value.values())
    return (option, value) in (("preset", "default"), ("seed", 0))


def _ready(feature_map: FeatureMap) -> Callable[[], FeatureMap]:
    return lambda: feature_map


def _of_part(make: Callable[[], FeatureMap], part: Part) -> FeatureMap:
    return OfPart(make(), part)


def _is_path(text: str) -> bool:
    if all(name.strip().lower() in NAMES for name in text.split("+")):
        return False
    return text.endswith(".safetensors") or os.sep in text or Path(text).is_file()


def _options_of(name: str) -> tuple[str, ...]:
    if name == "fourier":
        from featcal.features.fourier import FourierPeaks

        return tuple(inspect.signature(FourierPeaks).parameters)
    if name == "contrastive":
        return (*OPTIONS, "path", "inputs", "module")
    if name in ENCODERS:
        own = {"series": ["gaps"], "set": ["interact"], "embedding": ["module"]}
        return (*OPTIONS, "path", *own.get(name, []))
    return (*OPTIONS, "path") if name in LEARNED else ()
