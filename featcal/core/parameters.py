"""The parameters as a user's function gets them: a copy of its own, which may note its reads."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from featcal.core.errors import InputError
from featcal.core.vectors import EitherSpelling, vector_of

Params = Mapping[str, Any]
"""Parameters' values by name: numbers, text, booleans, or lists of those."""

_ATOMS = frozenset({float, int, str, bool, type(None)})


def own_copy(params: Params) -> dict[str, Any]:
    """Whatever a function does to this, at any depth, leaves the candidate as it was."""
    if isinstance(params, RecordingParams):
        return RecordingParams(own_copy(dict(dict.items(params))), params.reads)
    copied = {name: v if type(v) in _ATOMS else _copied(v) for name, v in params.items()}
    return EitherSpelling(copied) if "0]" in "".join(map(str, copied)) else copied


def call_at(function: Callable[[Any], Any], params: Params, who: str) -> Any:
    """A user's function of the parameters, whose failure is a fault in the input."""
    try:
        return function(EitherSpelling(own_copy(params)))
    except Exception as error:
        raise InputError(f"{who} failed at {params}: {type(error).__name__}: {error}") from error


def _copied(value: Any) -> Any:
    kind = type(value)
    if not (issubclass(kind, list | tuple | dict | set) or hasattr(kind, "__array__")):
        return value  # no data, but a connection or the like, given as a fixed parameter
    try:
        return copy.deepcopy(value)
    except (TypeError, RuntimeError, copy.Error):  # it holds something like that
        return copy.copy(value)


@dataclass
class Reads:
    """The names asked for, given or not; `whole` if all were taken at once, as by `**params`."""

    names: set[str] = field(default_factory=set)
    whole: bool = False

    def among(self, params: Params) -> set[str]:
        """The names, and the elements of `params` that were read as a whole vector."""
        wholes = self.names - params.keys()
        return self.names | {name for name in params if vector_of(name) in wholes}


class RecordingParams(EitherSpelling):
    """For trial runs only: some libraries, such as PyYAML, take nothing but a plain dict."""

    def __init__(self, params: Params, reads: Reads) -> None:
        super().__init__(params)
        self.reads = reads


def _recording(method: str, by_name: bool) -> Any:
    def call(self: RecordingParams, *arguments: Any) -> Any:
        if not by_name:
            self.reads.whole = True
        elif not self.reads.whole:  # copying the whole goes on to ask for each name
            self.reads.names.add(str(arguments[0]))
        return getattr(EitherSpelling, method)(self, *arguments)

    return call


for _method in ("__getitem__", "__contains__", "get", "pop", "setdefault"):
    setattr(RecordingParams, _method, _recording(_method, by_name=True))
for _method in ("__iter__", "__or__", "__ror__", "__repr__", "__eq__", "__reversed__"):
    setattr(RecordingParams, _method, _recording(_method, by_name=False))
for _method in ("keys", "values", "items", "copy", "popitem"):
    setattr(RecordingParams, _method, _recording(_method, by_name=False))
