"""Parameters that a user's code never reads: misspelt, they would silently calibrate nothing."""

import difflib
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NoReturn

from featcal.core.checks import FloatArray
from featcal.core.parameters import Params, Reads, RecordingParams
from featcal.core.streams import stream
from featcal.execution.protocol import Executor, Failure, attempt
from featcal.execution.witness import Witness, agree, spread

_MOST_POINTS = 32
_ORDINARY_POINTS = 8


def unread_warnings(
    pool: Executor,
    witness: Witness,
    points: Sequence[Params],
    already_read: Collection[str] = (),
    reader: str = "The simulator",
    what: str = "parameter",
) -> list[str]:
    """A name may be read for some candidates only, so it is looked for on all kinds of them."""
    if not points:
        return []
    points, read, tried = spread(points), set(already_read), set[str]()
    for most in (1, _MOST_POINTS):
        chosen = _varied([p for p in points if p.keys() - read], most)
        found = pool.collect(partial(_names_read, witness, frozenset(read)), chosen)
        for params, names in zip(chosen, found, strict=True):
            if not isinstance(names, Failure):
                tried, read = tried | params.keys(), read | names
    return [
        f"{reader} never read the {what} {name!r} in its trial runs, so its value seems to have "
        f"no effect.{_nearest(name, read, points[0])}"
        for name in sorted(tried - read)
    ]


def _varied(points: list[Params], most: int) -> list[Params]:
    """The first few, and then those that bring a new name or a new listed value."""
    chosen: list[Params] = []
    seen: set[tuple[str, Any]] = set()
    for params in points:
        marks = {(name, v if isinstance(v, str | bool | None) else 0) for name, v in params.items()}
        if len(chosen) < most and (len(chosen) < _ORDINARY_POINTS or marks - seen):
            chosen.append(params)
            seen |= marks
    return chosen


def _names_read(witness: Witness, known: frozenset[str], params: Params) -> set[str]:
    reads = Reads()
    draw = partial(_output, witness)
    output = attempt(draw, RecordingParams(params, reads))
    if isinstance(output, Failure):
        output, reads.whole = draw(params), True
    if reads.whole:  # as in `DEFAULTS | params`, after which no read can be seen
        for name in params.keys() - reads.names - known:
            untouchable = _Untouchable()
            without = attempt(draw, {**params, name: untouchable})
            if _Untouchable.was_touched(untouchable) or not agree(output, without):
                reads.names.add(name)
    return reads.among(params)


def _output(witness: Witness, params: Params) -> FloatArray:
    return witness.output(params, stream(witness.seed, witness.purpose))


class _Untouchable:
    """Stands in for a value. Any use of it fails, and is remembered in case that is caught."""

    def _touch(self, *_: Any) -> NoReturn:
        object.__setattr__(self, "touched", True)
        raise TypeError("this parameter is in use")

    def was_touched(self) -> bool:
        return bool(object.__getattribute__(self, "__dict__"))

    __getattribute__ = __bool__ = __eq__ = __hash__ = __repr__ = __format__ = _touch


def _nearest(name: str, read: set[str], given: Params) -> str:
    # A name that was asked for in vain is the likeliest to be meant.
    by_lower = {other.lower(): other for other in sorted(read - given.keys() or read)}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0)
    return f" The nearest name that it read is {by_lower[nearest[0]]!r}." if nearest else ""
