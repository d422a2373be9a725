"""The synthetic likelihood of one piece of the region: a normal model of the data's mean summary.

With s the mean over N observed runs, and m, v and e the emulator's mean, variance and error,

    t = v(theta) / N + e(theta),    z = (s - m(theta)) / sqrt(t),    l = -sum(z^2 + log t) / 2.

See Wood (2010), "Statistical inference for noisy nonlinear ecological dynamic systems".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import chi2

from featcal.aggregators.ratio_kernels import standard_sums
from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.features.contrastive import encode
from featcal.features.emulator import Basis, Emulator, fit_emulator
from featcal.features.predictions import Columns, Summaries, summarise
from featcal.space.piece import UNIFORM_SD, Piece

_ERROR_FACTOR = 1.2  # on the emulator's own variance, which takes its model to be right
_NEIGHBOURS = 1000  # whose residuals stand for a point's: they place a 95% quantile to 3%
_DRAWS = 4000
_FREE_LOGS = 3.0  # variances twenty times those at the peak
_SHRINKAGE = 20  # runs' worth of belief that the residuals are uncorrelated
# At such a `signal` the residuals may all be the regression's own error, which N runs do not
# average. A smooth function's error falls with about the cube of that.
_SIGNAL_OF_BIAS = 40.0
_SIGNAL_OF_DOUBT = 4.0  # from here on, observed runs that hardly differ show that error


@dataclass(frozen=True)
class Synthetic:
    """`seen` is the mean summary of the observed runs, which have the weight of `count` runs.

    `residuals` are the standard ones of the runs at `points`, and `whitening` takes out what is
    left of their correlation near the data. `extrapolation` is the variance, in noise variances,
    that the data get for lying outside the runs. `signal` is the median square of a single run's z,
    and `bias` the share of a residual's variance that may be the regression's own error.
    """

    piece: Piece
    levels: tuple[int, ...]
    emulator: Emulator
    seen: FloatArray
    count: float
    extrapolation: float
    signal: float
    bias: float
    points: FloatArray
    residuals: FloatArray
    whitening: FloatArray
    free_logs: float = -math.inf
    # Only while fitting: the summaries, and the matrix that makes them those of the emulator.
    summaries: tuple[Summaries, FloatArray] | None = field(default=None, compare=False)

    @classmethod
    def fit(
        cls,
        piece: Piece,
        levels: tuple[int, ...],
        points: FloatArray,
        inputs: FloatArray,
        observed: FloatArray,
        columns: Columns,
        before: "Synthetic | None" = None,
        wider: Summaries | None = None,
        periodic: Sequence[int] = (),
    ) -> "Synthetic":
        """Runs are in a random order. They were chosen by their parameters, so none is biased.

        `before` is an earlier fit, and `wider` these runs' summaries from a fit to more runs.
        """
        basis = Basis.around(encoded := _encoded(piece, levels, points))
        measured = before.emulator(before.encoded(points)).mean if before else points[:, :0]
        targets = basis.standard(encoded)
        if periodic:  # at a seam a prediction of the angle itself is so noisy that any data fit
            targets = Basis.around(waves := encode(points, levels, periodic)).standard(waves)
        summaries = summarise(inputs, targets, observed, columns, measured, wider)
        emulator, turn, residuals = fit_emulator(basis, encoded, summaries.simulated)
        each, extrapolation = summaries(observed), summaries.extrapolation
        each, (mean, variance, _) = each @ turn, emulator(encoded)
        ranges = (mean - np.median(mean, axis=0)) ** 2 / (variance * (1 + extrapolation))
        signal, seen = float(np.median(ranges, axis=0).max(initial=0)), each.mean(axis=0)
        fitted = cls(
            piece, levels, emulator, seen, len(observed), extrapolation, signal,
            min(signal / _SIGNAL_OF_BIAS, 1) ** 3, points, residuals, np.eye(len(seen)), -math.inf,
            (summaries, turn),
        )  # fmt: skip
        likeliest = np.argsort(-fitted.log_likelihood(points), kind="stable")
        if signal > _SIGNAL_OF_DOUBT and len(each) > 1:
            noise = (each.var(axis=0, ddof=1) / variance[likeliest[0]]).min()
            fitted = replace(fitted, bias=max(fitted.bias, 1 - 2 * float(noise)))
        # Across the set and not round its peak, which may lie in a corner where little is known.
        near = residuals[likeliest[: max(_nearer_half(len(points), _NEIGHBOURS), len(points) // 4)]]
        covariance = (near.T @ near + _SHRINKAGE * np.eye(len(seen))) / (len(near) + _SHRINKAGE)
        eigenvalues, axes = np.linalg.eigh(covariance)
        return replace(fitted, whitening=axes / np.sqrt(eigenvalues) @ axes.T)

    @property
    def effective_count(self) -> float:
        return 1 / (self.bias + (1 - self.bias) / self.count)

    def without_runs(self) -> "Synthetic":
        """All that its log likelihood needs."""
        return replace(self, points=self.points[:0], residuals=self.residuals[:0], summaries=None)

    def tempered(self, count: float) -> "Synthetic":
        return replace(self, count=min(self.count, count))

    def encoded(self, points: FloatArray) -> FloatArray:
        return _encoded(self.piece, self.levels, points)

    def scores(self, points: FloatArray, seen: FloatArray) -> tuple[FloatArray, FloatArray]:
        """z, which is about standard normal at the truth, and sum(log t)."""
        mean, variance, error = self.emulator(self.encoded(points))
        total = variance * (1 / self.effective_count + self.extrapolation) + _ERROR_FACTOR * error
        logs = np.log(total * self.effective_count).sum(axis=1)
        return (seen - mean) / np.sqrt(total) @ self.whitening, logs

    def log_likelihood(self, points: FloatArray, seen: FloatArray | None = None) -> FloatArray:
        """It falls steeply beyond the piece, and at values that no run had.

        `seen` may hold other data sets, (m, 1, k), each of which then gets a row.
        """
        basis = self.emulator.basis
        scores, logs = self.scores(points, self.seen if seen is None else seen)
        unseen = 1e3 * (self.encoded(points) - basis.centre) @ basis.unseen
        squares = (scores**2).sum(axis=-1) + (unseen**2).sum(axis=1)
        free = np.nan_to_num(self.free_logs, neginf=0)
        deviance = squares + np.maximum(logs, self.free_logs) - free
        return -deviance / 2 - barrier(self.piece.depth(points))

    def levelled(self, peak: FloatArray) -> "Synthetic":
        """Only a variance far above that at the `peak` counts, as at the wide end of a funnel.

        Smaller changes may be the emulator's own, and would pin down what the data do not.
        """
        return replace(self, free_logs=float(self.scores(peak[None], self.seen)[1][0]) + _FREE_LOGS)

    def slopes(self, point: FloatArray) -> FloatArray:
        """dz / dtheta, a row for each parameter; zero for a listed one."""
        steps = 1e-4 * np.linalg.inv(self.piece.whitening) * np.equal(self.levels, 0)
        found = self.scores(np.vstack([point, point + steps]), self.seen)[0]
        return self.piece.whitening @ (found[1:] - found[0]) / 1e-4

    def log_precision(self, point: FloatArray) -> float:
        """The mean over directions of log(the box's s.d. / the standard error at `point`)."""
        sizes = np.linalg.svd(UNIFORM_SD * self.slopes(point), compute_uv=False)
        return float(np.log1p(sizes**2).sum() / (2 * len(point)))

    def critical_square(self, point: FloatArray, alpha: float, column: int | None = None) -> float:
        """The deviance that the truth exceeds with probability `alpha`; never below chi-square's.

        It comes from resampling the residuals near `point`. For one `column`, only the direction
        of z that the other parameters cannot take counts: the efficient score. Its tail on the
        data's side gets alpha / 2, since in a region round the data that is always the longer one.
        """
        chance = self._chance_scores(point)
        if column is not None and chance.size:
            own, others = (slopes := self.slopes(point))[column], np.delete(slopes, column, axis=0)
            design = np.vstack([others.T, np.eye(len(others)) / UNIFORM_SD])
            way = own - others.T @ np.linalg.lstsq(design, np.pad(own, (0, len(others))))[0]
            way *= np.sign(self.scores(point[None], self.seen)[0] @ way)
            chance = np.maximum(chance @ way[:, None], 0) / (np.linalg.norm(way) + 1e-300)
        found = np.quantile((chance**2).sum(axis=1), 1 - alpha / (1 if column is None else 2))
        return max(float(found), float(chi2.isf(alpha, max(chance.shape[1], 1))))

    def neighbours(self, point: FloatArray, most: int = _NEIGHBOURS) -> np.ndarray:
        """The rows of the nearer half of the runs, the nearest first."""
        gaps = self.encoded(self.points) - self.encoded(point[None])
        gaps = gaps @ self.emulator.basis.whitening
        return np.argsort((gaps**2).sum(axis=1), kind="stable")[: _nearer_half(len(gaps), most)]

    def _chance_scores(self, point: FloatArray) -> FloatArray:
        rng, count = stream(0, "chance"), self.effective_count
        rows = self.neighbours(point, max(_NEIGHBOURS, 20 * round(count)))
        sampled = standard_sums(self.residuals[rows], count, _DRAWS, rng)
        _, variance, error = self.emulator(self.encoded(point[None]))
        share = 1 / (1 + count * (self.extrapolation + _ERROR_FACTOR * error / variance))
        normal = rng.standard_normal(sampled.shape)
        return (np.sqrt(share) * sampled + np.sqrt(1 - share) * normal) @ self.whitening


def barrier(depth: FloatArray) -> FloatArray:
    """Lets a set reach a little beyond its piece, which shows that the piece must grow."""
    return 250 * np.maximum(depth - 1.1, 0) ** 2


def _nearer_half(count: int, most: int) -> int:
    return min(most, max(count // 2, 100))


def _encoded(piece: Piece, levels: tuple[int, ...], points: FloatArray) -> FloatArray:
    """Standard coordinates for the numbers, and a column for each listed value."""
    if not any(levels):
        return piece.standard(points)
    is_listed = np.array(levels) > 0
    listed = encode(points[:, is_listed], tuple(filter(None, levels)))
    return np.hstack([piece.standard(points)[:, ~is_listed], listed])
