"""A simulator in sbi's form: a batch of parameter vectors in, a batch of runs out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from featcal.core.aliases import RunsLike, UserRuns
from featcal.core.errors import InputError, unknown_name
from featcal.core.streams import seeded_globals
from featcal.core.vectors import EitherSpelling, shapes_among, vector_of
from featcal.simulators.protocol import Params, label_of


class TorchSimulator:
    """A simulator in sbi's form: `function(theta)` gives a run for each row of a tensor.

    The global generators of torch (on the CPU), numpy and Python are seeded for each call from
    featcal's own stream, and then put back.

    Args:
        function: Takes a tensor `(n, P)`, and returns a tensor or any other batch of runs.
        names: The parameters, in the order of theta's columns. A vector fills several.

    Examples:
        >>> import numpy as np
        >>> import torch
        >>> from featcal.simulators import TorchSimulator
        >>> def model(theta):
        ...     return theta + 0.1 * torch.randn_like(theta)
        >>> TorchSimulator(model, ["a", "b"])({"a": 0, "b": 1}, 5, np.random.default_rng(0)).shape
        torch.Size([5, 2])
    """

    def __init__(self, function: Callable[[Any], RunsLike], names: Iterable[str]) -> None:
        self.function, self.names = function, () if isinstance(names, str) else tuple(names)
        if not callable(function):
            raise InputError(f"The simulator must be callable, not a {type(function).__name__}.")
        if not self.names or len(set(self.names)) < len(self.names):
            raise InputError(f"names must list theta's columns, each once, not {names!r}.")
        self.__name__ = label_of(function)

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> UserRuns:
        """Make runs at one point, in one call.

        Args:
            params: A value for each of `names`.
            n: The number of runs.
            rng: Where the seed comes from.

        Returns:
            What the function returned.
        """
        return self._run(np.repeat(self._rows([params]), n, axis=0), rng)

    def at_each(self, points: Sequence[Params], rng: np.random.Generator) -> UserRuns:
        """Make a run at each of several points, in one call.

        Args:
            points: Dicts with a value for each of `names`.
            rng: Where the seed comes from.

        Returns:
            What the function returned.
        """
        return self._run(self._rows(points), rng)

    def check_parameters(self, names: Sequence[str]) -> None:
        """Refuse parameters that are not just theta's columns.

        Args:
            names: The candidates' parameters.

        Raises:
            InputError: If one is unknown, or a column has none.
        """
        for name in sorted(set(names) - set(self.names)):
            if vector_of(name) not in self.names and name not in shapes_among(self.names):
                raise unknown_name("column of theta:", name, self.names)
        given = {*names, *shapes_among(names)}
        for name in (name for name in self.names if not given & {name, vector_of(name)}):
            raise InputError(f"theta has the column {name!r}: give it a range, or a fixed value.")

    def _rows(self, points: Sequence[Params]) -> np.ndarray:
        rows = [[params[name] for name in self.names] for params in map(EitherSpelling, points)]
        columns = zip(*rows, strict=True)
        return np.hstack([np.array(each, dtype=float).reshape(len(rows), -1) for each in columns])

    def _run(self, rows: np.ndarray, rng: np.random.Generator) -> Any:
        import torch

        # torch keeps 32 bits of a seed, and numpy's global generator takes no more.
        seed = int(rng.integers(2**32))
        with torch.random.fork_rng(devices=[]), seeded_globals(seed):
            torch.default_generator.manual_seed(seed)
            return self.function(torch.as_tensor(rows, dtype=torch.get_default_dtype()))
