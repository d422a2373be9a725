"""A trained model, and the one safetensors file that holds it."""

import hashlib
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import safetensors
import safetensors.numpy

from featcal.core import storage
from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import Schema
from featcal.features.contrastive import KIND, ContrastiveModel
from featcal.features.encoder import Arrays, EncoderModel, arrays_under
from featcal.features.network import Layer, Network
from featcal.features.protocol import Shape, channels_and_length
from featcal.features.scaling import Scaling
from featcal.features.settings import ENCODERS

FORMAT = "featcal-model"
VERSION = 1
KINDS = ("autoencoder", "gan", "wgan", "regressor")

_METADATA_KEY = "featcal"
_VALUES_AT_ONCE = 2**15  # every layer's activations stay in the processor's cache
_SCALING_ARRAYS = [each.name for each in fields(Scaling) if each.name != "logarithmic"]
_PLAIN_FIELDS = ("kind", "n_features", "target_names", "resembles", "history", "provenance")
_LAYOUT = ("width", "stride", "slope")


class Resemblance(TypedDict):
    """A summary that a feature rose (+1) or fell (-1) with on the training runs."""

    summary: str
    sign: int


@dataclass(frozen=True)
class Model:
    """Its columns are `n_features` hidden features and then the outputs, centred and scaled."""

    kind: str
    shape: Shape
    n_features: int
    scaling: Scaling
    network: Network
    centre: FloatArray
    scale: FloatArray
    target_names: list[str]
    resembles: list[Resemblance | None]
    history: dict[str, list[float]]
    provenance: dict[str, Any]

    def __call__(self, outputs: FloatArray) -> FloatArray:
        return (evaluate(self.scaling, self.network, outputs) - self.centre) / self.scale

    def fingerprint(self) -> str:
        return _digest(self, "shape", "scaling", "network")

    def to_arrays(self) -> tuple[dict[str, Any], Arrays]:
        arrays: Arrays = {"centre": self.centre, "scale": self.scale}
        arrays |= {f"scaling.{name}": getattr(self.scaling, name) for name in _SCALING_ARRAYS}
        network = self.network
        layout: dict[str, Any] = {"pooled": network.pooled}
        head = () if network.head is None else (network.head,)
        groups = {"convolutions": network.convolutions, "dense": network.dense, "head": head}
        for group, layers in groups.items():
            layout[group] = [{name: getattr(each, name) for name in _LAYOUT} for each in layers]
            for index, layer in enumerate(layers):
                arrays[f"{group}.{index}.weight"] = layer.weight
                arrays[f"{group}.{index}.bias"] = layer.bias
        document = {name: getattr(self, name) for name in ("shape", *_PLAIN_FIELDS)}
        document |= {"scaling": {"logarithmic": self.scaling.logarithmic}, "network": layout}
        return document, arrays

    @classmethod
    def from_arrays(cls, document: dict[str, Any], arrays: Arrays) -> "Model":
        def layers(group: str) -> tuple[Layer, ...]:
            return tuple(
                Layer(arrays[f"{group}.{index}.weight"], arrays[f"{group}.{index}.bias"], **layout)
                for index, layout in enumerate(document["network"][group])
            )

        views = arrays_under("scaling", arrays)
        return cls(
            shape=tuple(document["shape"]),
            scaling=Scaling(**views, logarithmic=document["scaling"]["logarithmic"]),
            network=Network(
                convolutions=layers("convolutions"),
                pooled=document["network"]["pooled"],
                dense=layers("dense"),
                head=next(iter(layers("head")), None),
            ),
            centre=arrays["centre"],
            scale=arrays["scale"],
            **{name: document[name] for name in _PLAIN_FIELDS},
        )


AnyModel = Model | ContrastiveModel | EncoderModel


def schema_of(model: AnyModel) -> Schema:
    """Of the runs that it was trained on."""
    return Schema.from_json(model.provenance.get("schema") or {"shape": model.shape})


def evaluate(scaling: Scaling, network: Network, outputs: FloatArray) -> FloatArray:
    runs = np.ascontiguousarray(outputs).reshape(-1, *channels_and_length(outputs.shape[1:]))
    step = min(max(_VALUES_AT_ONCE // runs[0].size, 1), 1024)
    batches = (runs[start : start + step] for start in range(0, len(runs), step))
    return np.concatenate([network(scaling.apply(batch)) for batch in batches])


def contrastive_digest(model: ContrastiveModel) -> str:
    return _digest(model, "shape", "inputs", "parameters")


def encoder_digest(model: EncoderModel) -> str:
    return _digest(model, "kind")


def _digest(model: AnyModel, *entries: str) -> str:
    """Of the function alone: not of where or with which library versions it was trained."""
    document, arrays = model.to_arrays()
    return _checksum(*_as_stored({name: document[name] for name in entries}, arrays))


def save_model(model: AnyModel, path: storage.PathLike) -> None:
    own, arrays = model.to_arrays()
    document, arrays = _as_stored({"format": FORMAT, "version": VERSION, **own}, arrays)
    text = json.dumps({**document, "checksum": _checksum(document, arrays)})
    storage.write_bytes(path, safetensors.numpy.save(arrays, metadata={_METADATA_KEY: text}))


def load_model(path: storage.PathLike) -> AnyModel:
    if not Path(path).is_file():
        raise InputError(f"There is no model file at {path}.")
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            document = json.loads((file.metadata() or {}).get(_METADATA_KEY, "null"))
            storage.check_format(document, FORMAT, VERSION, path)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if document.pop("checksum") != _checksum(document, arrays):
            raise InputError(f"{path} is damaged: its content does not match its checksum.")
        if document["kind"] == KIND:
            return ContrastiveModel.from_arrays(document, arrays)
        if document["kind"] in ENCODERS:
            return EncoderModel.from_arrays(document, arrays)
        if document["kind"] in KINDS:
            return Model.from_arrays(document, arrays)
        raise ValueError(f"it holds an unknown kind of model, {document['kind']!r}")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a featcal model: {error}.") from error


def _checksum(document: dict[str, Any], arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(document, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _as_stored(document: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    as_read_back = json.loads(json.dumps(document, default=storage.plain))
    return as_read_back, {name: np.ascontiguousarray(array) for name, array in arrays.items()}
