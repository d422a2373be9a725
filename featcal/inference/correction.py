"""The regression of one area's runs on their parameters, whatever made those runs.

It is every round's fit. In the last rounds it is the *local correction*: it is tried again on ever
nearer runs, and on the network's score, whose error N observed runs would otherwise multiply by N.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from featcal.calibration.synthetic import Synthetic
from featcal.core.checks import FloatArray
from featcal.features.predictions import Summaries
from featcal.features.protocol import ScatteredRuns
from featcal.inference.budget import fewest_runs, most_regressed
from featcal.inference.networks import Network, Reader
from featcal.inference.problem import Problem
from featcal.space.circle import wide_circles
from featcal.space.cloud import CLOUD
from featcal.space.domain import Domain
from featcal.space.piece import Piece, root_of
from featcal.space.region import Area, whole_of
from featcal.space.search import Search

# The weight of the data in a cut. With more, single runs could not tell the region's points apart,
# and there would be nothing to learn from.
GUIDING_RUNS = 6
# Runs that fill the region of one observed run have a `signal` of about 4. At this one, a cut would
# still halve some direction.
RESOLVED_SIGNAL = 25.0
TAIL = 0.005  # the furthest quantile that resampling can place
_RUNS_AN_OBSERVED_RUN = 8  # with fewer, the emulator's error is large and ill known
_NARROWER = 0.4  # the share of runs that each step keeps
_NOISE = 0.06  # in a log precision: a smaller gain may be chance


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
class Regression:
    """Of `runs`, for the `observed` inputs. Each of the `readers` is tried, and the best is kept.

    The `network` reads only runs that it has not `seen`. `before` are the last round's fits.
    """

    problem: Problem
    runs: ScatteredRuns
    seen: np.ndarray
    observed: FloatArray
    readers: tuple[Reader, ...]
    network: Network | None
    before: tuple[Part, ...]
    rng: np.random.Generator

    def fit(self, area: Area, domain: Domain, to_come: int | None) -> Part:
        """In the last rounds, the number of runs still `to_come` is known."""
        fewest = fewest_runs(self.problem.space.levels) // 2
        is_inside = area.piece.depth(self.runs.points) <= 1
        if is_inside.sum() < fewest:
            distances = np.linalg.norm(area.piece.standard(self.runs.points), axis=1)
            is_inside = distances <= np.sort(distances)[:fewest][-1]

        def fits(reader: Reader) -> list[Part]:
            rows = np.flatnonzero(is_inside & ~(self.seen & bool(reader.network)))
            rows = self.rng.permutation(rows[-most_regressed(len(self.observed)) :])
            is_enough = len(rows) >= fewest or not reader.network
            return [self._fit(area, rows, reader, domain, None)] if is_enough else []

        # Scores that have won once are enough to place more runs. The last step tries all again.
        parts, best = [], part_at(self.before, area.cloud[0]) if self.before else None
        if not (to_come and best and best.reader.slopes is not None):
            parts = [part for reader in self.readers for part in fits(reader)] or fits(Reader())
            parts = [best := max(parts, key=Part.promise)]
        if to_come is None:
            return best
        # Where one run says little, a prediction over the whole region is far from the score.
        may_score = len(self.observed) > GUIDING_RUNS and not domain.is_listed.any()
        for network in filter(None, [self.network, self.problem.quadratic] * may_score):
            near = area.cloud[np.argsort(-best.fitted.log_likelihood(area.cloud))[: CLOUD // 4]]
            inputs = self.runs.inputs[best.rows[best.fitted.neighbours(best.peaks[0])]]
            features = network.features(inputs, self.problem.columns.conditions)
            parts += fits(Reader.of_scores(network, best.peaks[0], near, features))
        parts = [self._narrowed(part, domain, to_come) for part in parts or fits(Reader())]
        # Scores also follow the likelihood's curvature, which no precision at the peak shows.
        return max(parts, key=lambda p: p.promise(to_come) + _NOISE * (p.reader.slopes is not None))

    def _fit(
        self, area: Area, rows: np.ndarray, reader: Reader, domain: Domain, wider: Summaries | None
    ) -> Part:
        columns = self.problem.columns._replace(are_scores=reader.slopes is not None)
        inputs = reader(self.runs.inputs[rows], columns.conditions)
        before = part_at(self.before, area.cloud[0]).fitted if self.before else None
        fitted = Synthetic.fit(
            area.piece, self.problem.space.levels, domain.lattice.snap(self.runs.points[rows]),
            inputs, reader(self.observed, columns.conditions), columns, before, wider,
            wide_circles(self.problem.space, self.runs.points[rows]),
        )  # fmt: skip
        starts = np.vstack([area.cloud, self.runs.points[rows[:CLOUD]]])
        peaks = Search(fitted.log_likelihood, domain).peaks(starts)
        search = Search((fitted := fitted.levelled(peaks[0])).log_likelihood, domain)
        peaks = np.vstack([search.peak(peaks[0], root_of(starts)), peaks[1:]])
        order = np.argsort(-search.log_likelihood(peaks), kind="stable")
        return Part(area, fitted, rows, peaks[order], reader)

    def _narrowed(self, part: Part, domain: Domain, to_come: int) -> Part:
        """The fit again on the nearest runs, for as long as that gains precision.

        Runs are chosen by their parameters and never by their outputs.
        """
        if part.fitted.count <= GUIDING_RUNS and part.fitted.signal <= RESOLVED_SIGNAL / 4:
            return part
        fewest = _RUNS_AN_OBSERVED_RUN * len(self.observed) - to_come
        fewest = max(fewest, fewest_runs(part.fitted.levels))
        while True:
            values = part.fitted.log_likelihood(part.fitted.points)
            likely = _is_likely(part.fitted, values, TAIL)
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
            # Its precision means nothing if its set reaches beyond its runs.
            points = np.vstack([other.peaks[:1], part.fitted.points])
            anew = other.fitted.log_likelihood(points)
            is_in_set = _is_likely(other.fitted, anew, self.problem.options.alpha)
            is_lost = (piece.depth(points[is_in_set]) > 1).any()
            if is_lost or other.promise(to_come) < part.promise(to_come) + _NOISE:
                break
            part = other
        return part


def _is_likely(fitted: Synthetic, values: FloatArray, alpha: float) -> np.ndarray:
    """Which of its log likelihood's `values` lie in the set at that level."""
    return values > values.max() - chi2.isf(alpha, max(len(fitted.seen), 1)) / 2


def part_at(parts: tuple[Part, ...], point: FloatArray) -> Part:
    return max(parts, key=lambda part: part.fitted.log_likelihood(point[None])[0])
