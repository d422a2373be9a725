"""From a run's many inputs to about one summary for each parameter.

A summary is a regression's prediction of a parameter, s(x) = E[theta | x] (Fearnhead and Prangle,
2012, "Constructing summary statistics for approximate Bayesian computation"). Several ridge
regressions are stacked by their leave-one-out errors (Breiman, 1996, "Stacked regressions"). A
training run's own summaries are those that left it out, so they vary as a new run's would.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from featcal.core.checks import FloatArray
from featcal.features.input_scaling import InputScaling, principal_axes

Terms = Callable[[FloatArray], FloatArray]

# For each run. They go down to rounding, for data with little noise.
_PENALTIES = 10.0 ** np.arange(-12, 1.1, 0.75)
FAR_SQUARE = 100.0  # ten standard deviations
_CHANCE = 50.0  # a term is shrunk unless its R^2 with the parameters is so many times chance's
_LEAST_SKILL = 4.0  # R^2 times the number of runs, below which a prediction is noise
_LEAST_INFORMATION = 0.1  # R^2 times the observed runs, below which it could rule nothing out
_LEAST_GAIN = 0.05  # in R^2 over what the other summaries say, for a function to get its own
_MOST_LEARNED = 8000  # runs: more would take seconds, and gain under a percent
_OUTLYING = 0.1  # the share of the observed runs, on either side, that may be outliers
_RUNS_JUDGED = 1500  # enough to choose a penalty
# Widths that keep a regression on thousands of runs under a second.
_MOST_LINEAR, _MOST_SCALED, _COMPONENTS, _KERNEL_AXES, _MOST_KNOTS = 512, 128, 32, 8, 80


class Columns(NamedTuple):
    """The inputs begin with so many raw `values`, and end with so many codes of `conditions`.

    If they `are_scores`, they are summaries as they stand.
    """

    values: int = 0
    conditions: int = 0
    are_scores: bool = False


class _Ridge:
    """Ridge regressions on one set of terms, for any targets and every penalty.

    `excess` is how far the leverage of the observed runs' mean exceeds every training run's, for
    each penalty. `remoteness` is the most that their median's does: one run of many may well break
    a relation between terms that every training run kept.
    """

    def __init__(
        self, terms: Terms, rows: FloatArray, targets: FloatArray, observed: FloatArray
    ) -> None:
        self._terms, self._centre, first = terms, rows.mean(axis=0), rows[0]
        gram = (rows := rows - self._centre).T @ rows
        spread = _unless_rounding(np.sqrt(gram.diagonal() / len(rows)), first)
        scales = _relevance(rows, targets, spread) / spread
        gram[scales == 0] = gram[:, scales == 0] = 0  # its squares may have overflowed
        eigenvalues, axes = np.linalg.eigh(gram * scales * scales[:, None])
        self._turn = axes * scales[:, None]
        self._rows = rows @ self._turn
        shrinkage = 1 / (np.maximum(eigenvalues, 0)[:, None] + _PENALTIES * len(rows))
        # The targets' known mean of 0 is not estimated, or leaving a run out would move it.
        leverage = self._rows**2 @ shrinkage
        # A fit that passes through its runs leaves only rounding to judge it by.
        is_sound = (leverage.max(axis=0) < 1 - 1e-5) & (leverage.mean(axis=0) < 0.75)
        is_sound[-1] = True
        self._shrinkage, self._leverage = shrinkage[:, is_sound], leverage[:, is_sound]
        most = self._leverage.max(axis=0)
        own = (terms(observed) - self._centre) @ self._turn
        centres = np.array([own.mean(axis=0), np.median(own, axis=0)])
        self.excess, usual = np.maximum(centres**2 @ self._shrinkage - most / (1 - most), 0)
        self.remoteness = float(usual.max())

    def fit(self, target: FloatArray) -> tuple[FloatArray, int]:
        """The leave-one-out predictions under the penalty that suits the data, and its place."""
        slopes, some = self._shrinkage * (target @ self._rows)[:, None], slice(_RUNS_JUDGED)
        errors = (target[some, None] - self._rows[some] @ slopes) / (1 - self._leverage[some])
        best = int(((errors**2).sum(axis=0) * (1 + self.excess)).argmin())
        return target - (target - self._rows @ slopes[:, best]) / (
            1 - self._leverage[:, best]
        ), best

    def predict(self, inputs: FloatArray, targets: FloatArray, penalties: np.ndarray) -> FloatArray:
        slopes = self._turn @ (self._shrinkage[:, penalties] * (targets.T @ self._rows).T)
        return (self._terms(inputs) - self._centre) @ slopes


@dataclass(frozen=True)
class Summaries:
    """`simulated` are those of the training runs. With no regressions, they are the inputs.

    Inputs are first kept within any `limits`.
    """

    simulated: FloatArray
    _ridges: list[_Ridge]
    _targets: FloatArray
    _penalties: np.ndarray
    _weights: FloatArray
    _limits: tuple[FloatArray, FloatArray] | None = None

    def __call__(self, inputs: FloatArray) -> FloatArray:
        if not self._ridges:
            return inputs[:, : self.simulated.shape[1]]
        inputs = np.clip(inputs, *self._limits) if self._limits else inputs
        found = np.zeros((len(inputs), self._targets.shape[1]))
        for ridge, places, weights in zip(
            self._ridges, self._penalties, self._weights, strict=True
        ):
            if weights.any():
                found += weights * ridge.predict(inputs, self._targets, places)
        return found

    @property
    def extrapolation(self) -> float:
        """The variance, in residual variances, that the data get for lying outside the runs.

        Far outside, no penalty can be trusted to bring them back to the nearest runs.
        """
        if (most := max((ridge.remoteness for ridge in self._ridges), default=0)) > FAR_SQUARE:
            return most
        pairs = zip(self._ridges, self._penalties, strict=True)
        excess = np.reshape([ridge.excess[places] for ridge, places in pairs], self._weights.shape)
        return float((self._weights**2 * excess).sum(axis=0).max(initial=0))


def summarise(
    inputs: FloatArray,
    targets: FloatArray,
    observed: FloatArray,
    columns: Columns,
    measured: FloatArray,
    wider: Summaries | None = None,
) -> Summaries:
    """`targets` are the runs' parameters, whitened. Runs are in a random order.

    `measured` are functions of the parameters that the data are known to tell, such as the distance
    from a bent ridge. `wider` are these runs' summaries from a fit to more runs.
    """
    count, width = targets.shape
    if columns.are_scores:
        return Summaries(inputs, [], *np.empty((3, 0, 0)))
    if count > _MOST_LEARNED:
        some = slice(_MOST_LEARNED)
        wider = wider and replace(wider, simulated=wider.simulated[some])
        centred = targets[some] - targets[some].mean(axis=0)
        found = summarise(inputs[some], centred, observed, columns, measured[some], wider)
        rest = [found(inputs[start:][some]) for start in range(some.stop, count, some.stop)]
        return replace(found, simulated=np.vstack([found.simulated, *rest]))
    limits = _limits(inputs, observed)
    observed = np.clip(observed, *limits) if limits else observed
    # A prediction at the centre may mean "here" or "anywhere", and one of a square tells which.
    first, second = pairs(width, 2 * width + 5)
    others = np.hstack([targets[:, first] * targets[:, second], measured[:, : 2 * width]])
    wanted = np.hstack([targets, (others - others.mean(axis=0)) / _spread(others)])
    relevant = np.delete(wanted, width + np.arange(len(first)), axis=1)
    sets = _term_sets(inputs, relevant, width, columns) if width else []
    ridges = [_Ridge(terms, terms(inputs), relevant, observed) for terms in sets]
    if wider and ridges and wider.simulated.size:
        ridges.append(_Ridge(wider, wider.simulated, relevant, observed))
    errors = wanted - (predicted := _stack(ridges, wanted)[0])
    least_skill = max(_LEAST_SKILL / count, _LEAST_INFORMATION / len(observed))
    linear = predicted[:, :width] * ((errors[:, :width] ** 2).mean(axis=0) < 1 - least_skill)
    known = linear[:, first] * linear[:, second]
    known, extra = np.column_stack([np.ones(count), linear, known]), []
    for _ in range(width):
        left = wanted - known @ np.linalg.lstsq(known, wanted)[0]
        gains = ((left**2).mean(axis=0) - (errors**2).mean(axis=0))[width:]
        if gains.max() < _LEAST_GAIN:
            break
        extra.append(width + int(gains.argmax()))
        known = np.column_stack([known, predicted[:, extra[-1]]])
    # Again along the errors' own axes, since each direction needs a penalty of its own.
    turn = whitening(wanted := wanted[:, [*range(width), *extra]])
    errors = errors[:, [*range(width), *extra]] @ turn
    wanted = wanted @ turn @ np.linalg.eigh(errors.T @ errors)[1]
    predicted, penalties, weights = _stack(ridges, wanted)
    kept = ((wanted - predicted) ** 2).mean(axis=0) < 1 - least_skill
    return Summaries(
        predicted[:, kept], ridges, wanted[:, kept], penalties[:, kept], weights[:, kept], limits
    )


def _limits(inputs: FloatArray, observed: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """A little beyond the runs and the bulk of the data. Further out a regression may say anything,
    and one outlier would then decide the fit."""
    if not (spared := int(_OUTLYING * len(observed))):
        return None
    both = np.vstack([inputs, np.sort(observed, axis=0)[spared:-spared]])
    margin = _OUTLYING * np.ptp(both, axis=0)
    return both.min(axis=0) - margin, both.max(axis=0) + margin


def whitening(centred: FloatArray) -> FloatArray:
    """Of the directions that vary."""
    _, sizes, axes = np.linalg.svd(centred / np.sqrt(len(centred)), full_matrices=False)
    varies = sizes > 1e-9 * sizes.max(initial=1e-3)
    return axes[varies].T / sizes[varies]


def standardised(values: FloatArray) -> FloatArray:
    """Uncorrelated columns of unit variance, for the directions that vary."""
    centred = values - values.mean(axis=0)
    centred = centred / (np.abs(centred).max(axis=0, initial=0) + 1e-300)
    return centred @ whitening(centred)


def pairs(width: int, most: int) -> tuple[np.ndarray, ...]:
    """The factors of every product of two columns; or only of squares, if those are over `most`."""
    every = np.triu_indices(width)
    return every if len(every[0]) <= most else (np.arange(width),) * 2


def _stack(ridges: list[_Ridge], targets: FloatArray) -> tuple[FloatArray, np.ndarray, FloatArray]:
    """Leave-one-out predictions; and each regression's penalty and weight, for each target."""
    predicted = np.zeros_like(targets)
    penalties, weights = np.zeros((2, len(ridges), targets.shape[1]))
    for column, target in enumerate(targets.T):
        found, penalties[:, column] = zip(*(ridge.fit(target) for ridge in ridges), strict=True)
        # Weights that sum to one, by a heavy last row: a free scale would fit the noise.
        excess = [
            ridge.excess[int(place)]
            for ridge, place in zip(ridges, penalties[:, column], strict=True)
        ]
        errors = (np.transpose(found) - target[:, None]) * np.sqrt(1 + np.array(excess))
        errors /= np.linalg.norm(errors, axis=0).min() + 1e-300
        system = np.vstack([np.linalg.qr(errors, mode="r"), np.full(len(ridges), 1e3)])
        own = nnls(system, np.append(np.zeros(len(system) - 1), 1e3), maxiter=100)[0]
        weights[:, column] = own / own.sum()
        predicted[:, column] = weights[:, column] @ found
    return predicted, penalties.astype(int), weights


