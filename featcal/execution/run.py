"""The context in which every method runs: its folder, cores, workers, warnings and saving."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Self, TypeVar

from featcal.core.checks import check_count
from featcal.core.cores import available_cores, limit_cores
from featcal.core.errors import InputError, warn
from featcal.core.fingerprint import code_digest, fingerprint
from featcal.core.parameters import Params
from featcal.core.result import Result, check_folder
from featcal.core.storage import PathLike, claim_folder
from featcal.core.streams import key_of
from featcal.execution.agreement import CallerCannotRunError, Disagreement, find_disagreement
from featcal.execution.choice import ExecutorSpec, make_executor
from featcal.execution.in_process import SerialExecutor
from featcal.execution.journal import Journal
from featcal.execution.protocol import Executor, Failure, Item, Value
from featcal.execution.witness import FAILED, Witness

AnyResult = TypeVar("AnyResult", bound=Result)

_UNREPEATABLE = (
    "Stored verdicts were not reused: the simulator gives other runs for the same seed, so nothing "
    "shows that it has not changed. To resume, draw every random number from its `rng` (or seed)."
)


@dataclass(kw_only=True)
class RunOptions:
    """What every method takes, checked before any work."""

    seed: int = 0
    workers: int | None = None
    executor: ExecutorSpec = "local"
    timeout: float | None = None
    output_dir: PathLike | None = None
    models_dir: PathLike | None = None
    report: bool = True
    progress: bool = True

    def __post_init__(self) -> None:
        self.seed = check_count(self.seed, "seed", 0)
        if self.workers is not None:
            self.workers = check_count(self.workers, "workers")


class Run(Executor):
    """Maps over the workers that `options` ask for, unless they would give another answer.

    `kind` is that of the result, and `threads` says that the work is thread-safe and compiled.
    """

    def __init__(self, options: RunOptions, kind: str = "", threads: bool = False) -> None:
        self.options, self.seed, self.progress = options, options.seed, options.progress
        # Fixed now, since a simulator may change the current folder.
        self.output_dir, self.models_dir = map(_absolute, (options.output_dir, options.models_dir))
        self._kind, self._threads = kind, threads
        self.warnings: list[str] = []
        self.has_fallen_back = False
        self._caller = SerialExecutor()
        # What is still to be checked: in workers that inherit our state, and in those that do not.
        self._unchecked: dict[bool, list[tuple[Witness, Sequence[Params]]]] = {True: [], False: []}

    def __enter__(self) -> Self:
        options = self.options
        with ExitStack() as resources:
            with suppress(FileNotFoundError):
                resources.callback(_return_to, Path.cwd())
            if self.output_dir is not None:
                resources.enter_context(claim_folder(self.output_dir))
                check_folder(self.output_dir, self._kind)
            resources.enter_context(limit_cores(options.workers or available_cores()))
            self._pool = resources.enter_context(
                make_executor(options.executor, options.workers, options.timeout, self._threads)
            )
            self._resources = resources.pop_all()
        return self

    def close(self) -> None:
        self._resources.close()

    def refresh(self) -> None:
        self._pool.refresh()

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value | Failure]]:
        # Each time, since workers can no longer be forked once torch has been loaded.
        while any(self._unchecked.values()) and self._unchecked[self._pool.inherits_state]:
            self._check_workers(*self._unchecked[self._pool.inherits_state].pop(0))
        return self._pool.map(function, items)

    def watch(self, witness: Witness, points: Sequence[Params]) -> None:
        """Workers get no work until they have reproduced `witness` at some of `points`."""
        executor = self.options.executor
        if not isinstance(executor, Mapping) or executor.get("check", True):
            for unchecked in self._unchecked.values():
                unchecked.append((witness, points))

    def code_key(self, code: Any) -> str | None:
        """To be taken before the first run, which may change a simulator's own state."""
        if self.output_dir is None:
            return None
        return fingerprint([code, code_digest(Path(__file__).parents[1])])

    def open_journal(
        self, key: Any, witness: Witness | None, wanted: Sequence[Params] | None = None
    ) -> Journal | None:
        """The journal for `key` whose entries (those `wanted`) the simulator still reproduces.

        One changed digest rules a journal out, as a change may not show in every few runs. It is
        kept, since the change may be undone.
        """
        if self.output_dir is None:
            return None
        name = fingerprint(key)
        for number in count():
            journal = Journal(self.output_dir / "work" / f"{name}-{number}")
            self._resources.callback(journal.close)
            if witness is None or self._still_holds(journal, witness, wanted):
                break
            journal.close()
        return journal

    def open_witnessed_journal(
        self, key: Any, witness: Witness, points: Sequence[Params]
    ) -> Journal | None:
        """For entries that are too many to check. The witness at `points` stands for them all."""
        if journal := self.open_journal(key, witness, points):
            new = [params for params in points if key_of(params) not in journal.entries]
            for params, digest in zip(new, self.collect(witness.digest, new), strict=True):
                if not isinstance(digest, Failure) and digest != FAILED:
                    journal.add(params, digest, None)
        return journal

    def warn(self, *warnings: str) -> None:
        """At once, since the job may be long; and again in the result."""
        for text in warnings:
            if text not in self.warnings:
                self.warnings.append(text)
                warn(text)

    def finish(self, result: AnyResult) -> AnyResult:
        self.warn(*result.warnings)
        result.warnings = list(dict.fromkeys([*result.warnings, *self.warnings]))
        return self.save(result)

    def save(self, result: AnyResult) -> AnyResult:
        if self.output_dir is not None:
            result.save(self.output_dir)
            if self.options.report:
                result.write_report(self.output_dir)
        return result

    def _check_workers(self, witness: Witness, points: Sequence[Params]) -> None:
        pool = self._pool
        if pool.inherits_state and (self._threads or not pool.works_side_by_side):
            return
        try:
            if found := find_disagreement(pool, self._caller, witness, points):
                self._fall_back(found)
        except CallerCannotRunError as error:
            self.warn(
                "The workers could not be checked against this process, where the simulator "
                f"fails: {error}"
            )

    def _fall_back(self, found: Disagreement) -> None:
        timeout = self.options.timeout
        if found.needs_caller and timeout is not None:
            raise InputError(f"{found.cause} {found.cure} Only workers can keep a timeout.")
        self._pool.close()
        self._pool, self.has_fallen_back = self._caller, True
        if timeout is not None:
            self._pool = self._resources.enter_context(make_executor("local", 1, timeout))
        self.warn(f"{found.cause} So the job ran one call at a time, on one core. {found.cure}")

    def _still_holds(
        self, journal: Journal, witness: Witness, wanted: Sequence[Params] | None
    ) -> bool:
        entries = journal.entries
        if wanted is None or not entries:
            points = [entry.params for entry in entries.values()]
        else:
            points = [params for params in wanted if key_of(params) in entries]
        label = "Checking stored verdicts"
        for place, found in self.map_with_progress(witness.digest, points, label):
            entry = entries.get(key := key_of(points[place]))
            if entry is None or isinstance(found, Failure) or FAILED in (found, entry.digest):
                entries.pop(key, None)  # a simulator that is down says nothing of the others
            elif found != entry.digest:
                break
        else:
            return True
        if self.one(witness.digest, points[place]) != found:
            self.warn(_UNREPEATABLE)
        return False


def _absolute(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path).expanduser().absolute()


def _return_to(folder: Path) -> None:
    with suppress(OSError):
        os.chdir(folder)
