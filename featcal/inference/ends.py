"""The ends of intervals and ranges. If the budget allows, each gets a test of its own.

The data choose where to test, and never what the test is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.inference.likelihood import Likelihood
from featcal.inference.surfaces import NetworkSurface
from featcal.inference.testing import Tests
from featcal.space.limits import BOX, CONSTRAINT, FAILURE, SETTLED, UNSETTLED
from featcal.space.piece import far_apart

Side = tuple[int, int]  # a column, and -1 for its low end or +1 for its high one
Key = tuple[int, float]  # a side; or a listed parameter's column, and one of its values

# How far beyond the last pass each test of a range's end goes, as a factor on its distance from
# the peak. The first steps keep a range tight, and the later ones reach a poor network's far end.
_STRIDES = (1.06, 1.15, 1.25, 1.5, 2.0, 2.0, *[4.0] * 10)
_MOST_ACROSS = 60  # enough points to draw the set, and to bound a measure over it
_MOST_LISTED = 200


class End(NamedTuple):
    """`level` is the critical root there, and `limit` what set the end if not the data."""

    place: float
    limit: str
    level: float


class Ends(NamedTuple):
    intervals: dict[Side, End]
    ranges: dict[Side, End]
    listed: dict[Key, End]


def find_ends(likelihood: Likelihood, alpha: float, tests: Tests | None) -> Ends:
    found, least = likelihood.set, math.sqrt(chi2.isf(alpha, 1))
    domain, levels = found.search.domain, list(enumerate(found.search.domain.space.levels))
    sides = [(column, sign) for column, count in levels if not count for sign in (-1, 1)]
    listed = [(column, (at + 0.5) / count) for column, count in levels for at in range(count)]
    first = {side: found.end(*side, least)[0] for side in sides}
    values = {key: found.point_at(*key) for key in listed}
    values = {key: x for key, x in values.items() if found.roots(x[None]) < 2 * found.edge}
    # A test beside a failure might fail, and say nothing.
    points = {key: end.point for key, end in first.items() if end.limit != FAILURE} | values
    if tests:
        is_small = domain.space.size <= min(tests.most - 1, _MOST_LISTED)
        every = domain.space.every_point() if is_small else None
        peaks = [island.peak for island in found.islands[: 1 + tests.most // 4]]
        tests([peaks[0], *(() if every is None else every), *peaks[1:], *points.values()])
    roots = _critical_roots(likelihood, points, alpha, tests)
    usual = float(np.mean([*roots.values()] or [least]))
    edge = max([found.edge * (usual / least if _is_network(likelihood) else 1), *roots.values()])

    def end_at(side: Side, root: float) -> End:
        end = found.end(*side, root)[0]
        return End(end.point[side[0]], end.limit, root)

    intervals = {side: end_at(side, roots.get(side, usual)) for side in sides}
    ranges = {side: end_at(side, edge) for side in sides}
    limits = dict.fromkeys(listed, SETTLED)
    if tests:
        for key, verdict in zip(values, tests([*values.values()]), strict=True):
            if verdict is None and domain.allows(values[key][None])[0]:
                limits[key] = UNSETTLED
        count = min(tests.left - 3 * len(sides), _MOST_ACROSS)
        tests(across_the_set(likelihood, count, tests.points))
        ranges = _tested_ranges(likelihood, ranges, tests)
    return Ends(intervals, ranges, {k: End(k[1], limits[k], roots.get(k, usual)) for k in listed})


def across_the_set(likelihood: Likelihood, count: int, taken: FloatArray) -> list[FloatArray]:
    """Points that are far from each other, and from those `taken`."""
    found = likelihood.set
    cloud = found.search.domain.lattice.snap(stream(0, "across").permutation(found.cloud))
    places = np.vstack([taken[:1], cloud]) @ np.linalg.inv(found.islands[0].scale)
    outer = [cloud[row - 1] for row in far_apart(places, 1 + count // 2)[0][1:]]
    return [*outer, *cloud[: max(count - len(outer), 0)]]


def _is_network(likelihood: Likelihood) -> bool:
    return isinstance(likelihood.surface, NetworkSurface)


def _critical_roots(
    likelihood: Likelihood, points: dict[Key, FloatArray], alpha: float, tests: Tests | None
) -> dict[Key, float]:
    """From the residuals near each point, or a network's from its test; at least chi-square's."""
    surface, least, roots = likelihood.surface, math.sqrt(chi2.isf(alpha, 1)), {}
    for key, point in points.items():
        if not isinstance(surface, NetworkSurface):
            roots[key] = math.sqrt(surface.part_at(point).critical_square(point, alpha, key[0]))
        elif tests and (sums := tests.sums_at(point)) is not None:
            domain = likelihood.set.search.domain
            roots[key] = surface.critical_root(point, key[0], sums, likelihood.cloud, domain, alpha)
    # A few hundred runs place a 95% quantile only to 5%, so each leans halfway on the others.
    mean = np.mean([*roots.values()] or [least])
    share = 0.5 * _is_network(likelihood)
    return {key: max(root + share * (mean - root), least) for key, root in roots.items()}


def _tested_ranges(likelihood: Likelihood, ends: dict[Side, End], tests: Tests) -> dict[Side, End]:
    """Each end moves out along its profile until a test there rejects."""
    found, ends = likelihood.set, dict(ends)
    domain, lattice = found.search.domain, found.search.domain.lattice
    waiting = [side for side, end in ends.items() if end.limit in (SETTLED, UNSETTLED)]
    islands = {side: found.end(*side, ends[side].level)[1] for side in waiting}
    for number, stride in enumerate(_STRIDES if len(tests.eligible) else ()):
        points = {}
        for column, sign in waiting:
            peak, end = islands[column, sign].peak[column], ends[column, sign]
            reach = abs(end.place - peak) * (tests.widening if number == 0 else 1)
            passed = (sign * (tests.eligible[:, column] - peak)).max()
            place = peak + sign * (stride * max(reach, passed) + 1e-12)
            place = lattice.snap_along(column, place, sign)
            points[column, sign] = found.point_at(column, place, [islands[column, sign]])
        waiting = []
        verdicts = tests([*points.values()])
        for ((column, sign), point), verdict in zip(points.items(), verdicts, strict=True):
            place, end = float(point[column]), ends[column, sign]
            is_at_box = place == lattice.snap_along(column, (1 + sign) / 2)
            if verdict is None and domain.allows(point[None])[0]:
                end = end._replace(limit=UNSETTLED)
            elif verdict is None:  # a pass has led up to a constraint, or the surface's end stands
                end = end._replace(limit=end.limit and CONSTRAINT)
            elif verdict.eligible:
                end = End(place, BOX if is_at_box else UNSETTLED, end.level)
                waiting += [(column, sign)] * (not is_at_box)
            else:
                inside = lattice.snap_along(column, place - sign * 1e-12, -sign)
                end = End(inside, SETTLED if verdict.status == "ok" else FAILURE, end.level)
            ends[column, sign] = end
    return ends