def _term_sets(
    inputs: FloatArray, targets: FloatArray, n_parameters: int, columns: Columns
) -> list[Terms]:
    """Linear terms, which are exact near a point; robust ones; and those with a kernel's."""
    count, n_values = len(inputs), columns.values
    values = _components(inputs[:, :n_values], _MOST_LINEAR)
    few_values = _components(inputs[:, :n_values], _COMPONENTS)
    noise = _noise_levels(inputs[:, :n_values], n_parameters)
    features = inputs[:, n_values:]
    ranks = _relevance(features - features.mean(axis=0), targets, _spread(features))
    ranks[len(ranks) - columns.conditions :] = np.inf  # they change how the others are read
    others = n_values + np.sort(np.argsort(-ranks, kind="stable")[:_MOST_SCALED])

    def compact(rows: FloatArray) -> FloatArray:
        own = rows[:, :n_values]
        return np.hstack(
            [
                few_values(own),
                rows[:, others[: len(others) - columns.conditions]],
                noise(own),
                rows[:, rows.shape[1] - columns.conditions :],
            ]
        )

    scaling = InputScaling.fit(compacted := compact(inputs), np.arange(count))
    least = np.maximum(compacted.min(axis=0), 0)

    def linear(rows: FloatArray) -> FloatArray:
        logs = np.log(np.maximum(compact(rows)[:, least > 0], least[least > 0] / 2))
        return np.hstack(
            [values(rows[:, :n_values]), rows[:, others], noise(rows[:, :n_values]), logs]
        )

    def robust(rows: FloatArray) -> FloatArray:
        return scaling(compact(rows))

    width = compacted.shape[1]
    kernel = _kernel_terms(scaling(compacted)[:, :width], targets, columns.conditions)

    def curved(rows: FloatArray) -> FloatArray:
        scaled = scaling(rows := compact(rows))
        return np.hstack([rows, scaled, kernel(scaled[:, :width])])

    if not n_values or len(others) == columns.conditions:
        return [linear, robust, curved]
    # Either the values or their summaries are often mere noise, so each is also tried alone.
    summaries = np.tile(np.arange(width) >= few_values(inputs[:1, :n_values]).shape[1], 2)
    return [linear, curved, lambda x: values(x[:, :n_values]), lambda x: robust(x)[:, summaries]]


