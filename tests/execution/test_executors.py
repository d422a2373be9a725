import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from featcal.core.cores import available_cores
from featcal.core.errors import FeatcalWarning, InputError
from featcal.execution import Failure, make_executor, processes
from tests.toys import run_python, wait_for

KINDS = [{"workers": 1}, {"workers": 2, "threads": True}, {"workers": 2}]


def collect(function, items, **options):
    with make_executor(**options) as pool:
        pairs = list(pool.map(function, items))
    assert sorted(index for index, _ in pairs) == list(range(len(pairs)))
    return [value for _, value in sorted(pairs, key=lambda pair: pair[0])]


@pytest.mark.parametrize("options", KINDS)
def test_every_item_comes_back_once_and_errors_stay_with_their_item(options):
    numerator = 12
    values = collect(lambda x: (numerator / (x - 700), available_cores()), range(2000), **options)
    assert values.pop(700) == Failure("ZeroDivisionError: division by zero")
    assert values == [(12 / (x - 700), 1) for x in range(2000) if x != 700]


def test_a_crash_or_hang_in_the_middle_of_a_batch_costs_only_that_item():
    def work(item):
        if item == 300:
            os._exit(3)
        if item == 500:
            os.kill(os.getpid(), signal.SIGKILL)
        if item == 700:
            time.sleep(1000)
        if item == 900:
            sys.exit(4)
        return item

    values = collect(work, range(1000), workers=2, timeout=3)
    assert {i: value.reason for i, value in enumerate(values) if value != i} == {
        300: "its worker process died with exit code 3",
        500: "its worker process died with signal SIGKILL",
        700: "timed out after 3 s",
        900: "SystemExit: 4",
    }


def test_a_time_out_also_ends_what_the_item_started(tmp_path):
    def work(_):
        child = subprocess.Popen(["sleep", "1000"])
        (tmp_path / "pid").write_text(str(child.pid))
        child.wait()

    assert collect(work, [0], workers=1, timeout=2) == [Failure("timed out after 2 s")]
    wait_for(lambda: is_gone(int((tmp_path / "pid").read_text())))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


SCRIPT = """
import threading, time
from featcal.execution import make_executor
{thread}
print("started")
with make_executor(workers=2) as pool:
    print(sorted(pool.map(lambda x: x + 1, [1, 2])), pool._lanes[0].worker.is_forked)
"""


@pytest.mark.parametrize("has_thread", [False, True])
def test_a_script_needs_no_main_guard_and_forks_only_when_that_is_safe(has_thread):
    thread = "threading.Thread(target=time.sleep, args=(99,), daemon=True).start()" * has_thread
    forked = sys.platform == "linux" and not has_thread
    assert run_python(SCRIPT.format(thread=thread)) == f"started\n[(0, 2), (1, 3)] {forked}\n"


def test_workers_leave_when_their_parent_is_killed():
    code = (
        "import os, time; from featcal.execution import make_executor\n"
        "work = lambda _: (print(os.getpid(), flush=True), time.sleep(1000))\n"
        "list(make_executor(workers=2).map(work, [0]))"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        worker = int(parent.stdout.readline())
        parent.kill()
    wait_for(lambda: is_gone(worker))


def test_a_function_that_cannot_be_sent_runs_here_with_a_warning():
    lock = threading.Lock()
    with pytest.warns(FeatcalWarning, match="cannot be sent"):
        assert collect(lambda _: lock.locked(), [0], workers=2) == [False]
    with pytest.raises(InputError, match="cannot be sent"):
        collect(lambda _: lock.locked(), [0], timeout=5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"executor": "dsak"}, "Did you mean 'dask'"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 10**6}, "past the limit"),
        ({"timeout": -1}, "timeout must be"),
        ({"executor": {"name": "local", "address": "x"}}, "needs executor=dask"),
    ],
)
def test_bad_options(options, reason):
    with pytest.raises(InputError, match=reason):
        make_executor(**options)


def test_no_more_workers_are_awaited_than_the_system_allows(monkeypatch):
    def wait(connections, seconds, wait=processes.wait):
        assert len(connections) == 1
        return wait(connections, seconds)

    monkeypatch.setattr(processes, "_MOST_AWAITED", 1)
    monkeypatch.setattr(processes, "wait", wait)
    assert collect(abs, range(-20, 0), workers=2) == list(range(20, 0, -1))
