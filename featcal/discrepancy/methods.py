"""The six methods, on outputs that are already observed and simulated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betaincinv, stdtrit

from featcal.core.checks import FloatArray
from featcal.discrepancy.geometry import Geometry
from featcal.discrepancy.moments import MomentBasis, make_basis
from featcal.discrepancy.noise import variances_despite_ties
from featcal.discrepancy.region import regions_at, scatter
from featcal.discrepancy.regression import SMOOTHERS, Fit, Statistic
from featcal.discrepancy.sample_statistics import SampleStatistics
from featcal.discrepancy.sdp import MomentProblem
from featcal.discrepancy.settings import Settings

_NO_NOISE_LEVEL = (
    "too few observations to tell noise from discrepancy: observe a point twice, or more points"
)
_UNREACHABLE = (
    "the observed points say nothing about this one: they do not vary in its direction, "
    "or it is not positive on a log scale"
)


@dataclass(frozen=True)
class Intervals:
    """One method's answers. A point that is not "ok" has no numbers that could pass for one."""

    estimate: FloatArray
    lower: FloatArray
    upper: FloatArray
    status: np.ndarray
    reason: np.ndarray

    @classmethod
    def around(cls, estimates: FloatArray, half_widths: FloatArray) -> Self:
        status, reason = (np.full(len(estimates), text, dtype=object) for text in ("ok", ""))
        return cls(
            estimates.copy(), estimates - half_widths, estimates + half_widths, status, reason
        )

    def withhold(self, points: np.ndarray | int, status: str, reason: str) -> None:
        """Give no answer at these points; one already withheld keeps its first reason."""
        chosen = np.zeros(len(self.status), dtype=bool)
        chosen[points] = True
        chosen &= self.status == "ok"
        self.status[chosen], self.reason[chosen] = status, reason
        for values in (self.estimate, self.lower, self.upper):
            values[chosen] = np.nan

    def restrict(self, low: float, high: float) -> None:
        """Keep to the values that the quantity can take."""
        beyond = (self.upper < low - 1e-12) | (self.lower > high + 1e-12)
        self.withhold(beyond, "infeasible", "the interval lies wholly outside the possible values")
        for values in (self.estimate, self.lower, self.upper):
            np.clip(values, low, high, out=values)

    def times(self, unit: float) -> "Intervals":
        numbers = (self.estimate * unit, self.lower * unit, self.upper * unit)
        return Intervals(*numbers, self.status, self.reason)


