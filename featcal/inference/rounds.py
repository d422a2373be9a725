"""One round: simulate in the region, fit the runs there, and cut the region down.

This is truncation (Miller et al., 2021, "Truncated Marginal Neural Ratio Estimation"; Deistler,
Goncalves and Macke, 2022, "Truncated proposals for scalable and hassle-free simulation-based
inference"). The next region is {theta: 2 (max l - l(theta)) <= c}, where held-out errors put the
truth's deviance above c about once in 10,000 times.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from featcal.calibration.synthetic import Synthetic
from featcal.core.checks import FloatArray
from featcal.diagnostics.goodness import Misfit, goodness_of_fit
from featcal.features.handmade.summaries import stray_zeros
from featcal.inference.correction import GUIDING_RUNS, RESOLVED_SIGNAL, TAIL, Part, Regression
from featcal.inference.surfaces import SyntheticSurface
from featcal.space.cloud import CLOUD, Accepts, above, level_set, spread
from featcal.space.domain import Domain
from featcal.space.piece import Piece, depth
from featcal.space.region import Area, Region, whole_of
from featcal.space.search import Search

_LOST = 1e-4
_TAIL_FACTOR = 1.5  # from the quantile at `TAIL` to that at `_LOST`, about as for chi-square
_RUNS_A_GUIDE = 130  # for each observed run that a cut weighs, as in a usual round of 800
_CUT_DOWN = 0.05  # of the box: a smaller piece is the work of rounds, and not of constraints
_AT_THE_EDGE = 0.03  # of the set: less of it lies outside a piece by chance


@dataclass(frozen=True)
class Round:
    """What the runs in a `region` say: the `parts` that may hold the truth, and the region `after`.

    The first part resembles the data most, and `misfit` is its.
    """

    region: Region
    parts: tuple[Part, ...]
    misfit: Misfit
    domain: Domain
    after: Region
    has_grown: bool
    has_narrowed: bool

    @property
    def surface(self) -> SyntheticSurface:
        return SyntheticSurface(tuple(part.fitted for part in self.parts))

    @property
    def signal(self) -> float:
        return max(part.fitted.signal for part in self.parts)

    @property
    def is_resolved(self) -> bool:
        return not self.has_grown and self.signal <= RESOLVED_SIGNAL

    @property
    def has_stalled(self) -> bool:
        """The noise in a log volume grows with the root of the number of parameters."""
        noise = 0.35 * math.sqrt(len(self.domain.is_listed))
        is_level = math.log(self.region.share / self.after.share) < noise
        return is_level and not (self.has_grown or self.has_narrowed)

    @property
    def has_converged(self) -> bool:
        return self.has_stalled and self.signal <= RESOLVED_SIGNAL / 2

    def core(self, rng: np.random.Generator) -> Region:
        """Each part's 99.5% set. Most of a region's volume lies far beyond that."""
        areas, accepts = [], self.domain.accepts
        for part in self.parts:
            fitted, peak = part.fitted, part.peaks[:1]
            values = Search(fitted.log_likelihood, self.domain).log_likelihood
            floor = values(peak)[0] - chi2.isf(TAIL, np.clip(len(fitted.seen), 1, peak.size)) / 2
            cloud = level_set(values, floor, part.area.cloud, peak, accepts, rng)
            areas.append(Area(fitted.piece, above(values, floor, accepts), cloud))
        return Region(tuple(areas))


def learn(regression: Regression, region: Region, to_come: int | None) -> Round:
    """A mode whose runs are nothing like the data is dropped, unless all are so."""
    problem, runs, observed = regression.problem, regression.runs, regression.observed
    # Failures count where they are near, so that their edge is known finely there.
    worked, failed = (
        x[depth(region.pieces, x) <= 2][-4 * CLOUD :] for x in (runs.points, runs.failed)
    )
    domain = Domain.of(problem.space).with_failures(worked, failed)
    parts = [regression.fit(area, domain, to_come) for area in region.areas]
    has_narrowed = any(p.area is not area for p, area in zip(parts, region.areas, strict=True))
    n_conditions = problem.columns.conditions
    observed = observed * ~stray_zeros(problem.inputs.feature_names, runs.inputs, observed)
    judged = [
        (p, goodness_of_fit(p.fitted, p.peaks[0], runs.inputs[p.rows], observed, n_conditions))
        for p in parts
    ]
    judged = [pair for pair in judged if not pair[1].is_gross] or judged
    judged.sort(key=lambda pair: (-pair[1].p_value, pair[1].distances.max()))
    kept = tuple(part for part, _ in judged)
    after, has_grown = _Cut(regression, domain, to_come)(kept)
    region = Region(tuple(part.area for part in parts))
    return Round(region, kept, judged[0][1], domain, after, has_grown, has_narrowed)


@dataclass(frozen=True)
class _Cut:
    regression: Regression
    domain: Domain
    to_come: int | None

    def __call__(self, parts: tuple[Part, ...]) -> tuple[Region, bool]:
        """The next region, and whether it has grown."""
        domain, rng, points = self.domain, self.regression.rng, self.regression.runs.points
        # The more runs there are to learn from, the narrower their region can be.
        runs = 0 if self.to_come is None else self.to_come + len(parts[0].rows)
        weight = max(GUIDING_RUNS, runs / _RUNS_A_GUIDE)
        tempered = [part.fitted.tempered(weight) for part in parts]
        floor = max(_floor(f, part.peaks[0]) for f, part in zip(tempered, parts, strict=True))
        clouds, tests, grows = [], [], []
        for part, fitted in zip(parts, tempered, strict=True):
            own = Search(fitted.log_likelihood, domain).log_likelihood
            if not len(peaks := part.peaks[own(part.peaks) > floor]):
                continue
            starts = np.vstack([part.area.cloud, points[part.rows[:CLOUD]]])
            grows.append(self._reaches_edge(part, starts))
            # What an earlier round ruled out stays out, unless these runs say otherwise.
            within = domain.accepts if grows[-1] else whole_of(fitted.piece, starts, domain).accepts
            seeds = np.vstack([peaks, starts])
            seeds = seeds[within(seeds)]
            if fitted.effective_count < part.fitted.effective_count:
                _, within, cloud = self._near_the_set(part, seeds, within, weight)
                seeds = np.vstack([seeds[within(seeds)], cloud])
            level = min(floor, own(seeds).max() - 1)
            clouds.append(level_set(own, level, seeds, seeds[: len(peaks)], within, rng))
            tests.append(above(own, level, within))
        return Region.around(clouds, tests, grows, domain, rng), any(grows)

    def _near_the_set(self, part: Part, seeds: FloatArray, within: Accepts, weight: float) -> Area:
        """The set of all the data, blown up to the size that `weight` runs would give it.

        That of a few runs itself may be a funnel, whose wide mouth would take nearly every run.
        """
        rng = self.regression.rng
        values = Search(part.fitted.log_likelihood, self.domain).log_likelihood
        floor = min(_floor(part.fitted, part.peaks[0]), values(seeds).max() - 1)
        cloud = level_set(values, floor, seeds, seeds[:1], within, rng)
        piece = Piece.around(cloud, self.domain.is_listed)
        piece = piece.grown(math.sqrt(part.fitted.effective_count / weight))
        accepts = above(lambda points: -piece.depth(points), -1, within)
        return Area(piece, accepts, spread(cloud, CLOUD, accepts, rng, 3))

    def _reaches_edge(self, part: Part, starts: FloatArray) -> bool:
        """Whether the peak lies beyond the piece; or in the last rounds, some of the set does."""
        fitted, best, alpha = part.fitted, part.peaks[:1], self.regression.problem.options.alpha
        values = Search(fitted.log_likelihood, self.domain).log_likelihood
        if not len(fitted.seen):  # nothing tells the runs apart, so the set is the whole piece
            return fitted.piece.share(self.regression.rng) < _CUT_DOWN
        if (is_beyond := fitted.piece.depth(best)[0] > 1) or self.to_come is None:
            is_clear = self.to_come is not None or values(best)[0] > values(starts).max() + 1
            return bool(is_beyond and is_clear)
        floor = values(best)[0] - chi2.isf(alpha, max(len(fitted.seen), 1)) / 2
        cloud = level_set(values, floor, starts, best, self.domain.accepts, self.regression.rng)
        return bool((fitted.piece.depth(cloud) > 1).mean() > _AT_THE_EDGE)


def _floor(fitted: Synthetic, peak: FloatArray) -> float:
    usual = chi2.isf(_LOST, max(len(fitted.seen), 1))
    critical = max(usual, _TAIL_FACTOR * fitted.critical_square(peak, TAIL))
    return float(fitted.log_likelihood(peak[None])[0] - critical / 2)
