"""The description of one run: its shape, its outputs' names, and the form that the user gave it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from featcal.core.errors import SimulatorError
from featcal.core.labels import Heading, Labels
from featcal.core.runs.clocks import Clock, kind_of

Shape = tuple[int, ...]
# A run was an "array", a "list" of unlike outputs, a "series", a "dict", a named "tuple", a "frame"
# with a row for each step, or a "grid": a frame with a row for each channel. Or a whole batch was
# a "table" with a row for each run, or "columns": a dict with an entry for each output.
Form = Literal["array", "list", "series", "dict", "tuple", "frame", "grid", "table", "columns"]

ANY = -1  # in a shape: a length that varies from run to run
KEYED_FORMS = ("dict", "tuple", "columns")

_ASSUMED_LENGTH = 1000
_MOST_DESCRIBED = 6
# An array (T, C) is told from (C, T) by this many steps, and as many steps for each channel.
_FEWEST_STEPS, _STEPS_A_CHANNEL = 12, 4


class WrongShapeError(SimulatorError):
    """Runs do not have the shape of the observed ones, or of each other."""


@dataclass(frozen=True)
class Schema:
    """What one run is.

    Runs that fit an array have its `shape`, (), (T,), (C, T) or (C, H, W), with `labels` along
    its axes. Any others are `UnevenRuns`: their `shape` is (outputs, ANY), `labels` name the
    outputs, and `uneven` has each output's own shape: (), (T,) or (ANY,).

    The rest is for handing runs back as they came. `listed` runs came one by one, so that their
    lengths are free to differ. `counters` give the name, start and step of columns that only count
    the steps, and `flags` name those of booleans. A frame `stacks_by_step` unless the data were
    arrays (C, T).

    `clocks` give the times of the steps, where all runs agree on them. If it `picks_steps`, runs
    come with other times too, and only these are kept. `holes` are the cells, of a flattened run,
    that no observed run has. With `time_first`, runs come as (T, C) and are kept as (C, T).
    """

    shape: Shape
    labels: Labels = ()
    form: Form = "array"
    uneven: tuple[Shape, ...] = ()
    listed: bool = False
    counters: tuple[tuple[Any, float, float], ...] = ()
    flags: tuple[Any, ...] = ()
    stacks_by_step: bool = True
    clocks: tuple[Clock, ...] = ()
    picks_steps: bool = False
    holes: tuple[int, ...] = ()
    time_first: bool = False

    @property
    def first_labels(self) -> tuple[Any, ...]:
        return self.labels[0] if self.labels else ()

    @cached_property
    def names(self) -> tuple[Any, ...]:
        """Of the `outputs`, if they have any. Labels such as t1, t2, ... only number a series."""
        labels = self.first_labels
        is_named = len(self.shape) == 2 or self.form in KEYED_FORMS or are_names(labels)
        return labels if is_named else ()

    @cached_property
    def outputs(self) -> tuple[Shape, ...]:
        """The shape of each number and series."""
        if self.uneven:
            return self.uneven
        if len(self.shape) == 2:
            return (self.shape[1:],) * self.shape[0]
        return ((),) * len(self.names) if self.names else (self.shape,)

    @property
    def lengths(self) -> np.ndarray:
        """Of the `outputs`: 1 for a number."""
        return np.array([math.prod(shape) for shape in self.outputs])

    @property
    def titles(self) -> tuple[str, ...]:
        """The `names` as text, unless they are only numbers."""
        is_text = self.form in KEYED_FORMS or any(isinstance(n, str | tuple) for n in self.names)
        return tuple(map(text_of, self.names)) if is_text else ()

    @property
    def varies(self) -> bool:
        return (ANY,) in self.uneven

    @property
    def has_series(self) -> bool:
        return any(self.outputs)

    @property
    def is_blank(self) -> bool:
        """Only empty runs were seen, which did not even name their outputs."""
        return self.uneven == ((0,),)

    @property
    def is_plain(self) -> bool:
        is_changed = self.picks_steps or self.holes or self.time_first
        return self.form == "array" and not (self.labels or self.uneven or is_changed)

    @property
    def looks_time_first(self) -> bool:
        """Whether many unnamed channels of a few steps are more likely an array (T, C)."""
        if len(self.shape) != 2 or self.uneven or self.titles or self.clocks or self.time_first:
            return False
        steps, channels = self.shape
        return channels < _FEWEST_STEPS <= steps and steps >= _STEPS_A_CHANNEL * channels

    @property
    def has_named_numbers(self) -> bool:
        """The simulator's own names say that a run's numbers are unlike quantities."""
        return len(self.shape) == 1 and bool(self.names) and self.form != "array"

    @property
    def shares_length(self) -> bool:
        return self.form in ("array", "frame", "grid")

    def with_outputs(self, outputs: Sequence[Shape], names: Sequence[Any] = ()) -> "Schema":
        """Of runs with these outputs instead, which are in an array if they fit one."""
        first, labels = outputs[0], (tuple(names),) if names else ()
        if any(each != first for each in outputs) or first in ((ANY,), (0,)):
            return replace(self, shape=(len(outputs), ANY), labels=labels, uneven=tuple(outputs))
        shape = first if len(outputs) == 1 and not names else (len(outputs), *first)
        return replace(self, shape=shape, labels=labels, uneven=())

    def with_lengths_of(self, other: "Schema") -> "Schema":
        """Of the same simulator's runs under other settings."""
        if not self.uneven and not other.uneven:
            return replace(self, shape=other.shape)
        outputs = self.outputs if other.is_blank else other.outputs
        return self.with_outputs([(ANY,) if each else () for each in outputs], self.names)

    def picked(self, places: Sequence[int]) -> "Schema":
        """With only these entries of the first axis, in this order."""
        labels = (tuple(self.first_labels[at] for at in places), *self.labels[1:])
        uneven = tuple(self.uneven[at] for at in places) if self.uneven else ()
        return replace(self, shape=(len(places), *self.shape[1:]), labels=labels, uneven=uneven)

    def without(self, names: Sequence[Any]) -> "Schema":
        kept = [at for at, name in enumerate(self.names) if name not in names]
        return self.picked(kept) if 0 < len(kept) < len(self.names) else self

    def without_counters(self) -> "Schema":
        return self.without([name for name, _, _ in self.counters])

    def turned(self) -> "Schema":
        """A frame, read the other way."""
        labels = (*self.labels, (), ())[1::-1] if self.labels else ()
        form: Form = "grid" if self.form == "frame" else "frame"
        shape = self.shape[::-1]
        return replace(self, shape=shape, labels=labels, form=form, counters=(), clocks=())

    def transposed(self) -> "Schema":
        """An array (T, C) as (C, T), or back."""
        return replace(self.turned(), form=self.form, time_first=not self.time_first)

    def at_steps(self, places: Sequence[int]) -> "Schema":
        """With only these steps of its clocks. Columns that tell the time are then no outputs."""
        kinds, count = {clock.kind for clock in self.clocks}, len(self.clocks[0])
        schema = replace(
            self,
            clocks=tuple(clock.at(places) for clock in self.clocks),
            counters=tuple((name, 0.0, 0.0) for name in self.names if kind_of(name) in kinds),
            picks_steps=True,
        )
        if self.uneven:
            outputs = [
                (len(places),) if each in ((count,), (ANY,)) else each for each in self.uneven
            ]
            return schema.with_outputs(outputs, self.names)
        axis, labels = len(self.shape) - 1, list(self.labels)
        if any(labels[axis:]):
            labels[axis] = tuple(labels[axis][at] for at in places)
        return replace(schema, shape=(*self.shape[:-1], len(places)), labels=tuple(labels))

    def describe(self) -> str:
        """As in "each run is ..."."""
        if not self.uneven and not self.titles:
            return describe_shape(self.shape)
        if len(set(self.outputs)) == 1 and len(self.outputs) > 1:
            count, names = len(self.outputs), _some(self.titles)
            each = f"channels of {_length(self.outputs[0])}" if self.has_series else "numbers"
            return f"{count} {each}" + f" ({names})" * bool(names)
        words = [f"a series of {_length(each)}" if each else "one number" for each in self.outputs]
        if self.titles:
            words = [f"{text} ({name})" for text, name in zip(words, self.titles, strict=True)]
        return _some(words)

    def to_json(self) -> dict[str, Any]:
        # Only names pair outputs, and the clocks are needed only to pick steps.
        kinds = str | int if self.form in KEYED_FORMS else str
        labels = [list(axis) * all(isinstance(n, kinds) for n in axis) for axis in self.labels]
        # Without what is unset, so that the keys of stored work stay as they were.
        unset = [name for name in ("picks_steps", "holes", "time_first") if not getattr(self, name)]
        stored = {
            name: value for name, value in vars(self).items() if name in self.__dataclass_fields__
        }
        stored["clocks"] = [[clock.kind, clock.times] for clock in self.clocks]
        for name in unset + ["clocks"] * (not self.picks_steps):
            del stored[name]
        return stored | {
            "labels": labels,
            "has_headings": any(isinstance(n, Heading) for axis in self.labels for n in axis),
            "flags": [name for name in self.flags if isinstance(name, kinds)],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Schema":
        """Needs only the `shape`."""
        fields = {name: _tuples(value) for name, value in stored.items()}
        labels = fields.pop("labels", ())
        if fields.pop("has_headings", False):
            labels = tuple(tuple(map(Heading, axis)) for axis in labels)
        clocks = tuple(Clock(*clock) for clock in fields.pop("clocks", ()))
        return cls(labels=labels if any(labels) else (), clocks=clocks, **fields)


def as_schema(shape: Schema | Sequence[int]) -> Schema:
    if isinstance(shape, Schema):
        return shape
    shape = tuple(int(size) for size in shape)
    return Schema(shape, uneven=((ANY,),) * shape[0] if shape[-1:] == (ANY,) else ())


def size_of(shape: Shape) -> int:
    """The values in a run, or a fair guess where that varies."""
    return math.prod(_ASSUMED_LENGTH if size == ANY else size for size in shape)


def without_ones(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def describe_shape(shape: Shape) -> str:
    if not shape:
        return "one number"
    if len(shape) == 1 or shape == (1, ANY):
        return f"a series of {_length(shape[-1:])}"
    return f"{shape[0]} channels of {_length(shape[1:])}" if len(shape) == 2 else f"shape {shape}"


def are_names(labels: Sequence[Any]) -> bool:
    """False for numbers and times, and for labels that differ only in their digits."""
    if not any(isinstance(label, str | tuple) for label in labels):
        return False
    stems = (re.sub(r"[\d.]+", "", str(label)) for label in labels)
    first = next(stems)
    return len(labels) == 1 or any(stem != first for stem in stems)


def text_of(name: Any) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _length(shape: Shape) -> str:
    return "varying length" if shape == (ANY,) else f"{shape[0]} values"


def _some(words: Sequence[str]) -> str:
    more = len(words) - _MOST_DESCRIBED
    return ", ".join(words[:_MOST_DESCRIBED]) + f" and {more:,} more" * (more > 0)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value
