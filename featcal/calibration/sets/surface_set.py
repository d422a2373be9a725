"""What a set can answer if it keeps a likelihood: its shape without tests, and a posterior."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from featcal.calibration.result import CalibrationResult
from featcal.core.checks import FloatArray, check_count
from featcal.core.errors import warn
from featcal.core.streams import stream
from featcal.space.directions import Shape
from featcal.space.importance import importance_sample
from featcal.space.prior import Prior
from featcal.space.search import Search

MOST_DRAWS, _DRAWS_CHECKED = 1_000_000, 2000
_MOST_UNKNOWN, _LEAST_EFFECTIVE = 0.02, 0.5  # shares of the draws


class SurfaceSet(CalibrationResult):
    """A set that was read from a learned likelihood."""

    @abstractmethod
    def _surface(self) -> tuple[Search, FloatArray]:
        """The likelihood, and points that fill the set evenly."""

    @abstractmethod
    def _critical_root(self) -> float:
        """The square root of the deviance at which an interval usually ends."""

    @abstractmethod
    def _opening_lines(self) -> list[str]:
        """Why the likelihood is not to be trusted; empty if it is."""

    def _shape(self) -> Shape:
        search, cloud = self._surface()
        return Shape.of(search.domain.space.dimensions, search.domain.lattice.snap(cloud))

    def posterior(
        self, n: int = 4000, prior: Mapping[str, Any] | None = None, *, seed: int | None = None
    ) -> pd.DataFrame:
        """Approximate draws from the posterior, by the corrected likelihood. It makes no run.

        Separate modes are kept, each with its share. No test stands behind the draws.

        Args:
            n: How many, up to a million.
            prior: By name, a frozen scipy distribution; or for a listed parameter, each value's
                weight. It is cut off at the box. Any other parameter is uniform in the space: in
                its logarithm, if it is "log".
            seed: Fixes every random number; by default the result's own.

        Returns:
            A row for each draw, and a column for each parameter. Its `attrs` hold the `guarantee`,
            which is "approximate", and the `effective_size`: what the rows are worth in
            independent draws.
        """
        n, (search, cloud) = check_count(n, "n", maximum=MOST_DRAWS), self._surface()
        space, seed = search.domain.space, self.settings.seed if seed is None else seed
        log_prior, rng = Prior(space, prior), stream(check_count(seed, "seed", 0), "posterior")

        # The power that gives the deviance chi-square's critical value, as in Ribatet, Cooley and
        # Davison (2012), "Bayesian inference from composite likelihoods".
        power = min(norm.isf(self.alpha / 2) / self._critical_root(), 1) ** 2

        def log_density(points: FloatArray) -> FloatArray:
            logs = power * search.log_likelihood(points) + log_prior(points)
            return np.where(search.domain.accepts(points), logs, -np.inf)

        points, size = importance_sample(log_density, cloud, n, rng)
        doubts = self._opening_lines()
        some = search.domain.lattice.snap(points[:_DRAWS_CHECKED])
        if prior and np.mean(~search.is_known(some)) > _MOST_UNKNOWN:
            doubts.append(
                "The prior conflicts with the data: it pulls the draws to where no run was made, "
                "and the likelihood is not known there. Widen the prior, or narrow the box to it."
            )
        if size < _LEAST_EFFECTIVE * n:
            doubts.append(f"The {n:,} draws are worth only {size:,.0f} independent ones.")
        for line in doubts:
            warn(line)
        draws = space.from_unit(points)[list(space.names)]
        draws.attrs |= {"guarantee": "approximate", "effective_size": round(size)}
        return draws
