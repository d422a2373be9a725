"""One worker process: how it starts, what it does, and how it is stopped."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import psutil
from threadpoolctl import threadpool_info, threadpool_limits

from featcal.core.cores import limit_cores
from featcal.core.processes import describe_exit, kill_tree
from featcal.execution.parcel import Parcel
from featcal.execution.protocol import Failure, attempt, describe

READY, CANNOT_LOAD, DONE, INTERRUPTED = "ready", "cannot load", "done", "interrupted"
_UNSAFE_AFTER_FORK = ("torch", "jax", "tensorflow", "polars", "cupy", "juliacall", "jpype", "rpy2")


class Worker:
    """The parent's handle. It sends a `Parcel`, then batches, and gets a message an item."""

    def __init__(self) -> None:
        self.is_forked = _fork_is_safe()
        if self.is_forked:
            context: Any = multiprocessing.get_context("fork")
        else:
            # Unlike multiprocessing's spawn, loky's does not run the user's script again.
            from joblib.externals.loky.backend import get_context

            context = get_context("loky")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, os.getpid()))
        self._start()
        far_end.close()

    def _start(self) -> None:
        # A daemon, such as a Dask worker, may not have children lest they outlive it.
        # Ours watch their parent and leave with it.
        parent = multiprocessing.current_process()
        was_daemon, parent.daemon = parent.daemon, False
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*multi-threaded.*fork")  # idle BLAS threads
                self.process.start()
        finally:
            parent.daemon = was_daemon

    def stop(self) -> str:
        """Ends the process and what it started. Returns how it ended."""
        kill_tree(self.process.pid)
        self.process.join()
        self.connection.close()
        return describe_exit(self.process.exitcode)


def _fork_is_safe() -> bool:
    """Forking starts a worker in milliseconds, but hangs or aborts beside most thread pools."""
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not any(name in sys.modules for name in _UNSAFE_AFTER_FORK)
        and not any(pool["user_api"] == "openmp" for pool in threadpool_info())
    )


def _serve(connection: Connection, parent_id: int) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_leave_with, args=(parent_id,), daemon=True).start()
    if "numpy.random" in sys.modules:  # a fork must not replay the parent's global stream
        sys.modules["numpy.random"].seed()
    function: Any = None
    with contextlib.suppress(EOFError, ConnectionError), limit_cores(1):
        while True:
            message = connection.recv()
            if isinstance(message, Parcel):
                function = _load(connection, message)
            else:
                for item in message:
                    _run(connection, function, item)


def _load(connection: Connection, parcel: Parcel) -> Any:
    try:
        function = parcel.open()
    except Exception as error:
        connection.send((CANNOT_LOAD, describe(error)))
        return None
    threadpool_limits(1)
    connection.send((READY, None))
    return function


def _run(connection: Connection, function: Any, item: Any) -> None:
    try:
        message = cloudpickle.dumps((DONE, attempt(function, item)))
    except KeyboardInterrupt:
        message = cloudpickle.dumps((INTERRUPTED, None))
    except Exception as error:
        message = cloudpickle.dumps((DONE, Failure(f"its value was not sent: {describe(error)}")))
    if sys.stdout:  # workers are killed, not asked to leave
        sys.stdout.flush()
    connection.send_bytes(message)


def _leave_with(parent_id: int) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    kill_tree(os.getpid())
