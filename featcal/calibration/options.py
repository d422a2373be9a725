"""The options that `calibrate` and `search` share, checked before any work."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from featcal.calibration.observations import MAX_RUNS
from featcal.core.checks import check_count, check_probability
from featcal.core.errors import InputError
from featcal.core.storage import PathLike


@dataclass(kw_only=True)
class Options:
    extractor: Any
    aggregator: Any
    alpha: float
    n_simulations: int | None
    seed: int
    workers: int | None
    output_dir: PathLike | None
    executor: Any
    timeout: float | None
    models_dir: PathLike | None
    truth: Mapping[str, Any] | None
    realism: Any
    progress: bool

    def __post_init__(self) -> None:
        self.alpha = check_probability(self.alpha)
        self.seed = check_count(self.seed, "seed", 0)
        if self.n_simulations is not None:
            self.n_simulations = check_count(self.n_simulations, "n_simulations", 2, MAX_RUNS)
        if self.workers is not None:
            self.workers = check_count(self.workers, "workers")
        if self.truth is not None and not isinstance(self.truth, Mapping):
            raise InputError(f"truth must be a dict of parameters, not {self.truth!r}.")
