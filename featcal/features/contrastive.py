"""The contrastive model: features phi(x), with the eta(theta) and a(theta) that go with them.

phi(x) . eta(theta) - a(theta) is a learned log likelihood, up to a term in x. Parameters are points
of the unit cube here; `dimensions` tells the layer above what they stand for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.runs import Schema, as_schema
from featcal.features.encoder import Arrays, EncoderModel, arrays_under
from featcal.features.input_scaling import InputScaling
from featcal.features.perceptron import Perceptron
from featcal.features.protocol import Shape, channels_and_length, periodic_axes

KIND = "contrastive"
OTHER_CONDITIONS = (
    "That contrastive model was trained under a table of conditions, and serves only `infer` with "
    "that same table. Leave it out, and one is trained."
)

_MOST_RAW_VALUES = 64
_SHORTEST_SUMMARISED = 24
_SPREAD = math.sqrt(12)  # gives a uniform parameter the variance 1


def default_inputs(shape: Schema | Shape) -> str:
    """A short run itself, the summaries of a long one, and both in between."""
    schema = as_schema(shape)
    if schema.varies or len(schema.shape) > 2:
        return "summaries+dynamics" if schema.varies else "image"
    is_by_output = schema.uneven or schema.has_named_numbers
    lengths = schema.lengths if is_by_output else np.array([channels_and_length(schema.shape)[1]])
    if lengths.max() < _SHORTEST_SUMMARISED:
        return "none"
    return "none+summaries" if schema.lengths.sum() <= _MOST_RAW_VALUES else "summaries+dynamics"


def encode(points: FloatArray, levels: tuple[int, ...], periodic: Sequence[int] = ()) -> FloatArray:
    """The network's view of `points`: a column for a number, and one for each listed value.

    A `periodic` axis is a cosine, and a last column its sine, so the network meets no seam.
    """
    if periodic:
        angles, points = 2 * np.pi * points[:, periodic], points.copy()
        points[:, periodic] = 0.5 + math.sqrt(2) * np.cos(angles) / _SPREAD
        return np.hstack([encode(points, levels), math.sqrt(2) * np.sin(angles)])
    columns = [points]
    if any(levels):
        columns = [
            np.clip(column * count, 0, count - 1).astype(int) == np.arange(count)
            if count
            else column
            for column, count in zip(np.hsplit(points, len(levels)), levels, strict=True)
        ]
    return (np.hstack(columns) - 0.5) * _SPREAD


@dataclass(frozen=True)
class ParameterNetwork:
    """eta and a. `levels` counts each parameter's listed values, and is 0 for a number.

    `anchors` are some of the points that it was trained on. Only older models have a `wall`,
    which `inference.legacy` reads. It is part of every model's digest.
    """

    layers: Perceptron
    levels: tuple[int, ...]
    dimensions: dict[str, Any]
    fills_box: bool
    anchors: FloatArray
    wall: FloatArray

    @property
    def periodic(self) -> list[int]:
        return periodic_axes(self.dimensions, self.fills_box)

    def __call__(self, points: FloatArray) -> FloatArray:
        return self.layers(encode(points, self.levels, self.periodic))

    def to_arrays(self) -> tuple[dict[str, Any], Arrays]:
        labels = {"levels": self.levels, "fills_box": self.fills_box}
        # As pairs, since their order matters and a stored document may be sorted.
        labels |= {"dimensions": list(self.dimensions.items()), "squares": self.layers.squares}
        arrays = {"anchors": self.anchors, "wall": self.wall}
        return labels, arrays | _layer_arrays("points", self.layers)

    @classmethod
    def from_arrays(cls, labels: dict[str, Any], arrays: Arrays) -> "ParameterNetwork":
        layers = _layers_from("points", arrays, labels["squares"])
        levels, dimensions = tuple(labels["levels"]), dict(labels["dimensions"])
        return cls(
            layers, levels, dimensions, labels["fills_box"], arrays["anchors"], arrays["wall"]
        )


@dataclass(frozen=True)
class ContrastiveModel:
    """`inputs` has the `label`, `fingerprint` and any plain JSON `spec` of what phi reads.

    Any `encoders` among those are kept with it, so that it needs no other file.
    """

    shape: Shape
    inputs: dict[str, Any]
    scaling: InputScaling
    phi: Perceptron
    parameters: ParameterNetwork
    history: dict[str, list[float]]
    provenance: dict[str, Any]
    kind: str = KIND
    encoders: tuple[EncoderModel, ...] = ()

    @property
    def conditions(self) -> str | None:
        """The digest of the table whose rows phi reads after the inputs, if it reads any."""
        return self.provenance.get("source", {}).get("conditions")

    def to_arrays(self) -> tuple[dict[str, Any], Arrays]:
        labels, arrays = self.parameters.to_arrays()
        arrays |= _layer_arrays("runs", self.phi)
        arrays |= {f"scaling.{f.name}": getattr(self.scaling, f.name) for f in fields(self.scaling)}
        plain = ("kind", "shape", "inputs", "history", "provenance")
        document = {"parameters": labels, **{name: getattr(self, name) for name in plain}}
        for at, (own, weights) in enumerate(each.to_arrays() for each in self.encoders):
            document.setdefault("encoders", []).append(own)
            arrays |= {f"encoder {at}.{name}": array for name, array in weights.items()}
        return document, arrays

    @classmethod
    def from_arrays(cls, document: dict[str, Any], arrays: Arrays) -> "ContrastiveModel":
        return cls(
            shape=tuple(document["shape"]),
            scaling=InputScaling(*(arrays[f"scaling.{f.name}"] for f in fields(InputScaling))),
            phi=_layers_from("runs", arrays, 0),
            parameters=ParameterNetwork.from_arrays(document["parameters"], arrays),
            encoders=tuple(
                EncoderModel.from_arrays(own, arrays_under(f"encoder {at}", arrays))
                for at, own in enumerate(document.get("encoders", ()))
            ),
            **{name: document[name] for name in ("inputs", "history", "provenance")},
        )


def _layer_arrays(name: str, layers: Perceptron) -> Arrays:
    arrays = {f"{name}.{index}.weight": weight for index, weight in enumerate(layers.weights)}
    return arrays | {f"{name}.{index}.bias": bias for index, bias in enumerate(layers.biases)}


def _layers_from(name: str, arrays: Arrays, squares: int) -> Perceptron:
    depth = sum(key.startswith(f"{name}.") for key in arrays) // 2
    weights = tuple(arrays[f"{name}.{index}.weight"] for index in range(depth))
    biases = tuple(arrays[f"{name}.{index}.bias"] for index in range(depth))
    return Perceptron(weights, biases, squares)
