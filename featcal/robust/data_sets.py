"""Data sets, each with its own model and extractor, made ready for testing."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from featcal.calibration.candidates import Candidates
from featcal.calibration.observations import SimulatedTruth, gather
from featcal.calibration.training import training_source
from featcal.core.cores import limit_cores
from featcal.core.errors import InputError
from featcal.core.storage import PathLike
from featcal.core.streams import key_of
from featcal.execution import Executor, Failure
from featcal.features import resolve_extractor
from featcal.robust.baseline import Baseline
from featcal.robust.model import InputFunction
from featcal.robust.trial import Source
from featcal.simulators.protocol import Params, Shape, WrongShapeError
from featcal.simulators.streaming import batch_size

_CANDIDATES_TRIED = 5
_RUNS_TRIED = 3


@dataclass(frozen=True)
class DataSet:
    """Further observed runs that depend on the same inputs and parameters.

    `model`, `observed` and `extractor` are as in `calibrate_robust`. With a `design`, the model is
    called as `model(inputs, params, design)`. `name` goes before the names of its features.
    """

    model: Any
    observed: Any
    _: KW_ONLY
    extractor: Any = None
    design: Mapping[str, Any] | None = None
    name: str | None = None


@dataclass(frozen=True)
class _UnderBaseline:
    """The model as an ordinary simulator, on which an extractor can be trained."""

    model: InputFunction
    baseline: Baseline
    shape: Shape

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> np.ndarray:
        inputs = self.baseline.inputs_at(rng.random((n, len(self.baseline.box.names))))
        return self.model.runs(inputs, params, rng, self.shape)

    def fingerprint(self) -> str:
        """Leaves out the baseline's size and seed, which have no bearing on training."""
        from featcal.core.fingerprint import fingerprint

        return fingerprint([self.model, self.baseline.box.to_json()])


def all_data_sets(first: DataSet, joined: Any) -> list[DataSet]:
    others = [joined] if isinstance(joined, DataSet) else joined
    if not isinstance(others, Sequence) or not all(isinstance(item, DataSet) for item in others):
        raise InputError("joined must be a list of featcal.robust.DataSet.")
    return [first, *others]


def read_runs(data_set: DataSet, pool: Executor) -> tuple[np.ndarray, list[str]]:
    if isinstance(data_set.observed, SimulatedTruth):
        raise InputError("The inputs' distribution is unknown, so a truth cannot be simulated.")
    observations = gather(data_set.observed, data_set.model, 0, pool)
    return observations.runs, observations.warnings


def check_shape(
    model: InputFunction, shape: Shape, baseline: Baseline, candidates: Candidates, pool: Executor
) -> None:
    """A few runs before any long work. Other failures are reported when their turn comes."""

    def mismatch_at(params: Params) -> str:
        try:
            _UnderBaseline(model, baseline, shape)(params, _RUNS_TRIED, baseline.noise(params))
        except WrongShapeError as error:
            return str(error)
        return ""

    mismatch = ""
    for params in sorted(candidates.records[:1000], key=key_of)[:_CANDIDATES_TRIED]:
        [(_, found)] = pool.map(mismatch_at, [params])
        if found == "":
            return
        mismatch = mismatch if isinstance(found, Failure) else found
    if mismatch:
        raise InputError(
            f"The output of {model.label} does not match the data: {mismatch}. If it takes one "
            "value of each input and makes one run, set vectorized to false."
        )


def make_source(
    data_set: DataSet,
    model: InputFunction,
    runs: np.ndarray,
    prefix: str,
    baseline: Baseline,
    candidates: Candidates,
    pool: Executor,
    models_dir: PathLike | None,
    progress: bool,
) -> Source:
    shape = tuple(runs.shape[1:])
    simulator = _UnderBaseline(model, baseline, shape)
    extractor = resolve_extractor(
        data_set.extractor,
        shape=shape,
        training=training_source(simulator, candidates, shape=shape, pool=pool, progress=progress),
        models_dir=models_dir,
        progress=progress,
    )
    size = batch_size(shape)
    with limit_cores(1):  # as in a worker, so that both sides round alike
        blocks = [np.array(extractor(runs[at : at + size])) for at in range(0, len(runs), size)]
    return Source(model, extractor, np.concatenate(blocks), prefix)
