"""What input-bias correction does to the bias and MSE of M/M/1/K, against the true mean.

The bias is a small part of the output's spread, so plain repeats would need tens of thousands.
Here the bias and MSE before correction are exact integrals (the estimated load is the true one
times an F variate), and only the correction's effect is simulated, on data sets stratified by
their estimated load, two to a stratum.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

from featcal.core.checks import FloatArray
from featcal.core.errors import FeatcalWarning
from featcal.core.quantity import Quantity
from featcal.core.streams import stream
from featcal.execution import make_executor
from featcal.input_bias import Input, InputBiasResult, debias
from featcal.input_bias.bootstrap import Bootstrap
from featcal.input_bias.correction import Correction, Settings, correct
from featcal.input_bias.models import fit_inputs
from featcal.input_bias.response import Experiment, Response
from featcal.simulators.finite_queue import MM1KQueue, mean_in_system

CAPACITY = 100
QUEUE = MM1KQueue(exact=True)
CASES = ((0.6, 500), (0.6, 1000), (0.8, 500), (0.9, 100), (0.9, 500), (0.9, 1000))
REQUIRED_FALL = 0.65  # at rho = 0.6 and 0.9, with m = 500 and 1000


class Formula(Response):
    """The formula at all points in one call. `check_shortcut` holds it to what `debias` does."""

    def runs(self, points: FloatArray, purpose: str, *, paired: bool = False) -> FloatArray:
        return mean_in_system(points[:, :1], points[:, 1:], CAPACITY)


class Measured(NamedTuple):
    bias: float
    bias_after: float
    bias_error: float
    mse: float
    mse_after: float
    mse_error: float
    statuses: list[str]
    feasible: int


def as_inputs(gaps: FloatArray, services: FloatArray) -> dict[str, Input]:
    return {
        "arrivals": Input(gaps, "expon", {"rate": "arrival_rate"}),
        "services": Input(services, "expon", {"rate": "service_rate"}),
    }


def data_set(load: float, size: int, level: float, rng: np.random.Generator) -> dict[str, Input]:
    """Exponential samples whose estimated load is at quantile `level` of its distribution.

    The services' share of the two totals is Beta(m, m) and independent of all else, so setting
    it by a uniform `level` leaves the data's distribution as it was.
    """
    draws = rng.standard_exponential((2, size))
    share = stats.beta.ppf(level, size, size)
    draws *= draws.sum() * np.array([[1 - share], [share]]) / draws.sum(axis=1, keepdims=True)
    return as_inputs(draws[0] / load, draws[1])


def correct_quickly(inputs: dict[str, Input], seed: int, settings: Settings) -> Correction:
    experiment = Experiment(QUEUE, ["arrival_rate", "service_rate"], {}, Quantity(), 1, seed)
    response = Formula(experiment, make_executor(workers=1))
    return correct(Bootstrap(fit_inputs(inputs), seed), response, settings)


def run_debias(inputs: dict[str, Input], seed: int, n_bootstrap: int) -> InputBiasResult:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FeatcalWarning)
        return debias(QUEUE, inputs, n_bootstrap=n_bootstrap, seed=seed, workers=1, progress=False)


def check_shortcut(inputs: dict[str, Input], seed: int, correction: Correction) -> None:
    result = run_debias(inputs, seed, len(correction.resampled))
    np.testing.assert_allclose(result.table["recalibrated"], correction.recalibrated, rtol=1e-9)


def exact_moment(load: float, size: int, power: int) -> float:
    ratio = stats.f(2 * size, 2 * size)
    grid = np.linspace(ratio.ppf(1e-12), ratio.isf(1e-12), 4001)
    errors = mean_in_system(load * grid, 1, CAPACITY) - mean_in_system(load, 1, CAPACITY)
    return float(integrate.simpson(errors**power * ratio.pdf(grid), x=grid))


def stratified(values: FloatArray) -> tuple[float, float]:
    pairs = values.reshape(-1, 2)
    return float(values.mean()), float(np.linalg.norm(pairs[:, 0] - pairs[:, 1]) / len(values))


def measure(load: float, size: int, strata: int, settings: Settings, seed: int) -> Measured:
    rng = stream(seed, "truth", load, size)
    truth = mean_in_system(load, 1, CAPACITY)
    errors, statuses, feasible = np.empty((2 * strata, 2)), [], 0
    for repeat in range(2 * strata):
        inputs = data_set(load, size, (repeat // 2 + rng.random()) / strata, rng)
        own_seed = int(rng.integers(2**32))
        correction = correct_quickly(inputs, own_seed, settings)
        if repeat == strata:
            check_shortcut(inputs, own_seed, correction)
        rates = np.array([correction.fitted, correction.recalibrated])
        errors[repeat] = mean_in_system(rates[:, 0], rates[:, 1], CAPACITY) - truth
        statuses.append(correction.outcome.status)
        feasible += bool(np.all(np.isfinite(rates) & (rates > 0)))
    bias, mse = exact_moment(load, size, 1), exact_moment(load, size, 2)
    shift, shift_error = stratified(errors[:, 1] - errors[:, 0])
    gain, gain_error = stratified(errors[:, 1] ** 2 - errors[:, 0] ** 2)
    return Measured(
        bias, bias + shift, shift_error, mse, mse + gain, gain_error, statuses, feasible
    )


def reported_mse(load: float, size: int, repeats: int, n_bootstrap: int, seed: int) -> str:
    """What `debias` itself reports, for data whose estimates happen to be the true rates."""
    reports = []
    for repeat in range(repeats):
        draws = stream(seed, "typical", load, size, repeat).standard_exponential((2, size))
        draws /= draws.mean(axis=1, keepdims=True)
        result = run_debias(as_inputs(draws[0] / load, draws[1]), repeat, n_bootstrap)
        reports.append(result.accuracy["mse"].to_numpy())
    known = [report for report in reports if np.isfinite(report).all()]
    if not known:
        return "unknown"
    before, after = np.mean(known, axis=0)
    note = f" ({repeats - len(known)} unknown)" if len(known) < repeats else ""
    return f"{before:.4g} to {after:.4g}{note}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--repeats", type=int, default=1000)
    parser.add_argument("--n-bootstrap", type=int, default=Settings.n_bootstrap)
    parser.add_argument("--reports", type=int, default=20, help="repeats of the reported MSE")
    parser.add_argument("--case", type=float, nargs=2, action="append", metavar=("RHO", "M"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.quick:
        options.repeats, options.n_bootstrap, options.reports = 4, 50, 1
    strata, settings = options.repeats // 2, Settings(n_bootstrap=options.n_bootstrap)

    print(f"{2 * strata:,} data sets a row, {options.n_bootstrap:,} resamples each.\n")
    columns = ["rho", "m", "bias before", "bias after", "fall", "MSE before", "MSE after"]
    columns += ["reported MSE", "corrected", "unreachable", "finite and feasible"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    met = True
    for load, size in [(load, int(size)) for load, size in options.case or CASES]:
        found = measure(load, size, strata, settings, options.seed)
        fall = 1 - abs(found.bias_after) / found.bias
        must_fall = load in (0.6, 0.9) and size in (500, 1000)
        met &= found.feasible == 2 * strata and (fall >= REQUIRED_FALL or not must_fall)
        cells = [
            f"{load} | {size} | {found.bias:.3g}",
            f"{found.bias_after:.3g} ± {found.bias_error:.1g}",
            f"{fall:.0%} ± {100 * found.bias_error / found.bias:.1f}",
            f"{found.mse:.4g} | {found.mse_after:.4g} ± {found.mse_error:.2g}",
            reported_mse(load, size, options.reports, options.n_bootstrap, options.seed),
            *(f"{found.statuses.count(s) / 2 / strata:.0%}" for s in ("corrected", "unreachable")),
            f"{found.feasible:,} of {2 * strata:,}",
        ]
        print("| " + " | ".join(cells) + " |", flush=True)
    print(f"\nAlways feasible, and a fall of {REQUIRED_FALL:.0%} or more where required: {met}.")


if __name__ == "__main__":
    main()
