"""What is known of the data before they are read, and one way of reading them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from featcal.core.labels import name_key
from featcal.core.runs import Batch, Schema, UnevenRuns
from featcal.core.runs.clocks import kind_of
from featcal.core.runs.gathering import timed
from featcal.core.runs.missing import sentinel_warning
from featcal.observed.data import Observed
from featcal.observed.wording import listed

_OF_VALUES = re.compile("^Neighbouring observed|repeat an earlier run|far from all other values")


@dataclass(frozen=True)
class Wanted:
    """Runs `like` the simulator's, or else a `count` of them.

    Columns that are named as `conditions` or `parameters` are no outputs.
    """

    like: Schema | None = None
    conditions: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    allows_missing: bool = False
    may_be_one: bool = False
    count: int | None = None

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.conditions, *self.parameters)

    def is_output(self, name: Any) -> bool:
        return self.like is not None and is_among(name, self.like.names)

    def spare_among(self, names: list[Any]) -> list[Any]:
        """Those that the simulator does not name; or, if it names none, those that are known."""
        if (like := self.like) is None:
            return []
        if like.titles:
            if not all(is_among(name, names) or kind_of(name) for name in like.names):
                return []  # an error, which is to list them all
            spare = [name for name in names if not self.is_output(name)]
            spare = [name for name in spare if not (like.has_series and kind_of(name))]
        elif (len(names),) in (like.shape[:1], like.shape[1:]):
            return []  # unnamed outputs may well be called as the parameters are
        else:
            spare = [name for name in names if is_among(name, self.known)]
        return spare if len(spare) < len(names) else []


@dataclass(frozen=True)
class Reading:
    """`ids` hold each run's labels, and `file` is the reader's own account.

    The reader has looked at these very values for dependence and sentinels, if it `is_screened`.
    """

    batch: Batch
    ids: Mapping[Any, Any] = field(default_factory=dict)
    file: Observed | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_screened: bool = False

    def screened(self) -> "Reading":
        """With the warnings that these values call for, in place of those on others."""
        from featcal.observed import dependence_warning

        if self.is_screened:
            return self
        warnings = [text for text in self.warnings if not _OF_VALUES.search(text)]
        warnings += filter(
            None, (f(self.batch.runs) for f in (sentinel_warning, dependence_warning))
        )
        return replace(self, warnings=warnings, is_screened=True)

    def narrowed(self, wanted: Wanted) -> "Reading":
        return self.without(wanted.spare_among(list(self.batch.schema.names)))

    def without(self, spare: list[Any]) -> "Reading":
        """Those of the `spare` outputs that have one value in each run become its labels."""
        batch, names = self.batch, self.batch.schema.names
        if not 0 < len(spare) < len(names):
            return self
        ids = {name: values for name in spare if (values := self.fixed(name)) is not None}
        batch = batch.without(spare)
        if batch.schema.uneven:  # what is left may fit an array
            schema = batch.schema.with_outputs(batch.schema.outputs, batch.schema.names)
            batch = Batch(batch.shaped(schema), schema, batch.stamps)
        notes = [*self.notes, *left_aside(spare)]
        return replace(
            self, batch=timed(batch), ids={**ids, **self.ids}, notes=notes, is_screened=False
        )

    def fixed(self, output: Any) -> np.ndarray | None:
        """Its value in each run, if it has only one there."""
        names = self.batch.schema.names
        runs = UnevenRuns.of(self.batch.runs, len(names)).picked([names.index(output)])
        values, lengths = runs.values[0], runs.lengths[:, 0]
        if not lengths.all():
            return None
        firsts = values[lengths.cumsum() - lengths]
        return firsts if (firsts.repeat(lengths) == values).all() else None


def is_among(name: Any, names: Iterable[Any]) -> bool:
    """In any case, and with any punctuation."""
    key = name_key(str(name))
    return any(key == name_key(str(other)) for other in names)


def left_aside(names: list[Any]) -> list[str]:
    return [f"Left aside {listed(names)}: no output of the simulator."] * bool(names)
