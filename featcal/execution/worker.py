"""One worker process: how it starts, what it does, and how it is stopped."""

import contextlib
import gc
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
import warnings
from collections import deque
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle
import psutil
from threadpoolctl import threadpool_limits

from featcal.core.cores import limit_cores
from featcal.core.processes import describe_exit, kill_tree
from featcal.execution.pickling import PickledFunction
from featcal.execution.protocol import Failure, attempt, describe

READY, CANNOT_LOAD, DONE, INTERRUPTED = "ready", "cannot load", "done", "interrupted"
_UNSAFE_AFTER_FORK = ("torch", "jax", "tensorflow", "polars", "cupy", "juliacall", "jpype", "rpy2")
_OPENMP = re.compile(rb"/lib[gi]?omp")
_POST_SECONDS = 0.05


class Worker:
    """The parent's handle. It sends a `PickledFunction`, then batches, and gets lists of values."""

    def __init__(self) -> None:
        self.is_forked = fork_is_safe()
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

    def send(self, message: Any) -> None:
        with contextlib.suppress(ConnectionError):  # its death is handled when it is next read
            self.connection.send_bytes(cloudpickle.dumps(message))

    def stop(self) -> str:
        """Ends the process and what it started. Returns how it ended."""
        kill_tree(self.process.pid)
        self.process.join()
        self.connection.close()
        return describe_exit(self.process.exitcode)


def fork_is_safe() -> bool:
    """Forking starts a worker in milliseconds, but hangs or aborts beside most thread pools."""
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not any(name in sys.modules for name in _UNSAFE_AFTER_FORK)
        and not _OPENMP.search(Path("/proc/self/maps").read_bytes())
    )


def _serve(connection: Connection, parent_id: int) -> None:
    gc.freeze()  # collecting what a fork inherited would copy every page of it
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_leave_with, args=(parent_id,), daemon=True).start()
    if "numpy.random" in sys.modules:  # a fork must not replay the parent's global stream
        sys.modules["numpy.random"].seed()
    function: Any = None
    outbox = _Outbox(connection)
    with contextlib.suppress(EOFError, ConnectionError), limit_cores(1):
        while True:
            message = connection.recv()
            if isinstance(message, PickledFunction):
                function = _load(connection, message)
                continue
            try:
                for item in message:
                    outbox.values.append(attempt(function, item))
            except KeyboardInterrupt:  # raised by the function itself
                outbox.post()
                connection.send((INTERRUPTED, None))
            outbox.post()


class _Outbox:
    """Quick items' values travel together. A thread posts those that wait on a slow item."""

    def __init__(self, connection: Connection) -> None:
        self.values: deque[Any] = deque()
        self._connection, self._lock = connection, threading.Lock()
        threading.Thread(target=self._post_regularly, daemon=True).start()

    def post(self) -> None:
        with self._lock:
            if values := [self.values.popleft() for _ in range(len(self.values))]:
                if sys.stdout:  # workers are killed, not asked to leave
                    sys.stdout.flush()
                self._connection.send_bytes(_pickled(values))

    def _post_regularly(self) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                time.sleep(_POST_SECONDS)
                self.post()


def _pickled(values: list[Any]) -> bytes:
    for dumps in (pickle.dumps, cloudpickle.dumps):  # the first is quicker
        try:
            return dumps((DONE, values), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            failure = Failure(f"its value could not be sent: {describe(error)}")
    return pickle.dumps((DONE, [failure] * len(values)))


def _load(connection: Connection, pickled: PickledFunction) -> Any:
    try:
        function = pickled.load()
    except Exception as error:
        connection.send((CANNOT_LOAD, describe(error)))
        return None
    threadpool_limits(1, "openmp")  # `limit_cores` leaves it, since in the caller it is torch's
    connection.send((READY, None))
    return function


def _leave_with(parent_id: int) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    kill_tree(os.getpid())
