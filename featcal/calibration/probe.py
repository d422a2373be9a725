"""A few trial runs before any long work: do the shapes agree, and is the seed used?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from featcal.core.errors import InputError
from featcal.core.streams import key_of, stream
from featcal.execution import Executor, Failure
from featcal.simulators.builtin import with_defaults
from featcal.simulators.protocol import Params, Shape, Simulator, WrongShapeError
from featcal.simulators.recorded import RecordedRuns
from featcal.simulators.streaming import run_batches

_CANDIDATES_TRIED = 5
_RUNS = 2
# Enough that even a coin's outcomes do not repeat by chance.
_CONFIRMING_RUNS = 64

IGNORED_SEED = (
    "The simulator ignores its seed: it returned the same runs for different seeds. Draw every "
    "random number from the `rng` (or seed) that it is given. Each candidate's runs were taken "
    "from a single call; the guarantee holds only if they are independent of each other and of "
    "the observed runs."
)
OWN_RANDOMNESS = (
    "The simulator does not draw from the `rng` that it is given, so the verdicts cannot be "
    "repeated. They are valid if its runs are independent."
)
EQUAL_RUNS = (
    "The simulator returned the same run every time, for every candidate. If it is meant to be "
    "random, it ignores its seed and the verdicts are wrong: draw every random number from the "
    "`rng` (or seed) that it is given."
)


@dataclass(frozen=True)
class Probe:
    ignores_seed: bool = False
    runs: int = 0
    has_own_randomness: bool = False


def check_parameter_names(simulator: Simulator, names: Sequence[str]) -> None:
    """Where the simulator can tell, a misspelt name stops the job and not each candidate."""
    if hasattr(simulator, "check_parameters"):
        simulator.check_parameters(names)
    elif type(simulator).__module__.startswith("featcal.") and hasattr(simulator, "defaults"):
        with_defaults(simulator.defaults, dict.fromkeys(names))


def probe(
    simulator: Simulator, candidates: Sequence[Params], shape: Shape, seed: int, pool: Executor
) -> Probe:
    """Tries candidates until one works. Those that fail are reported when their turn comes."""
    spread = candidates[:: max(1, len(candidates) // 1000)]
    mismatch, runs = None, 0
    for params in sorted(spread, key=key_of)[:_CANDIDATES_TRIED]:
        [(_, found)] = pool.map(partial(_try, simulator, shape, seed), [params])
        if isinstance(found, Probe):
            return replace(found, runs=runs + found.runs)
        runs += 2 * _RUNS
        if not isinstance(found, Failure):
            mismatch = found
    if mismatch is not None:
        raise InputError(f"The simulator's output does not match the data: {mismatch}.")
    return Probe(runs=runs)


def _try(simulator: Simulator, shape: Shape, seed: int, params: Params) -> Probe | str:
    streams_used = []

    def draw(n: int, attempt: int) -> np.ndarray:
        rng = stream(seed, "probe", n, attempt)
        before = _position(rng)
        runs = next(run_batches(simulator, params, n, rng, shape, n)).copy()
        streams_used.append(_position(rng) != before)
        return runs

    try:
        first = draw(_RUNS, 0)
    except WrongShapeError as error:
        return str(error)
    if isinstance(simulator, RecordedRuns):
        return Probe()
    if not np.array_equal(first, draw(_RUNS, 1)):
        return Probe(runs=2 * _RUNS, has_own_randomness=not any(streams_used))
    first = draw(_CONFIRMING_RUNS, 0)
    # Runs that are all alike may be right for this candidate; the whole table tells.
    repeats = not (first == first[0]).all() and np.array_equal(first, draw(_CONFIRMING_RUNS, 1))
    return Probe(repeats, 2 * (_RUNS + _CONFIRMING_RUNS))


def _position(rng: np.random.Generator) -> tuple[object, ...]:
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
