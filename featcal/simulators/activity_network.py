"""The 13-arc stochastic activity network, with exponential durations."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from featcal.core.checks import FloatArray
from featcal.simulators.builtin import BuiltIn, number, with_defaults
from featcal.simulators.protocol import Params

# (from node, to node): mean duration, as in the SSJ library's example. Every arc comes after
# the arcs that end at its start.
ARCS = {
    (1, 2): 13.0,
    (1, 3): 5.5,
    (2, 3): 7.0,
    (2, 4): 5.2,
    (2, 6): 16.5,
    (3, 6): 14.7,
    (4, 5): 6.0,
    (4, 7): 10.3,
    (5, 6): 20.0,
    (5, 8): 4.0,
    (6, 9): 3.2,
    (7, 8): 3.2,
    (8, 9): 16.5,
}
_NODES = 9


@dataclass(frozen=True)
class ActivityNetwork(BuiltIn):
    """A project's duration: the longest path from node 1 to node 9, over 13 exponential arcs.

    The parameter `mean_1_2` is the mean duration of the activity from node 1 to node 2, and so on.
    The runs are `(n,)`.

    References:
        Morgan, Rhodes-Leader and Barton (2022), "Reducing and Calibrating for Input Model Bias in
        Computer Simulation", INFORMS Journal on Computing, section 4.2.
    """

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {f"mean_{start}_{end}": mean for (start, end), mean in ARCS.items()}
    )

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        return self.with_draws(values, n, rng)[0]

    def with_draws(
        self, params: Params, n: int, rng: np.random.Generator
    ) -> tuple[FloatArray, dict[str, FloatArray]]:
        """Simulate, and show the draws behind the runs, for `debias`.

        Args:
            params: Values by name. Those left out take their `defaults`.
            n: The number of runs.
            rng: The source of all randomness.

        Returns:
            The runs, and by parameter that activity's duration in each.
        """
        params = with_defaults(self.defaults, params)
        means = [number(params, name, minimum=0) for name in self.defaults]
        durations = (rng.standard_exponential((n, len(ARCS))) * means).T
        reached = np.zeros((_NODES + 1, n))
        for (start, end), duration in zip(ARCS, durations, strict=True):
            np.maximum(reached[end], reached[start] + duration, out=reached[end])
        return reached[_NODES], dict(zip(self.defaults, durations, strict=True))
