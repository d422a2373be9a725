"""Ending a process with all that it started, and saying how one ended."""

import contextlib
import signal

import psutil


def kill_tree(process_id: int) -> None:
    try:
        root = psutil.Process(process_id)
        family = [*root.children(recursive=True), root]
    except psutil.Error:
        return
    # The root goes first so that it starts nothing more, unless it is the one doing the killing.
    for process in family if root == psutil.Process() else reversed(family):
        with contextlib.suppress(psutil.Error):
            process.kill()


def describe_exit(code: int | None) -> str:
    if code is not None and -code in list(signal.Signals):
        return f"signal {signal.Signals(-code).name}"
    return f"exit code {code}"