class Methods:
    """`observed` and `simulated` hold each point's outputs; `failures` says why some have none."""

    def __init__(
        self,
        observed: Sequence[FloatArray],
        simulated: Sequence[FloatArray],
        failures: Mapping[int, str],
        geometry: Geometry,
        settings: Settings,
    ) -> None:
        self._observed, self._simulated, self._failures = observed, simulated, failures
        self._geometry, self._settings = geometry, settings
        self._fits: dict[bool, Fit | None] = {}
        self.bounded = False  # whether a moment problem has been solved
        scores = [settings.quantity.score(outputs) for outputs in (*observed, *simulated)]
        binary = settings.quantity.threshold is not None or _is_binary(scores)
        # Variances of outputs near 1e-200 or 1e200 would leave the range of a float.
        largest = max(np.abs(values).max(initial=0.0) for values in scores)
        self._unit = 1.0 if binary or not largest else 2.0 ** np.floor(np.log2(largest))
        scores = [values / self._unit for values in scores]
        model = SampleStatistics.of(scores[len(observed) :])
        self._score = Statistic.of(scores[: len(observed)], model, binary)
        self._limits = (0.0, 1.0) if binary else tuple(end / self._unit for end in settings.support)

    def run(self, method: str, advance: Callable[[int], None]) -> Intervals:
        scaled = method.startswith("scaled")
        if method == "data":
            intervals = self._data_only()
        elif method == "simulation":
            intervals = self._simulation_only()
        elif method.endswith("moments"):
            intervals = self._moment_bounds(scaled, advance)
        else:
            intervals = self._regression(scaled)
        finite = np.isfinite(intervals.lower) & np.isfinite(intervals.upper)
        intervals.withhold(~finite, "failed", "the interval is not finite")
        intervals.restrict(*self._limits)
        return intervals.times(self._unit)

    @property
    def binary(self) -> bool:
        """Whether the quantity is a probability."""
        return self._score.binary

    def means(self) -> tuple[FloatArray, FloatArray]:
        """Each point's observed and simulated mean of the quantity."""
        return self._score.observed.means * self._unit, self._score.simulated.means * self._unit

    def scale(self) -> float | None:
        """The scaled regression's factor on the simulator, if it ran and could tell one."""
        fit = self._fits.get(True)
        return None if fit is None else fit.scale

    def misfit(self, method: str) -> int | None:
        """An observed point that the method's regression does not explain."""
        pools = method not in ("data", "simulation")
        fit = self._fits.get(method.startswith("scaled")) if pools else None
        return None if fit is None else fit.misfit

    def _data_only(self) -> Intervals:
        score = self._score
        variances = variances_despite_ties(score.observed, score.simulated.variances, score.step)
        intervals = self._sample_mean(
            SampleStatistics(score.observed.counts, score.observed.means, variances)
        )
        intervals.withhold(score.observed.counts == 0, "no_data", "no observations at this point")
        if not score.binary or self._settings.smoother == "paper":
            lone = score.observed.counts == 1
            intervals.withhold(lone, "no_data", "one observation gives no interval")
        return intervals

    def _simulation_only(self) -> Intervals:
        intervals = self._sample_mean(self._score.simulated)
        for point, reason in self._failures.items():
            intervals.withhold(point, "failed", reason)
        return intervals

    def _sample_mean(self, sample: SampleStatistics) -> Intervals:
        """Student's interval, Clopper and Pearson's for a probability, or the paper's normal."""
        paper, tail = self._settings.smoother == "paper", self._settings.alpha / 2
        freedom = np.inf if paper else np.maximum(sample.counts - 1, 1)
        half_widths = -stdtrit(freedom, tail) * np.sqrt(sample.mean_variances)
        intervals = Intervals.around(sample.means, half_widths)
        if self._score.binary and not paper:
            hits = np.round(sample.means * sample.counts)
            misses = sample.counts - hits
            intervals.lower[:] = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, tail))
            intervals.upper[:] = np.where(misses == 0, 1.0, betaincinv(hits + 1, misses, 1 - tail))
        return intervals

    def _fit(self, statistic: Statistic, scaled: bool) -> Fit | None:
        if len(self._geometry.anchors) == 0:
            return None
        return SMOOTHERS[self._settings.smoother](statistic, self._geometry, scaled)

    def _regression(self, scaled: bool) -> Intervals:
        if scaled not in self._fits:
            self._fits[scaled] = self._fit(self._score, scaled)
        fit = self._fits[scaled]
        if fit is None:
            intervals = Intervals.around(*np.full((2, len(self._observed)), np.nan))
        else:
            multiples = -stdtrit(fit.degrees_of_freedom, self._settings.alpha / 2)
            intervals = Intervals.around(fit.estimates, multiples * fit.standard_errors)
        for point, reason in self._failures.items():
            intervals.withhold(point, "failed", reason)
        if len(self._geometry.anchors) == 0:
            intervals.withhold(
                intervals.status == "ok", "failed", "no observed point was simulated"
            )
        intervals.withhold(~self._geometry.reachable, "failed", _UNREACHABLE)
        if fit is None:
            intervals.withhold(self._geometry.reachable, "failed", _NO_NOISE_LEVEL)
        return intervals

    def _moment_bounds(self, scaled: bool, advance: Callable[[int], None]) -> Intervals:
        intervals = self._regression(scaled)
        points = np.flatnonzero(intervals.status == "ok")
        advance(len(intervals.status) - len(points))
        if len(points) == 0 or self.support[0] == self.support[1]:
            return intervals
        if len(self.basis) == 0:
            intervals.withhold(points, "failed", "no threshold lies inside the support")
            return intervals
        statistics, scatters = self._moment_statistics
        fits = [fit for statistic in statistics if (fit := self._fit(statistic, scaled))]
        regions = regions_at(points, fits, self._geometry.anchors, scatters, self._settings)
        self.bounded = True
        for point, region in zip(points.tolist(), regions, strict=True):
            bounds = self._problem.bounds(*region)
            if bounds.status == "ok":
                intervals.lower[point] = self.basis.from_objective(bounds.lower) / self._unit
                intervals.upper[point] = self.basis.from_objective(bounds.upper) / self._unit
            else:
                intervals.withhold(point, bounds.status, bounds.reason)
            advance(1)
        np.clip(intervals.estimate, intervals.lower, intervals.upper, out=intervals.estimate)
        return intervals

    @cached_property
    def support(self) -> tuple[float, float]:
        """The user's. An open end lies half a range beyond all outputs and predicted means.

        It stops at 0 if no output passes 0.
        """
        outputs = np.concatenate([*self._observed, *self._simulated])
        reach = [outputs.min(), outputs.max()]
        if self._settings.quantity.threshold is None:
            predicted = self._regression(scaled=False).times(self._unit)
            reach += [*predicted.lower, *predicted.upper]
        else:
            reach.append(self._settings.quantity.threshold)
        lowest, highest = np.nanmin(reach), np.nanmax(reach)
        margin = (highest - lowest) / 2
        low = max(lowest - margin, 0.0 if outputs.min() >= 0 else -np.inf)
        high = min(highest + margin, 0.0 if outputs.max() <= 0 and low < 0 else np.inf)
        given = self._settings.support
        return (
            given[0] if np.isfinite(given[0]) else float(low),
            given[1] if np.isfinite(given[1]) else float(high),
        )

    @cached_property
    def basis(self) -> MomentBasis:
        simulated = np.concatenate([self._simulated[point] for point in self._geometry.anchors])
        return make_basis(self._settings.moments, self._settings.quantity, self.support, simulated)

    @cached_property
    def _problem(self) -> MomentProblem:
        return MomentProblem(self.basis.pieces())

    @cached_property
    def _moment_statistics(self) -> tuple[list[Statistic], tuple[FloatArray, FloatArray]]:
        """Each moment's statistics, then each point's observed and simulated `scatter`."""
        observed = [self.basis.evaluate(outputs) for outputs in self._observed]
        simulated, scatters = [], []
        for outputs in self._simulated:  # one point at a time, since these can be many
            moments = self.basis.evaluate(outputs)
            simulated.append(SampleStatistics.of(list(moments)))
            scatters.append(scatter(moments))
        statistics = [
            Statistic.of(
                [moments[index] for moments in observed],
                SampleStatistics.across(simulated, index),
                binary=index >= self.basis.powers,
            )
            for index in range(len(self.basis))
        ]
        return statistics, (np.array(list(map(scatter, observed))), np.array(scatters))


def _is_binary(samples: Sequence[FloatArray]) -> bool:
    zeros = sum(np.count_nonzero(values == 0) for values in samples)
    ones = sum(np.count_nonzero(values == 1) for values in samples)
    return bool(zeros and ones and zeros + ones == sum(map(len, samples)))
