"""One round: simulate in the region, fit the runs there, and cut the region down.

This is truncation (Miller et al., 2021, "Truncated Marginal Neural Ratio Estimation"; Deistler,
Goncalves and Macke, 2022, "Truncated proposals for scalable and hassle-free simulation-based
inference"). The next region is {theta: 2 (max l - l(theta)) <= c}, where held-out errors put the
truth's deviance above c about once in 10,000 times.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from featcal.core.checks import FloatArray
from featcal.features.predictions import Summaries
from featcal.features.protocol import ScatteredRuns
from featcal.inference.budget import fewest_runs, most_regressed
from featcal.inference.goodness import Misfit, goodness_of_fit
from featcal.inference.networks import Network, Reader
from featcal.inference.problem import Problem
from featcal.inference.surfaces import SyntheticSurface
from featcal.inference.synthetic import Synthetic
from featcal.space.cloud import CLOUD, Accepts, above, level_set, spread
from featcal.space.constraints import Mask
from featcal.space.domain import Domain
from featcal.space.piece import Piece, depth, root_of, separate
from featcal.space.region import Area, Region, whole_of
from featcal.space.search import Search

# The weight of the data in a cut. With more, single runs could not tell the region's points apart,
# and there would be nothing to learn from.
GUIDING_RUNS = 6
_LOST = 1e-4
_TAIL, _TAIL_FACTOR = 0.005, 1.5  # the furthest quantile that resampling places, and a margin on it
_MOST_PIECES, _LEAST_GAP = 8, 0.6  # nearer modes share a regression, which then has more runs
_AT_THE_EDGE = 0.03  # of the likely points: fewer lie outside a piece by chance
# Runs that fill the region of one observed run have a `signal` of about 4. At this one, a cut would
# still halve some direction.
_RESOLVED_SIGNAL = 25.0
_RUNS_AN_OBSERVED_RUN = 8
_NARROWER, _WORTH_NARROWING = 0.4, 0.06  # the share of runs kept; the gain in log precision


class Part(NamedTuple):
    """The fit to one area: its `rows` of the runs, and its `peaks`, the highest first."""

    area: Area
    fitted: Synthetic
    rows: np.ndarray
    peaks: FloatArray
    reader: Reader

    def promise(self, to_come: int = 0) -> float:
        """Its log precision after so many more runs. A fit on few runs knows that less well."""
        emulator, factor = self.fitted.emulator, math.sqrt(1 + to_come / len(self.rows))
        later = replace(emulator, error_roots=emulator.error_roots / factor)
        precision = replace(self.fitted, emulator=later).log_precision(self.peaks[0])
        return precision - 1 / math.sqrt(len(self.rows) + to_come)


@dataclass(frozen=True)
class Round:
    """What the runs in a `region` say: the `parts` that may hold the truth, and the region `after`.

    The first part is the best, and `misfit` is its.
    """

    region: Region
    parts: tuple[Part, ...]
    misfit: Misfit
    domain: Domain
    after: Region
    has_narrowed: bool

    @property
    def surface(self) -> SyntheticSurface:
        return SyntheticSurface(tuple(part.fitted for part in self.parts))

    def part_at(self, point: FloatArray) -> Part:
        return max(self.parts, key=lambda part: part.fitted.log_likelihood(point[None])[0])

    @property
    def signal(self) -> float:
        return max(part.fitted.signal for part in self.parts)

    @property
    def is_resolved(self) -> bool:
        return not self.after.has_grown and self.signal <= _RESOLVED_SIGNAL

    @property
    def has_stalled(self) -> bool:
        """The noise in a volume grows with the root of the number of parameters."""
        shrinking = math.log(self.region.share / self.after.share)
        return not (self.after.has_grown or self.has_narrowed) and shrinking < 0.7 * math.sqrt(
            len(self.domain.is_listed)
        )

    @property
    def has_converged(self) -> bool:
        return self.has_stalled and self.signal <= _RESOLVED_SIGNAL / 2


@dataclass(frozen=True)
class Learner:
    """Fits `runs` to the `observed` inputs by each of the `readers`, and keeps the most precise.

    The `network` reads only runs that it has not `seen`.
    """

    problem: Problem
    runs: ScatteredRuns
    seen: np.ndarray
    observed: FloatArray
    readers: tuple[Reader, ...]
    network: Network | None
    before: Round | None
    rng: np.random.Generator

    def round(self, region: Region, to_come: int | None) -> Round:
        """In the last rounds, the number of runs still `to_come` is known."""
        domain = self._domain(region)
        parts = [self._best_fit(area, domain, to_come) for area in region.areas]
        has_narrowed = any(p.area is not area for p, area in zip(parts, region.areas, strict=True))
        judged = [(part, self._misfit(part)) for part in parts]
        judged = [pair for pair in judged if not pair[1].is_gross] or judged
        judged.sort(key=lambda pair: (-pair[1].p_value, pair[1].distances.max()))
        kept = tuple(part for part, _ in judged)
        region = replace(region, areas=tuple(part.area for part in parts))
        after = self._cut(kept, domain, to_come is not None)
        return Round(region, kept, judged[0][1], domain, after, has_narrowed)

    def _domain(self, region: Region) -> Domain:
        """Failures count where they are near, so that their edge is known finely there."""
        worked, failed = (
            points[depth(region.pieces, points) <= 2][-4 * CLOUD :]
            for points in (self.runs.points, self.runs.failed)
        )
        return Domain.of(self.problem.space).with_failures(worked, failed)

    def _best_fit(self, area: Area, domain: Domain, to_come: int | None) -> Part:
        fewest = fewest_runs(self.problem.space.levels) // 2
        is_inside = area.piece.depth(self.runs.points) <= 1
        if is_inside.sum() < fewest:
            distances = np.linalg.norm(area.piece.standard(self.runs.points), axis=1)
            is_inside = distances <= np.sort(distances)[:fewest][-1]

        def fits(reader: Reader) -> list[Part]:
            rows = np.flatnonzero(is_inside & ~(self.seen & bool(reader.network)))
            rows = self.rng.permutation(rows[-most_regressed(len(self.observed)) :])
            is_enough = len(rows) >= fewest or not reader.network
            return [self._fit(area, rows, reader, domain)] if is_enough else []

        parts = [part for reader in self.readers for part in fits(reader)] or fits(Reader())
        best = max(parts, key=Part.promise)
        if to_come is None:
            return best
        parts = [best]
        # Where one run says little, a prediction over the whole region is far from the score.
        if self.network and len(self.observed) > GUIDING_RUNS and not domain.is_listed.any():
            parts += fits(Reader.of_scores(self.network, best.peaks[0], area.piece))
        parts = [self._narrowed(part, domain, to_come) for part in parts]
        return max(parts, key=lambda part: part.promise(to_come))

    def _fit(
        self,
        area: Area,
        rows: np.ndarray,
        reader: Reader,
        domain: Domain,
        wider: Summaries | None = None,
    ) -> Part:
        columns = self.problem.columns._replace(are_scores=reader.slopes is not None)
        inputs = reader(self.runs.inputs[rows], columns.conditions)
        before = self.before.part_at(area.cloud[0]).fitted if self.before else None
        fitted = Synthetic.fit(
            area.piece, self.problem.space.levels, domain.lattice.snap(self.runs.points[rows]),
            inputs, reader(self.observed, columns.conditions), columns, before, wider,
        )  # fmt: skip
        starts = np.vstack([area.cloud, self.runs.points[rows[:CLOUD]]])
        peaks = Search(fitted.log_likelihood, domain).peaks(starts)
        search = Search((fitted := fitted.levelled(peaks[0])).log_likelihood, domain)
        peaks = np.vstack([search.peak(peaks[0], root_of(starts)), peaks[1:]])
        return Part(
            area,
            fitted,
            rows,
            peaks[np.argsort(-search.log_likelihood(peaks), kind="stable")],
            reader,
        )

    def _narrowed(self, part: Part, domain: Domain, to_come: int) -> Part:
        """The fit again on the nearest runs, for as long as that gains precision.

        Runs are chosen by their parameters and never by their outputs.
        """
        if part.fitted.count <= GUIDING_RUNS and part.fitted.signal <= _RESOLVED_SIGNAL / 4:
            return part
        # With fewer runs for each observed one, the emulator's error is large and ill known.
        fewest = max(
            fewest_runs(part.fitted.levels), _RUNS_AN_OBSERVED_RUN * len(self.observed) - to_come
        )
        while True:
            values = part.fitted.log_likelihood(part.fitted.points)
            likely = values > values.max() - chi2.isf(_TAIL, max(len(part.fitted.seen), 1)) / 2
            count = max(int(_NARROWER * len(values)), likely.sum(), fewest)
            if count > 2 * _NARROWER * len(values):
                break
            kept = np.sort(np.argsort(-values, kind="stable")[:count])
            assert part.fitted.summaries is not None
            rows, wider = part.rows[kept], part.fitted.summaries[0]
            wider = replace(wider, simulated=wider.simulated[kept])
            cloud = self.rng.permutation(self.runs.points[rows])[: 2 * CLOUD]
            piece = Piece.around(cloud, domain.is_listed)
            other = self._fit(whole_of(piece, cloud, domain), rows, part.reader, domain, wider)
            # Scores need no learning, and lose nothing in a small region that is yet to be filled.
            is_free = part.reader.slopes is not None and to_come > len(part.rows)
            if not is_free and other.promise(to_come) < part.promise(to_come) + _WORTH_NARROWING:
                break
            part = other
        return part

    def _misfit(self, part: Part) -> Misfit:
        return goodness_of_fit(
            part.fitted, part.peaks[0], self.runs.inputs[part.rows], self.observed,
            self.problem.columns.conditions,
        )  # fmt: skip

    def _cut(self, parts: tuple[Part, ...], domain: Domain, is_last: bool) -> Region:
        rng, tempered = self.rng, [part.fitted.tempered(GUIDING_RUNS) for part in parts]
        floor = max(_floor(f, part.peaks[0]) for f, part in zip(tempered, parts, strict=True))
        clouds, tests, grows = [], [], []
        for part, fitted in zip(parts, tempered, strict=True):
            own = Search(fitted.log_likelihood, domain).log_likelihood
            if not len(peaks := part.peaks[own(part.peaks) > floor]):
                continue
            starts = np.vstack([part.area.cloud, self.runs.points[part.rows[:CLOUD]]])
            grows.append(self._reaches_edge(part, starts, domain, is_last))
            # What an earlier round ruled out stays out, unless these runs say otherwise.
            within = domain.accepts if grows[-1] else whole_of(fitted.piece, starts, domain).accepts
            seeds = np.vstack([peaks, starts])
            seeds = seeds[within(seeds)]
            if fitted.effective_count < part.fitted.effective_count:
                _, within, cloud = self._near_the_set(part, seeds, within, domain)
                seeds = np.vstack([seeds[within(seeds)], cloud])
            level = min(floor, own(seeds).max() - 1)
            clouds.append(level_set(own, level, seeds, seeds[: len(peaks)], within, rng))
            tests.append(above(own, level, within))

        def accepts(points: FloatArray) -> Mask:
            return np.any([test(points) for test in tests], axis=0)

        cloud, areas = np.vstack(clouds), []
        for rows in separate(cloud, _LEAST_GAP, _MOST_PIECES, accepts):
            own_cloud = rng.permutation(cloud[rows])[:CLOUD]
            if len(rows) < CLOUD:
                own_cloud = spread(own_cloud, CLOUD, accepts, rng, 3, 1e-3 * root_of(cloud))
            area = Area(Piece.around(own_cloud, domain.is_listed), accepts, own_cloud)
            if np.repeat(grows, CLOUD)[rows].any():
                area = whole_of(area.piece.grown(2), own_cloud, domain)
                area = area._replace(cloud=spread(own_cloud, CLOUD, area.accepts, rng))
            areas.append(area)
        return Region(tuple(areas), any(grows))

    def _near_the_set(self, part: Part, seeds: FloatArray, within: Accepts, domain: Domain) -> Area:
        """The set of all the data, blown up to the size that a few runs would give it.

        That of a few runs itself may be a funnel, whose wide mouth would take nearly every run.
        """
        values = Search(part.fitted.log_likelihood, domain).log_likelihood
        floor = min(_floor(part.fitted, part.peaks[0]), values(seeds).max() - 1)
        cloud = level_set(values, floor, seeds, seeds[:1], within, self.rng)
        piece = Piece.around(cloud, domain.is_listed)
        piece = piece.grown(math.sqrt(part.fitted.effective_count / GUIDING_RUNS))
        accepts = above(lambda points: -piece.depth(points), -1, within)
        return Area(piece, accepts, spread(cloud, CLOUD, accepts, self.rng, 3))

    def _reaches_edge(self, part: Part, starts: FloatArray, domain: Domain, is_last: bool) -> bool:
        """Whether the peak lies beyond the piece; or in the last rounds, some of the set does."""
        values, piece = Search(part.fitted.log_likelihood, domain).log_likelihood, part.fitted.piece
        top = values(part.peaks[:1])[0]
        if piece.depth(part.peaks[:1])[0] > 1 and top > values(starts).max() + 1:
            return True
        if not is_last:
            return False
        floor = top - chi2.isf(self.problem.options.alpha, max(len(part.fitted.seen), 1)) / 2
        cloud = level_set(values, floor, starts, part.peaks[:1], domain.accepts, self.rng)
        return bool((piece.depth(cloud) > 1).mean() > _AT_THE_EDGE)


def _floor(fitted: Synthetic, peak: FloatArray) -> float:
    usual = chi2.isf(_LOST, max(len(fitted.seen), 1))
    critical = max(usual, _TAIL_FACTOR * fitted.critical_square(peak, _TAIL))
    return float(fitted.log_likelihood(peak[None])[0] - critical / 2)
