"""Named summaries of any time series, which need no training."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from featcal.core.checks import FloatArray
from featcal.features import summary_kernels as kernels
from featcal.features.parts import Part, verdict
from featcal.features.protocol import Shape, channels_and_length

_VERSION = 1  # raise it when any summary changes, so that no run resumes across the change
_VALUES_AT_ONCE = 2**15  # stays in the processor's cache
_ALL_PAIRS_UP_TO = 8
_PERCENTS = (1, 5, 25, 50, 75, 95, 99)


@dataclass(frozen=True)
class _Summary:
    name: str
    subject: str
    shortest: int  # the length of series from which it says something new
    high: str = "high"
    low: str = "low"


def _strength(name: str, subject: str, shortest: int) -> _Summary:
    return _Summary(name, subject, shortest, "strong", "weak")


_DESCRIBED = (
    _Summary("mean", "the mean", 1),
    _Summary("standard_deviation", "volatility (the standard deviation)", 2),
    _Summary("mean_absolute_deviation", "the mean absolute deviation", 3),
    _Summary("skewness", "skewness", 3),
    _Summary("kurtosis", "the weight of the tails (kurtosis)", 4),
    _Summary("zero_share", "the share of zeros", 2),
    _Summary("trend", "the rise from the first half to the second", 2),
    _Summary("volatility_trend", "the rise in volatility from the first half to the second", 4),
    *(
        _Summary(f"autocorrelation_{lag}", f"autocorrelation at lag {lag}", 2 * lag + 1)
        for lag in kernels.LAGS
    ),
    *(
        _strength(f"volatility_clustering_{lag}", f"volatility clustering at lag {lag}", 4 * lag)
        for lag in kernels.CLUSTERING_LAGS
    ),
    *(
        summary
        for scale in kernels.SCALES
        for summary in (
            _Summary(f"volatility_{scale}_steps", f"volatility over {scale} steps", 3 * scale),
            _strength(
                f"volatility_clustering_{scale}_steps",
                f"volatility clustering over {scale} steps",
                5 * scale,
            ),
        )
    ),
)
_PICKED = (
    _Summary("first", "the first value", 2),
    _Summary("last", "the last value", 2),
    _Summary("minimum", "the minimum", 2),
    *(
        _Summary(f"quantile_{percent:02}", f"the {percent}% quantile", 100 // tail + 1)
        for percent in _PERCENTS
        for tail in [min(percent, 100 - percent)]
    ),
    _Summary("maximum", "the maximum", 2),
)
# A price's returns are its changes, so the summaries that suit returns are taken of those too.
_OF_CHANGES = tuple(
    replace(
        summary,
        name=f"change_{summary.name}",
        subject=f"in the step-to-step changes, {summary.subject}",
        shortest=max(summary.shortest + 1, 3),
    )
    for summary in _DESCRIBED
)
_OF_SERIES = (*_DESCRIBED, *_PICKED, *_OF_CHANGES)
_OF_PAIRS = (
    _Summary("mean_gap", "the mean of the second less the first", 1),
    _Summary("correlation", "correlation", 3),
    _Summary("change_correlation", "the correlation of step-to-step changes", 4),
)


class Summaries(Part):
    """Each channel's summaries, then those of pairs of channels. Short series get fewer."""

    label = "summaries"

    def __init__(self, shape: Shape) -> None:
        self.channels, self.length = channels_and_length(shape)
        channels = range(self.channels)
        few = self.channels <= _ALL_PAIRS_UP_TO
        self._pairs = list(
            itertools.combinations(channels, 2) if few else itertools.pairwise(channels)
        )
        every = list(_OF_SERIES)
        if self.channels > 1:
            every = [_placed(each, f"channel {c}") for c in channels for each in _OF_SERIES]
            for first, second in self._pairs:
                every += [_placed(each, f"channels {first} and {second}") for each in _OF_PAIRS]
        self._kept = np.flatnonzero([summary.shortest <= self.length for summary in every])
        self._summaries = [every[index] for index in self._kept]
        # Order statistics, not interpolated: a quantile of whole numbers stays an atom.
        ranks = [-(-percent * self.length // 100) - 1 for percent in _PERCENTS]
        self._ranks = np.array([0, *ranks, self.length - 1])

    def __call__(self, outputs: FloatArray) -> FloatArray:
        runs = outputs.reshape(len(outputs), self.channels, self.length)
        features = np.empty((len(runs), len(self._kept)))
        step = max(1, _VALUES_AT_ONCE // (self.channels * self.length))
        for start in range(0, len(runs), step):
            features[start : start + step] = self._all(runs[start : start + step])[:, self._kept]
        return features

    def _all(self, runs: FloatArray) -> FloatArray:
        series = runs.reshape(-1, self.length)
        values = np.empty(series.shape)
        changes = np.zeros((len(series), max(self.length - 1, 1)))
        if self.length > 1:
            kernels.settle(series, values, changes)
        else:
            values[:] = series
        described = kernels.describe(values)
        picked = [values[:, [0, -1]], np.sort(values, axis=1)[:, self._ranks]]
        columns = [
            np.hstack([described, *picked, kernels.describe(changes)]).reshape(len(runs), -1)
        ]
        for pair in self._pairs:
            first, second = (slice(channel, None, self.channels) for channel in pair)
            columns.append(kernels.describe(values[second] - values[first])[:, :1])
            columns += [
                kernels.correlate(each[first].copy(), each[second].copy())[:, None]
                for each in (values, changes)
            ]
        return np.hstack(columns)

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(summary.name for summary in self._summaries)

    def explain(self, index: int, direction: int) -> str:
        summary = self._summaries[index]
        return verdict(summary.subject, direction, summary.high, summary.low)

    def fingerprint(self) -> str:
        return f"summaries {_VERSION}"


def _placed(summary: _Summary, place: str) -> _Summary:
    return replace(summary, name=f"{summary.name} ({place})", subject=f"{place}: {summary.subject}")
