"""Where the simulator may run: the space's constraints, and the points at which it has failed.

An optimiser needs a smooth edge, and a constraint may be any function. So both kinds of edge are
learned, as planes and quadrics, from points on either side. They err outwards, and a point's own
constraints are checked before it is simulated.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.space.constraints import Mask
from featcal.space.lattice import Lattice
from featcal.space.space import Space
from featcal.space.unit_cube import close_in

_MOST_EDGES, _MOST_TRIES = 16, 24  # for each condition
_LEFT_OVER = 0.002  # of the points outside, which may stay uncut
_SEED_SHARES = (1.0, 0.1, 0.0)  # of the points outside, from which an edge is grown
_MOST_PAIRED = 10  # terms whose products a quadric may use
_HALVINGS = 9  # bring a pair of points to within a five-hundredth of a constraint


@dataclass(frozen=True)
class Terms:
    """What edges are made of. Term i depends on the unit cube's axis `columns[i]` alone.

    It is the place itself, if its rate is 0; the value, for a parameter on a log scale; or, if it
    has a `listed` place, whether the parameter has that value.
    """

    columns: np.ndarray
    rates: FloatArray
    listed: FloatArray

    @classmethod
    def of(cls, space: Space) -> "Terms":
        rows = []
        for column, dimension in enumerate(space.dimensions.values()):
            places = dimension.to_unit(dimension.categories) if dimension.categories else [np.nan]
            rows += [(column, 0.0, place) for place in places]
            if dimension.is_log:
                rows.append((column, 1 / np.ptp(dimension.to_unit([1, np.e])), np.nan))
        columns, rates, listed = np.array(rows).T
        return cls(columns.astype(np.int64), rates, listed)

    def __call__(self, points: FloatArray) -> FloatArray:
        places = points[:, self.columns]
        values = np.where(self.rates > 0, np.exp(self.rates * (np.minimum(places, 2) - 1)), places)
        return np.where(np.isnan(self.listed), values, np.abs(places - self.listed) < 1e-9)


@dataclass(frozen=True)
class Domain:
    """With z the terms and then a 1, edge k has the slack z . `forms[k]` z: positive inside.

    An edge that is no constraint keeps out points at which the simulator failed.
    """

    space: Space
    terms: Terms
    forms: FloatArray
    is_constraint: np.ndarray

    @classmethod
    def of(cls, space: Space) -> "Domain":
        size = len((terms := Terms.of(space)).columns) + 1
        return cls(space, terms, np.empty((0, size, size)), np.empty(0, dtype=bool))

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.space.dimensions)

    @cached_property
    def is_listed(self) -> Mask:
        return np.array(self.space.levels) > 0

    @cached_property
    def is_whole(self) -> Mask:
        return np.array([each.is_whole for each in self.space.dimensions.values()])

    def slack(self, points: FloatArray) -> FloatArray:
        return _slack(self.forms, self.terms(points))

    def allows(self, points: FloatArray) -> Mask:
        """By the constraints alone. A stored space has lost its functions, and asks the edges."""
        if self.space.constraints and self.space.is_checkable:
            return self.space.allows(self.space.from_unit(points))
        return self._is_within(points, self.is_constraint)

    def works(self, points: FloatArray) -> Mask:
        return self._is_within(points, ~self.is_constraint)

    def accepts(self, points: FloatArray) -> Mask:
        return self.allows(points) & self.works(points)

    def unsnapped(self, points: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Anywhere among the points that stand for the same whole and listed values."""
        moved = points + self.lattice.spacing(points.max(axis=0)) * (rng.random(points.shape) - 0.5)
        is_same = np.isclose(self.lattice.snap(moved), points, rtol=0, atol=1e-12)
        return np.where(is_same, np.clip(moved, 0, 1), points)

    def with_failures(self, worked: FloatArray, failed: FloatArray) -> "Domain":
        """With edges round those points of failure that lie apart from all that `worked`."""
        return self._with(self.lattice.snap(worked), self.lattice.snap(failed), is_constraint=False)

    def with_constraints(self, cloud: FloatArray) -> "Domain":
        """With edges for the constraints that pass through a `cloud`, which ignores them."""
        is_allowed, domain = self.allows(cloud), self
        if is_allowed.all() or not is_allowed.any():
            return self
        inside, outside = cloud[is_allowed], cloud[~is_allowed]
        inner, outer = np.resize(inside, cloud.shape), np.resize(outside, cloud.shape)
        inner, outer = close_in(inner, outer, self.allows, _HALVINGS)
        inside = self.lattice.snap(np.vstack([inside, inner]))
        outside = self.lattice.snap(np.vstack([outside, outer]))
        for rows in self.space.breaches(self.space.from_unit(outside)):
            domain = domain._with(inside, outside[rows], is_constraint=True)
        return domain

    def to_arrays(self) -> dict[str, np.ndarray]:
        terms = {f"terms/{name}": array for name, array in asdict(self.terms).items()}
        return {"forms": self.forms, "is_constraint": self.is_constraint, **terms}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], space: Space) -> "Domain":
        terms = Terms(*(arrays[f"terms/{each.name}"] for each in fields(Terms)))
        return cls(space, terms, arrays["forms"], arrays["is_constraint"])

    def _is_within(self, points: FloatArray, edges: Mask) -> Mask:
        if not edges.any():
            return np.ones(len(points), dtype=bool)
        return self.slack(self.lattice.snap(points))[:, edges].min(axis=1) >= 0

    def _with(self, inside: FloatArray, outside: FloatArray, is_constraint: bool) -> "Domain":
        if not (len(inside) and len(outside)):
            return self
        forms = [*self.forms, *_cover(self.terms(inside), self.terms(outside))]
        kinds = [*self.is_constraint, *[is_constraint] * (len(forms) - len(self.forms))]
        shape = (-1, *self.forms.shape[1:])
        return replace(self, forms=np.reshape(forms, shape), is_constraint=np.array(kinds, bool))