def _components(values: FloatArray, most: int) -> Terms:
    """The values themselves; or if they are over `most`, their first principal components."""
    if values.shape[1] <= most:
        return lambda rows: rows
    spread = _spread(values)
    axes = principal_axes(values / spread)[1][:, : min(most, 2 * _COMPONENTS)] / spread[:, None]
    return lambda rows: rows @ axes


def _noise_levels(values: FloatArray, width: int) -> Terms:
    """The log of what the first few principal components leave of a run, which shows its noise.

    A curve with `width` parameters takes about that many components, and more where it bends.
    """
    if not values.size:
        return lambda rows: rows
    centre, spread = np.median(values, axis=0), _spread(values)
    axes = principal_axes((values - centre) / spread)[1]
    counts = [count for count in (0, width, 2 * width, 4 * width) if count < axes.shape[1]]

    def terms(rows: FloatArray) -> FloatArray:
        rows = (rows - centre) / spread
        left = [rows - rows @ axes[:, :count] @ axes[:, :count].T for count in counts]
        return np.log(np.transpose([(each**2).sum(axis=1) for each in left]) + 1e-20)

    return terms


def _kernel_terms(scores: FloatArray, targets: FloatArray, n_conditions: int) -> Terms:
    """Radial basis functions at two scales, along the main axes of the relevant normal scores."""
    width, axes = scores.shape[1], np.eye(scores.shape[1])
    if width > _KERNEL_AXES:
        weights = _relevance(scores, targets, _spread(scores))
        axes = principal_axes(scores * weights)[1][:, :_KERNEL_AXES] * weights[:, None]
        axes /= np.sqrt((scores @ axes).var(axis=0).mean()) + 1e-12
        axes = np.hstack([axes, np.eye(width)[:, width - n_conditions :]])
    knots = scores[: min(len(scores) // 4, _MOST_KNOTS)] @ axes

    def terms(rows: FloatArray) -> FloatArray:
        wide = np.exp(cdist(rows @ axes, knots, "sqeuclidean") / (-4 * axes.shape[1]))
        return np.hstack([wide, np.square(np.square(np.square(wide)))])

    return terms


def _relevance(centred: FloatArray, targets: FloatArray, spread: FloatArray) -> FloatArray:
    """Near 1 for a column that follows some parameter by itself, and small for the others."""
    explained = ((targets.T @ centred / len(targets) / spread) ** 2).sum(axis=0)
    return np.sqrt(explained / (explained + _CHANCE * targets.shape[1] / len(targets)) + 1e-4)


def _spread(rows: FloatArray) -> FloatArray:
    return _unless_rounding(rows.std(axis=0), rows[0])


def _unless_rounding(spread: FloatArray, sizes: FloatArray) -> FloatArray:
    """Infinite for a column that varies only by rounding, which then counts for nothing."""
    return np.where(spread > 1e-13 * np.abs(sizes) + 1e-150, spread, np.inf)
