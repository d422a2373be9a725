"""A box of parameters, and the ways to draw candidates from it."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray, check_count, check_known
from featcal.core.errors import InputError
from featcal.core.parameters import Params, own_copy
from featcal.core.streams import stream
from featcal.core.vectors import element_names, gathered, spelled_out
from featcal.space.bounds import read_bounds
from featcal.space.constraints import ConstraintSpec, FunctionConstraint, Mask, as_constraints
from featcal.space.dimension import Dimension as Dimension
from featcal.space.dimension import plain_value
from featcal.space.unit_cube import MOST_TRIES, Allows, unit_sample

# The values are left open, since a checker sees a dict of mixed bounds as one of objects.
Box: TypeAlias = Mapping[str, Any]
"""Each parameter's bounds or categories by name, as `Space` takes them."""

MAX_CANDIDATES = 10_000_000
_MOST_COUNTED = 20_000


class Space:
    """The parameters to calibrate, their bounds, and what must hold among them.

    Args:
        bounds: By name, `(low, high)`; `(low, high, kind)` with kind "log", "int", "log_int" or
            "periodic"; a list of category names; or `{"categories": [...]}` for categories of any
            type. Arrays as `low` or `high` make a vector, which reaches the simulator as an array,
            and is `mu[0]`, `mu[1]` and so on in tables.
        fixed: Parameters that keep one value in every candidate.
        constraints: Text such as "alpha + beta < 1", which is read as arithmetic and never run, or
            functions from a dict of parameters to True or False. A point that breaks one is never
            simulated.

    Raises:
        InputError: If a bound is malformed, or the constraints leave nothing of the box.

    Examples:
        >>> import featcal
        >>> space = featcal.Space(
        ...     {"servers": (1, 3, "int"), "rate": (0.5, 2, "log")},
        ...     fixed={"policy": "fifo"},
        ...     constraints=["servers * rate > 2.5"],
        ... )
        >>> space.grid(3)
           servers  rate policy
        0        2   2.0   fifo
        1        3   1.0   fifo
        2        3   2.0   fifo
        >>> len(space.sample(100))
        100
        >>> featcal.Space({"mu": ([0, 0], [1, 2]), "hour": (0, 24, "periodic")}).names
        ('mu[0]', 'mu[1]', 'hour')
    """

    def __init__(
        self,
        bounds: Box,
        fixed: Params | None = None,
        constraints: Iterable[ConstraintSpec] | ConstraintSpec | None = None,
    ) -> None:
        if not isinstance(bounds, Mapping) or not bounds:
            raise InputError("A space needs at least one parameter, such as {'mu': (0, 2)}.")
        self.dimensions, self.vectors = read_bounds(bounds)
        self.fixed = {name: plain_value(value) for name, value in (fixed or {}).items()}
        both = [name for name in self.fixed if name in self.dimensions or name in self.vectors]
        if both:
            raise InputError(f"{both[0]!r} is both fixed and given a range: choose one.")
        self.constraints = as_constraints(constraints, [*self.dimensions, *self.fixed])
        if self.constraints and not (self.size and len(self._some_point())):
            raise InputError(
                f"The constraints ({self.constraints_label}) leave nothing of the box, or less "
                f"than about one part in {MOST_TRIES:,}. Check them against the bounds. For an "
                "equality, leave one parameter out, and work it out in the simulator."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that vary, in the order given, with a vector's elements one by one."""
        return tuple(self.dimensions)

    @property
    def levels(self) -> tuple[int, ...]:
        """How many listed values each parameter has: 0 for a number."""
        return tuple(len(dimension.categories) for dimension in self.dimensions.values())

    @property
    def is_periodic(self) -> Mask:
        """True for each periodic parameter."""
        return np.array([dimension.is_periodic for dimension in self.dimensions.values()])

    @property
    def turns(self) -> FloatArray:
        """Where the unit cube cuts each periodic parameter open, as a share of its period."""
        return np.array([dimension.turn for dimension in self.dimensions.values()])

    def turned(self, places: FloatArray) -> Space:
        """The same space, with its periodic parameters cut open elsewhere.

        Args:
            places: The point of the unit cube at which the new one starts.

        Returns:
            An equal space, whose `to_unit` and `from_unit` differ.
        """
        other, pairs = copy.copy(self), zip(self.dimensions.items(), places, strict=True)
        other.dimensions = {name: dimension.turned(place) for (name, dimension), place in pairs}
        return other

    @cached_property
    def size(self) -> float:
        """How many distinct candidates there are, at most: infinite with any real parameter."""
        if self.constraints and self.is_checkable and (points := self.every_point()) is not None:
            return len(points)
        return self._box_size

    @property
    def constraints_label(self) -> str:
        """The constraints in words."""
        return "; ".join(constraint.label for constraint in self.constraints)

    @property
    def is_checkable(self) -> bool:
        """False if it was read from a file, and had a function among its constraints."""
        functions = (each for each in self.constraints if isinstance(each, FunctionConstraint))
        return all(each.function is not None for each in functions)

    @property
    def box(self) -> Space:
        """The same space without its constraints."""
        return Space.from_json(self.to_json() | {"constraints": None})

    def allows(self, frame: pd.DataFrame) -> Mask:
        """Which candidates meet every constraint. The bounds are not checked.

        Args:
            frame: A row for each candidate, with the fixed parameters too.

        Returns:
            True or False for each row.
        """
        return ~np.any([np.zeros(len(frame), dtype=bool), *self.breaches(frame)], axis=0)

    def breaches(self, frame: pd.DataFrame) -> list[Mask]:
        """Which candidates break each condition. A constraint may rely on those before it.

        Args:
            frame: A row for each candidate, with the fixed parameters too.

        Returns:
            For each condition, a mask of the rows that break it.
        """
        rows, found = np.arange(len(frame)), []
        for constraint in self.constraints:
            met = constraint.met(frame.iloc[rows], self.records)
            for mask in met:
                found.append(np.zeros(len(frame), dtype=bool))
                found[-1][rows] = ~mask
            rows = rows[np.all(met, axis=0)]
        return found

    @property
    def allows_unit(self) -> Allows | None:
        """`allows` for points of the unit cube; None if there are no constraints."""
        return (lambda unit: self.allows(self.from_unit(unit))) if self.constraints else None

    def borders(self, point: FloatArray, steps: FloatArray) -> bool:
        """Whether a constraint stops a step from a point, along some number's axis.

        Args:
            point: A point of the unit cube.
            steps: The step's length along each axis.

        Returns:
            True if some such step is not allowed.
        """
        is_number = [not dimension.categories for dimension in self.dimensions.values()]
        moves = np.diag(steps * is_number)
        neighbours = np.clip(point + np.vstack([moves, -moves]), 0, 1)
        return not self.allows(self.from_unit(neighbours)).all()

    def spread(self, m: int, rng: np.random.Generator, method: str = "sobol") -> FloatArray:
        """Draw allowed points of the unit cube.

        Args:
            m: How many.
            rng: The source of all randomness.
            method: As in `sample`.

        Returns:
            An array `(m, d)`.
        """
        points = unit_sample(m, len(self.names), rng, method, self.allows_unit)
        if len(points) < m:
            raise InputError(
                f"The constraints ({self.constraints_label}) leave too little of the box to draw "
                "points from. Shrink the bounds towards what they allow."
            )
        return points

    def every_point(self) -> FloatArray | None:
        """List the allowed points of a small space of whole numbers and categories.

        Returns:
            Those points in the unit cube, or None if there are too many.
        """
        if self._box_size > _MOST_COUNTED:
            return None
        axes = [
            dimension.to_unit(dimension.categories or np.arange(dimension.low, dimension.high + 1))
            for dimension in self.dimensions.values()
        ]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        return points[self.allows(self.from_unit(points))]

    def sample(self, m: int, seed: int = 0, method: str = "sobol") -> pd.DataFrame:
        """Draw candidates that cover the space.

        Args:
            m: How many.
            seed: Fixes every random number.
            method: "sobol" (a scrambled Sobol sequence), "lhs" (a Latin hypercube) or "uniform".

        Returns:
            A row for each candidate, with the fixed parameters too. It remembers the space, so that
            a result can say which ranges touch the box.
        """
        m = check_count(m, "The number of candidates", maximum=MAX_CANDIDATES)
        rng = stream(check_count(seed, "seed", 0), "space")
        return self.from_unit(self.spread(m, rng, method))

    def grid(self, points: int | Mapping[str, int]) -> pd.DataFrame:
        """Every allowed combination of evenly spaced values, both ends included.

        Args:
            points: How many values a parameter gets: one count for all, or counts by name. A
                category always gets all its values.

        Returns:
            A row for each candidate, as from `sample`.
        """
        counts = dict(points) if isinstance(points, Mapping) else dict.fromkeys(self.names, points)
        for name in counts.keys() & self.vectors.keys():
            counts = dict.fromkeys(self.elements([name]), counts.pop(name)) | counts
        check_known("parameter", counts, self.names)
        axes = {}
        for name, dimension in self.dimensions.items():
            count = counts.get(name, 1 if dimension.kind == "category" else None)
            count = check_count(count, f"The grid's points for {name!r}", maximum=MAX_CANDIDATES)
            axes[name] = dimension.evenly_spaced(count)
        size = math.prod(len(axis) for axis in axes.values())
        check_count(size, "The number of candidates in the grid", maximum=MAX_CANDIDATES)
        places = np.unravel_index(np.arange(size), [len(axis) for axis in axes.values()])
        frame = self._frame(
            self.dimensions[name].column(axis).to_numpy()[at]
            for (name, axis), at in zip(axes.items(), places, strict=True)
        )
        if not (allowed := self.allows(frame)).any():
            raise InputError(
                f"No point of this grid meets the constraints ({self.constraints_label}). Give it "
                "more points, or sample the space."
            )
        return frame if allowed.all() else frame[allowed].reset_index(drop=True)

    def from_unit(self, unit: FloatArray) -> pd.DataFrame:
        """The candidates at points of the unit cube.

        Args:
            unit: An array `(m, d)`, with a column for each of `names`.

        Returns:
            A row for each, as from `sample`.
        """
        pairs = zip(self.dimensions.values(), np.asarray(unit, dtype=float).T, strict=True)
        return self._frame(dimension.from_unit(column) for dimension, column in pairs)

    def frame_of(self, records: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
        """A table of given candidates.

        Args:
            records: Dicts with a value for each of `names`, or for a vector as a whole.

        Returns:
            A row for each, as from `sample`.
        """
        if self.vectors:
            records = [spelled_out(record, self.vectors) for record in records]
        return self._frame([record[name] for record in records] for name in self.names)

    def records(self, frame: pd.DataFrame) -> list[dict[str, Any]]:
        """The inverse of `frame_of`: candidates as the simulator gets them.

        Args:
            frame: A row for each candidate.

        Returns:
            A dict for each, with each vector as an array.
        """
        records = frame.to_dict("records")
        return [self.as_given(record) for record in records] if self.vectors else records

    def as_given(self, params: Params) -> dict[str, Any]:
        """One point as the simulator gets it.

        Args:
            params: Values by name. A vector may be a list, an array, or its elements.

        Returns:
            The same values, with each vector as an array.

        Raises:
            InputError: If a vector has another shape, or lacks an element.
        """
        found = gathered(params, self.vectors)
        for name in found.keys() & self.vectors.keys():
            if not self.dimensions[element_names(name, self.vectors[name])[0]].is_whole:
                found[name] = found[name].astype(float)
        return found

    def elements(self, names: Iterable[str]) -> list[str]:
        """Names as tables have them.

        Args:
            names: Those of parameters, or of whole vectors.

        Returns:
            The same, with each vector's elements in its place.
        """
        shapes = self.vectors
        own = (element_names(name, shapes[name]) if name in shapes else [name] for name in names)
        return [name for some in own for name in some]

    def to_unit(self, frame: pd.DataFrame) -> FloatArray:
        """The inverse of `from_unit`.

        Args:
            frame: A row for each candidate.

        Returns:
            Their points in the unit cube, `(m, d)`.
        """
        return np.column_stack([self.dimensions[name].to_unit(frame[name]) for name in self.names])

    def holds(self, frame: pd.DataFrame) -> bool:
        """Whether a table could have been drawn from this space.

        Args:
            frame: A row for each candidate.

        Returns:
            True if it has just these parameters, within their bounds and constraints.
        """
        return (
            set(frame.columns) == {*self.dimensions, *self.fixed}
            and all(dimension.holds(frame[name]) for name, dimension in self.dimensions.items())
            and all(_is_always(value, frame[name]) for name, value in self.fixed.items())
            and self.is_checkable
            and bool(self.allows(frame).all())
        )

    def to_json(self) -> dict[str, Any]:
        """The space as plain data.

        Returns:
            Its "bounds" and "fixed", and any "vectors" and "constraints". A file keeps only the
            label of a function.
        """
        bounds = {name: dimension.to_json() for name, dimension in self.dimensions.items()}
        stored: dict[str, Any] = {"bounds": bounds, "fixed": self.fixed}
        if self.vectors:
            stored["vectors"] = {name: list(shape) for name, shape in self.vectors.items()}
        if self.constraints:
            stored["constraints"] = [constraint.to_json() for constraint in self.constraints]
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Space:
        """The inverse of `to_json`.

        Args:
            stored: What that returned.

        Returns:
            The space.
        """
        space = cls(stored["bounds"], stored["fixed"])  # its constraints were checked before
        space.vectors |= {name: tuple(shape) for name, shape in stored.get("vectors", {}).items()}
        space.constraints = as_constraints(stored.get("constraints"), [*space.names, *space.fixed])
        return space

    @property
    def _box_size(self) -> float:
        return math.prod(
            len(d.categories) or (d.high - d.low + 1 if d.is_whole else math.inf)
            for d in self.dimensions.values()
        )

    def _some_point(self) -> FloatArray:
        return unit_sample(1, len(self.names), stream(0, "space"), "uniform", self.allows_unit)

    def _frame(self, columns: Iterable[Any]) -> pd.DataFrame:
        pairs = zip(self.dimensions.items(), columns, strict=True)
        frame = pd.DataFrame({name: each.column(values) for (name, each), values in pairs})
        for name, value in self.fixed.items():
            frame[name] = [value] * len(frame)
        # The result then knows the box, and can say which ranges touch it.
        frame.attrs["space"] = own_copy(self.to_json())
        return frame

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and as_space(self).to_json() == as_space(other).to_json()

    def __repr__(self) -> str:
        labels = [constraint.label for constraint in self.constraints]
        constraints = f", constraints={labels!r}" if labels else ""
        return f"Space({as_space(self)._as_written()!r}, fixed={self.fixed!r}{constraints})"

    def _as_written(self) -> dict[str, Any]:
        bounds, firsts = self.to_json()["bounds"], {}
        for name, shape in self.vectors.items():
            first, *rest = elements = element_names(name, shape)
            lows, highs, kinds = zip(*(bounds[each] for each in elements), strict=True)
            bounds = {each: spec for each, spec in bounds.items() if each not in rest}
            bounds[first] = [*(np.reshape(end, shape).tolist() for end in (lows, highs)), kinds[0]]
            firsts[first] = name
        return {firsts.get(name, name): spec for name, spec in bounds.items()}


SpaceLike: TypeAlias = Space | Box
"""A `Space`, or its bounds alone."""


def as_space(space: SpaceLike) -> Space:
    """A result's own space is cut open where its data were not, which no new job may inherit."""
    return space.turned(-space.turns) if isinstance(space, Space) else Space(space)


def _is_always(value: Any, column: pd.Series) -> bool:
    if isinstance(value, np.ndarray):
        return all(np.array_equal(value, cell) for cell in column)
    return bool(column.tolist() == [value] * len(column))