def _cover(inside: FloatArray, outside: FloatArray) -> Iterator[FloatArray]:
    """One edge for all if that will do. Otherwise each grows from a few points, along a side."""
    centre, scale = inside.mean(axis=0), inside.std(axis=0) + 1e-9
    to_standard = np.diag(np.append(1 / scale, 1))
    to_standard[:-1, -1] = -centre / scale
    inside, left = (inside - centre) / scale, (outside - centre) / scale
    rng, count = stream(0, "edge seeds"), 0
    for _ in range(_MOST_TRIES):
        if len(left) <= _LEFT_OVER * len(outside) or count == _MOST_EDGES:
            return
        near = left[np.argsort(np.linalg.norm(left - rng.choice(left), axis=1))]
        best, is_cut = np.empty(0), np.zeros(len(left), dtype=bool)
        for share in _SEED_SHARES:
            for is_curved in (False, True):
                form = _separate(inside, near[: 1 + int(share * len(near))], is_curved)
                if (cut := _slack(form[None], left)[:, 0] < 0).sum() > 0 and share < 1:
                    form = _separate(inside, left[cut], is_curved)
                    cut = _slack(form[None], left)[:, 0] < 0
                # A plane cannot let the search in again on its far side, so it is preferred.
                if cut.sum() > is_cut.sum() * (1.2 if is_curved else 1):
                    best, is_cut = form, cut
            if is_cut.mean() > 0.9:
                break
        if is_cut.sum() > _LEFT_OVER * len(outside):
            left, count = left[~is_cut], count + 1
            yield to_standard.T @ best @ to_standard


def _separate(inside: FloatArray, outside: FloatArray, is_curved: bool) -> FloatArray:
    """A logistic regression's form, moved out until every point of `inside` has slack."""
    width = inside.shape[1]
    first, second = np.arange(width), np.full(width, width)
    if is_curved:
        pairs = np.triu_indices(width) if width <= _MOST_PAIRED else (first, first)
        first, second = np.append(first, pairs[0]), np.append(second, pairs[1])
    both = _with_one(np.vstack([inside, outside]))
    signs = np.repeat([1.0, -1.0], [len(inside), len(outside)])
    weights = _fit_logistic(both[:, first] * both[:, second], signs)
    form = np.zeros((width + 1, width + 1))
    form[first, second], form[-1, -1] = weights[:-1], weights[-1]
    form = (form + form.T) / 2
    slack = _slack(form[None], inside)[:, 0]
    form[-1, -1] -= min(slack.min(), 0)
    return form / (np.ptp(slack) + 1e-300)


def _with_one(values: FloatArray) -> FloatArray:
    return np.column_stack([values, np.ones(len(values))])


def _slack(forms: FloatArray, values: FloatArray) -> FloatArray:
    values = _with_one(values)
    return ((values @ forms) * values).sum(axis=2).T


def _fit_logistic(terms: FloatArray, signs: FloatArray) -> FloatArray:
    """Slopes and then the intercept, by Newton steps that are halved until they gain."""
    centre, scale = terms.mean(axis=0), terms.std(axis=0) + 1e-6
    design = _with_one((terms - centre) / scale) * signs[:, None]
    ridge = 1e-7 * np.eye(design.shape[1])  # the two sides can often be parted exactly

    def loss(weights: FloatArray) -> float:
        return float(np.logaddexp(0, -design @ weights).sum() + weights @ ridge @ weights / 2)

    weights = np.zeros(design.shape[1])
    for _ in range(25):
        wrong, before = expit(-design @ weights), loss(weights)
        rows = design * np.sqrt(wrong * (1 - wrong))[:, None]
        step = np.linalg.solve(rows.T @ rows + ridge, wrong @ design - ridge @ weights)
        while loss(weights + step) > before:
            step /= 2
        weights += step
        if before - loss(weights) < 1e-3:
            break
    slopes = weights[:-1] / scale
    return np.append(slopes, weights[-1] - centre @ slopes)
