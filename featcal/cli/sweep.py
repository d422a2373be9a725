"""What ties the jobs of a multirun together, wherever they ran: a marker for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from featcal.cli.terminal import print_table, say
from featcal.core.errors import FeatcalError
from featcal.core.storage import read_json, write_json

_MARKERS, _FORMAT = ".jobs", "featcal-sweep"


@dataclass(frozen=True)
class Sweep:
    """`id` tells its markers from those of an earlier sweep in the `folder`."""

    folder: Path
    id: str

    def record(
        self, number: int, folder: Path, overrides: Sequence[str], run: Callable[[], None]
    ) -> None:
        """A job's bad input is noted, so that the other jobs still run."""
        words = [text.lstrip("+").replace("extractor_choice=", "extractor=") for text in overrides]
        say(f"\nJob {number}: {' '.join(words)}")
        marker = {"id": self.id, "number": number, "folder": folder, "settings": words}
        failed = False
        try:
            run()
        except SystemExit as stop:
            if stop.code == 130:
                raise
            failed = True
        path = self.folder / _MARKERS / f"{number}.json"
        write_json(path, _FORMAT, 2, marker | {"failed": failed})

    def conclude(self) -> None:
        markers = (read_json(path, _FORMAT, 2) for path in self.folder.glob(f"{_MARKERS}/*.json"))
        jobs = sorted((job for job in markers if job["id"] == self.id), key=lambda j: j["number"])
        self._compare(jobs)
        if failed := [str(job["number"]) for job in jobs if job["failed"]]:
            raise FeatcalError(f"{len(failed)} of {len(jobs)} jobs failed: {', '.join(failed)}.")

    def _compare(self, jobs: list[dict[str, Any]]) -> None:
        from featcal.calibration.result import CalibrationResult
        from featcal.core.result import MANIFEST, read_manifest
        from featcal.inference.result import InferenceResult
        from featcal.report import write_comparison

        kinds, results = {each.kind: each for each in (CalibrationResult, InferenceResult)}, {}
        for job in jobs:
            folder = Path(job["folder"])
            is_stored = not job["failed"] and (folder / MANIFEST).is_file()
            if is_stored and (kind := kinds.get(read_manifest(folder)["kind"])):
                varied = [
                    text
                    for text in job["settings"]
                    if not all(text in other["settings"] for other in jobs)
                ]
                results[f"{job['number']}: {' '.join(varied)}"] = kind.load(folder)
        if results:
            table = write_comparison(results, self.folder)
            if "fits" in table:  # of an inference, whose answer is its intervals
                table = table.filter(regex="^(run|fits|guarantee)$|_best$|_interval_")
            print_table(table, "Comparison")
            paths = (self.folder / f"comparison.{suffix}" for suffix in ("csv", "png"))
            say("Comparison: {} and {}".format(*paths))
