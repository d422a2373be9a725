"""What ties the jobs of a multirun together, wherever they ran: a marker in each folder."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from featcal.cli.terminal import print_table, say
from featcal.core.errors import FeatcalError
from featcal.core.storage import read_json, write_json

_MARKER, _FORMAT = "sweep.json", "featcal-sweep"


def record(folder: Path, sweep_id: str, overrides: Sequence[str], run: Callable[[], None]) -> None:
    """A job's bad input is noted, so that the other jobs still run."""
    settings = [text.lstrip("+").replace("extractor_choice=", "extractor=") for text in overrides]
    say(f"\nJob {folder.name}: {' '.join(settings)}")
    failed = False
    try:
        run()
    except SystemExit as stop:
        if stop.code == 130:
            raise
        failed = True
    write_json(
        folder / _MARKER, _FORMAT, 1, {"id": sweep_id, "settings": settings, "failed": failed}
    )


def conclude(folder: Path, sweep_id: str) -> None:
    paths = sorted(folder.glob(f"*/{_MARKER}"), key=lambda path: (len(str(path)), path))
    markers = {path.parent: read_json(path, _FORMAT, 1) for path in paths}
    jobs = {job: marker for job, marker in markers.items() if marker["id"] == sweep_id}
    _compare(folder, jobs)
    if failed := [job.name for job, marker in jobs.items() if marker["failed"]]:
        raise FeatcalError(f"{len(failed)} of {len(jobs)} jobs failed: {', '.join(failed)}.")


def _compare(folder: Path, jobs: dict[Path, dict[str, Any]]) -> None:
    from featcal.calibration.result import CalibrationResult
    from featcal.core.result import MANIFEST, read_manifest
    from featcal.report import write_comparison

    results = {}
    for job, marker in jobs.items():
        is_stored = not marker["failed"] and (job / MANIFEST).is_file()
        if is_stored and read_manifest(job)["kind"] == CalibrationResult.kind:
            varied = [
                text
                for text in marker["settings"]
                if not all(text in other["settings"] for other in jobs.values())
            ]
            results[f"{job.name}: {' '.join(varied)}"] = CalibrationResult.load(job)
    if results:
        print_table(write_comparison(results, folder), "Comparison")
        say(f"Comparison: {folder / 'comparison.csv'} and {folder / 'comparison.png'}")
