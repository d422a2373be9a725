"""Maximum-likelihood estimates for many samples of one family."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np
from scipy import optimize, stats

from featcal.core.checks import FloatArray
from featcal.input_bias.family import Family

_FromMean = Callable[[FloatArray, Mapping[str, float]], FloatArray]

# (family, its one estimated parameter): the estimate from the mean of sample - loc.
_FROM_MEAN: dict[tuple[str, ...], _FromMean] = {
    ("expon", "scale"): lambda mean, fixed: mean,
    ("gamma", "scale"): lambda mean, fixed: mean / fixed["a"],
    ("erlang", "scale"): lambda mean, fixed: mean / fixed["a"],
    ("poisson", "mu"): lambda mean, fixed: mean,
    ("bernoulli", "p"): lambda mean, fixed: mean,
    ("binom", "p"): lambda mean, fixed: mean / fixed["n"],
    ("geom", "p"): lambda mean, fixed: 1 / mean,
    ("nbinom", "p"): lambda mean, fixed: fixed["n"] / (fixed["n"] + mean),
}
_NOT_LINEAR = ("geom", "nbinom")
# scipy solves these itself without a search, once loc is fixed where it has to be.
_SOLVED_BY_SCIPY = ("norm", "expon", "uniform", "laplace")
_SOLVED_WITH_FIXED_LOC = ("gamma", "lognorm", "weibull_min", "rayleigh", "invgauss", "pareto")


def is_linear(family: Family) -> bool:
    """Whether the estimate is linear in the sample, and so sound even from a single draw."""
    return _from_mean(family) is not None and family.name not in _NOT_LINEAR


def is_quick(family: Family) -> bool:
    """Whether a thousand fits take less time than starting worker processes."""
    solved = _SOLVED_BY_SCIPY + (_SOLVED_WITH_FIXED_LOC if "loc" in family.fixed else ())
    return _from_mean(family) is not None or family.name in solved


def estimate(family: Family, samples: FloatArray, start: FloatArray | None = None) -> FloatArray:
    """The estimated parameters of each row of `samples`; a row of NaN where there are none."""
    if from_mean := _from_mean(family):
        with np.errstate(divide="ignore"):
            values = from_mean(samples.mean(axis=1) - family.fixed["loc"], family.fixed)[:, None]
    else:
        values = np.array([_estimate_one(family, sample, start) for sample in samples])
    return np.where(family.allows(values)[:, None], values, np.nan)


def _from_mean(family: Family) -> _FromMean | None:
    return _FROM_MEAN.get((family.name, *family.free))


def _estimate_one(family: Family, sample: FloatArray, start: FloatArray | None) -> FloatArray:
    fit = _fit_discrete if family.is_discrete else _fit_continuous
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # searches pass through impossible parameters
        try:
            if len(family.free) == 1 or np.ptp(sample) > 0:
                return fit(family, sample, start)
        except (ValueError, RuntimeError, ArithmeticError):
            pass
    return np.full(len(family.free), np.nan)


def _fit_continuous(family: Family, sample: FloatArray, start: FloatArray | None) -> FloatArray:
    # scipy's searches have absolute tolerances, so they get data of unit size.
    origin = family.fixed.get("loc", np.median(sample))
    unit = family.fixed.get("scale") or np.abs(sample - origin).mean()
    offset = np.array([origin if name == "loc" else 0.0 for name in family.free])
    factor = np.array([unit if name in ("loc", "scale") else 1.0 for name in family.free])
    standard = (sample - origin) / unit
    if (family.name, *family.free) == ("weibull_min", "c", "scale"):
        return _fit_weibull(standard) * factor

    held = {f"f{name}": {"loc": 0, "scale": 1}.get(name, v) for name, v in family.fixed.items()}
    shapes, guess = [], {}
    if start is not None and not is_quick(family):
        guess = dict(zip(family.free, (start - offset) / factor, strict=True))
        shapes = [guess.pop(name, family.fixed.get(name)) for name in family.shapes]
    values = family.distribution.fit(standard, *shapes, **guess, **held)
    found = dict(zip(family.names, values, strict=True))
    return offset + factor * np.array([found[name] for name in family.free])


def _fit_weibull(sample: FloatArray) -> FloatArray:
    """The root of the profile likelihood's score: tens of times faster than scipy's search."""
    logs = np.log(sample / sample.max())

    def score(shape: float) -> float:
        powers = np.exp(shape * logs)
        return float(powers @ logs / powers.sum() - logs.mean() - 1 / shape)

    low = high = -1 / logs.mean()  # the score is negative here
    while score(high) < 0:
        low, high = high, 2 * high
    shape = optimize.brentq(score, low / 2, high)
    return np.array([shape, sample.max() * np.exp(shape * logs).mean() ** (1 / shape)])


def _fit_discrete(family: Family, sample: FloatArray, start: FloatArray | None) -> FloatArray:
    values, counts = np.unique(sample, return_counts=True)

    def cost(point: FloatArray) -> float:
        total = -counts @ family.log_density(values, point)
        return float(total) if np.isfinite(total) else np.inf

    if start is None:
        start = _search_widely(family, sample)
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 2000}
    found = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    if not found.success:
        raise RuntimeError("the likelihood has no maximum")
    return np.asarray(found.x)


def _search_widely(family: Family, sample: FloatArray) -> FloatArray:
    reach = 10 * (1 + np.abs(sample).max())
    bounds = {name: (value, value) for name, value in family.fixed.items()}
    for name in family.free:
        low, high = family.domains[name]
        bounds[name] = (max(low, -reach), min(high, reach))

    def search(*args: object, **options: object) -> optimize.OptimizeResult:
        return optimize.differential_evolution(*args, **options, rng=0, polish=False)

    found = stats.fit(family.distribution, sample, bounds, optimizer=search).params
    return np.array([getattr(found, name) for name in family.free])
