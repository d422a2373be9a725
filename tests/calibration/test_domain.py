import numpy as np
import pytest

from featcal import Space
from featcal.inference.fences import fence_constraints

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
def test_fences_enclose_what_the_constraints_allow(space):
    frame = space.box.sample(20_000, method="uniform")
    allowed = space.allows(frame)
    enclosed = (fence_constraints(space).rooms(space.to_unit(frame)) > 0).all(axis=1)
    assert (allowed != enclosed).sum() < 0.02 * allowed.sum()


def test_their_derivatives_are_those_of_finite_differences():
    fences = fence_constraints(Space(RATES, constraints=["arrivals < servers * service"]))
    point, steps = np.array([0.4, 0.7, 0.5]), 1e-5 * np.eye(3)
    gradients, hessians = (each[0] for each in fences.derivatives(point[None]))
    slopes = (fences.rooms(point + steps) - fences.rooms(point - steps)) / 2e-5
    bends = (fences.derivatives(point + steps)[0] - fences.derivatives(point - steps)[0]) / 2e-5
    assert gradients == pytest.approx(slopes, rel=1e-4)
    assert hessians == pytest.approx(bends.transpose(2, 0, 1), rel=1e-4, abs=1e-3)
