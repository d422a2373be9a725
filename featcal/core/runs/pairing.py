"""The one schema under which simulated and observed runs are compared."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from featcal.core.labels import Heading, LabelError, name_key, names_differ, places_of
from featcal.core.runs.clocks import Clock, common_clocks, comparable, kind_of, places_on
from featcal.core.runs.schema import (
    ANY,
    KEYED_FORMS,
    Schema,
    Shape,
    WrongShapeError,
    without_ones,
)

FRAMES = ("frame", "grid")


def shared_schema(simulated: Schema, observed: Schema) -> Schema:
    """Outputs pair by name where both sides have names, and steps by time where both have times.

    The simulator's order and form are kept.

    Args:
        simulated: what trial runs have shown.
        observed: what the data have shown.

    Returns:
        A schema in which both can be `arranged`. A length varies if it does on either side.

    Raises:
        LabelError, WrongShapeError: if the two sides cannot be the same thing.
    """
    if not {simulated.form, observed.form} & set(FRAMES):  # a frame is read either way
        if needs_transposing(observed, simulated):
            observed = observed.transposed()
        elif needs_transposing(simulated, observed):
            simulated = simulated.transposed()
    simulated, observed = _at_the_same_times(simulated, observed)
    errors: list[Exception] = []
    for reading, data in _readings(simulated, observed):
        try:
            return _paired(reading, data, lengths_may_differ=False)
        except (LabelError, WrongShapeError) as error:
            errors.append(error)
    raise errors[-1]


def widened(schema: Schema, other: Schema) -> Schema:
    """Covers the runs of both, which come from one source."""
    if _differ_in_rows(schema, other):
        schema, other = (each if each.time_first else each.transposed() for each in (schema, other))
    counters = tuple(each for each in schema.counters if each in other.counters or _is_short(other))
    counters += tuple(each for each in other.counters if _is_short(schema) and each not in counters)
    wide = _paired(schema, other, lengths_may_differ=schema.listed or other.listed)
    flags = tuple(name for name in wide.flags if name in other.flags or other.is_blank)
    return replace(wide, counters=counters, flags=flags, clocks=_clocks_of_both(schema, other))


def _differ_in_rows(one: Schema, other: Schema) -> bool:
    """Whether they are arrays (rows, columns) that came one by one, with rows free to vary."""
    shapes = [each.shape[::-1] if each.time_first else each.shape for each in (one, other)]
    are_bare = all(each.form == "array" and not each.labels for each in (one, other))
    is_free = are_bare and (one.listed or other.listed) and all(len(each) == 2 for each in shapes)
    return is_free and shapes[0][0] != shapes[1][0] and shapes[0][1] == shapes[1][1] != ANY


def _clocks_of_both(schema: Schema, other: Schema) -> tuple[Clock, ...]:
    if schema.clocks == other.clocks or schema.is_blank or other.is_blank:
        return schema.clocks or other.clocks
    own = {clock.kind: np.array(clock.times) for clock in schema.clocks}
    return common_clocks(
        {c.kind: [own[c.kind], np.array(c.times)] for c in other.clocks if c.kind in own}
    )


def _at_the_same_times(simulated: Schema, observed: Schema) -> tuple[Schema, Schema]:
    """Both at the observed times. Runs that vary in length must agree as far as both go."""
    if not (clocks := comparable(simulated.clocks, observed.clocks)):
        return simulated, observed
    have, want = clocks
    if simulated.varies or observed.varies:
        steps = range(min(len(have), len(want)))
        places_on(have.at(steps), want.at(steps))  # raises if they differ
        return simulated, observed
    if have.times == want.times or (places := places_on(have, want)) is None:
        return simulated, observed
    return simulated.at_steps(places.tolist()), observed.at_steps(range(len(want)))


def needs_turning(found: Schema, wanted: Schema) -> bool:
    """Whether frames that were read one way are wanted the other way."""
    if found.form not in FRAMES or found.uneven:
        return False
    if wanted.form in FRAMES:
        return found.form != wanted.form and _keys(found.first_labels).isdisjoint(
            _keys(wanted.first_labels)
        )
    if wanted.titles and found.titles:
        return False
    if wanted.uneven:
        return found.form == "grid" and not found.titles and found.shape[1] == wanted.shape[0]
    # An array is first taken to be the frame as it stands.
    fits = found.shape[::-1] == wanted.shape
    return fits and (found.form == "frame" or found.shape != wanted.shape)


def needs_transposing(found: Schema, wanted: Schema) -> bool:
    """Whether an array (T, C) is wanted as (C, T), or back as it came."""
    if wanted.uneven and wanted.time_first and not (found.uneven or found.time_first):
        return found.shape[1:] == wanted.shape[:1] and not found.labels
    if len(found.shape) != 2 or found.shape[::-1] != wanted.shape:
        return False
    if found.shape == wanted.shape:  # a bare array is the other side's, as that came
        return (found.time_first and wanted.is_plain) or (wanted.time_first and found.is_plain)
    if wanted.time_first:
        return not found.titles
    return found.looks_time_first or (found.time_first and wanted.looks_time_first)


def output_places(wanted: Schema, found: Schema) -> list[int] | None:
    """Where `found` has each of the outputs `wanted`, or None if they pair by position. Columns
    that tell the time need not be wanted."""
    want, have = wanted.names, found.names
    if len(wanted.shape) == len(found.shape):
        want, have = wanted.first_labels, found.first_labels
    if not want or not have or want == have:
        return None
    if len(want) == len(have) == 1 and Heading in (type(want[0]), type(have[0])):
        return None  # a file's one column, whatever it is called
    spare = _spare_clocks(found, want)
    kept = [at for at, name in enumerate(have) if name not in spare] or list(range(len(have)))
    places = places_of(want, [have[at] for at in kept])
    if places is None and wanted.form in KEYED_FORMS and found.form in KEYED_FORMS:
        raise names_differ(want, have)
    return None if places is None else [kept[at] for at in places]


def mismatch(simulated: Schema, observed: Schema) -> WrongShapeError:
    is_untimed = bool(observed.clocks) and not comparable(simulated.clocks, observed.clocks)
    if is_untimed and len(observed.clocks[0]) < max(simulated.lengths):
        return WrongShapeError(
            f"a simulated run is {simulated.describe()}, but an observed run is "
            f"{observed.describe()}, at {observed.clocks[0]} (to pair steps by time, return the "
            "same kind of times from the simulator)"
        )
    if simulated.uneven or observed.uneven or simulated.titles:
        hint = " (`infer` takes data that are one run; if each file is one, set layout=files)"
        return WrongShapeError(
            f"a simulated run is {simulated.describe()}, but an observed run is "
            f"{observed.describe()}" + hint * (all(simulated.outputs) and not observed.has_series)
        )
    shape, wanted = simulated.shape, observed.shape
    one_more = bool(shape) and wanted[-1:] == (shape[-1] + 1,)
    return WrongShapeError(
        f"a simulated run has shape {shape}, but an observed run has shape {wanted}"
        + " (if these are prices, read them with transform=log_returns)" * one_more
    )


def _readings(simulated: Schema, observed: Schema) -> Iterator[tuple[Schema, Schema]]:
    """The last is the one that an error speaks of."""
    if observed.form not in FRAMES:
        simulated = replace(simulated, stacks_by_step=False)
    if needs_turning(simulated, observed) and (observed.form not in FRAMES or observed.uneven):
        yield simulated.turned(), observed
    if simulated.names and observed.names:
        yield simulated.without_counters(), observed
    else:  # by position, the steps may be on both sides
        yield simulated, observed
        yield simulated.without_counters(), observed.without_counters()


def _paired(first: Schema, second: Schema, *, lengths_may_differ: bool) -> Schema:
    if first.is_blank or second.is_blank:
        seen = second if first.is_blank else first
        if not all(seen.outputs):
            raise mismatch(first, second)
        varying = [(ANY,)] * len(seen.outputs)
        return seen if seen.is_blank else seen.with_outputs(varying, seen.names)
    if lengths_may_differ and second.uneven and needs_turning(first, second):
        first = first.turned()
    if needs_turning(second, first):
        second = second.turned()
    first, second = _with_the_same_names(first, second)
    is_even = not first.uneven and not second.uneven
    if is_even and without_ones(first.shape) == without_ones(second.shape):
        return _paired_arrays(first, second)
    if len(first.outputs) != len(second.outputs):
        raise mismatch(first, second)
    outputs: list[Shape] = []
    for one, other in zip(first.outputs, second.outputs, strict=True):
        if without_ones(one) == without_ones(other):
            outputs.append(one)
        elif one and other and (lengths_may_differ or (ANY,) in (one, other)):
            outputs.append((ANY,))
        else:
            raise mismatch(first, second)
    return first.with_outputs(outputs, first.names or second.names)


def _with_the_same_names(first: Schema, second: Schema) -> tuple[Schema, Schema]:
    """Without the clocks that only one has, and with the second in the order of the first."""
    if first.names and second.names:
        first = first.without(_spare_clocks(first, second.names))
        second = second.without(_spare_clocks(second, first.names))
    places = output_places(second, first)
    if places is None:
        return first, second
    return first, second.picked(sorted(range(len(places)), key=places.__getitem__))


def _paired_arrays(first: Schema, second: Schema) -> Schema:
    if first.shape != second.shape:
        return first if first.labels else replace(first, shape=second.shape, labels=second.labels)
    if any(first.labels[1:2]) and any(second.labels[1:2]):
        places_of(second.labels[1], first.labels[1])  # raises if they differ
    return first if first.labels else replace(first, labels=second.labels)


def _spare_clocks(schema: Schema, others: Sequence[Any]) -> list[Any]:
    keys = _keys(others)
    pairs = zip(schema.names, schema.outputs, strict=False)
    return [name for name, shape in pairs if shape and kind_of(name) and name_key(name) not in keys]


def _is_short(schema: Schema) -> bool:
    """Too short to show whether a column counts."""
    return all(shape in ((), (0,), (1,)) for shape in schema.outputs)


def _keys(labels: Sequence[Any]) -> set[str]:
    return {name_key(str(label)) for label in labels}
