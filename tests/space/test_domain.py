import numpy as np
import pytest

from featcal import Space
from featcal.space.domain import Domain

SQUARE = {"a": (-2, 2), "b": (-2, 2)}
RATES = {"arrivals": (0.01, 10, "log"), "service": (0.01, 10, "log"), "servers": (1, 9, "int")}


@pytest.mark.parametrize(
    "space",
    [
        Space(SQUARE, constraints=["a^2 + b^2 < 1"]),
        Space(SQUARE, constraints=[lambda p: min(p.values()) > 0 and sum(p.values()) < 1]),
        Space(RATES, constraints=["arrivals < servers * service"]),
        Space({"a": (0, 1), "rule": ["x", "y"]}, constraints=["rule == 'x' or a < 0.3"]),
    ],
)
def test_edges_enclose_what_the_constraints_allow(space):
    cloud = np.random.default_rng(0).random((3000, len(space.names)))
    frame = space.box.sample(20_000, method="uniform")
    allowed = space.allows(frame)
    enclosed = Domain.of(space).with_constraints(cloud).slack(space.to_unit(frame)).min(axis=1) > 0
    assert (allowed != enclosed).sum() < 0.02 * allowed.sum()


def test_failures_are_fenced_off_only_where_nothing_worked():
    rng, domain = np.random.default_rng(0), Domain.of(Space(SQUARE))
    points, fresh = rng.random((2, 2000, 2))
    fails = points.sum(axis=1) > 1.4
    works = domain.with_failures(points[~fails], points[fails]).works(fresh)
    assert (works != (fresh.sum(axis=1) <= 1.4)).mean() < 0.01
    by_chance = rng.random(2000) < 0.1
    assert domain.with_failures(points[~by_chance], points[by_chance]).works(fresh).mean() > 0.98
