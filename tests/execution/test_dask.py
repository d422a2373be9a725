import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pandas.testing import assert_frame_equal

import featcal
from tests.toys import gaussian, means, observed_gaussian, wait_for

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

CANDIDATES = means(*[i / 20 for i in range(-10, 11)])


def undisturbed():
    return featcal.calibrate(gaussian, observed_gaussian(), CANDIDATES, workers=1).table


def test_a_killed_dask_worker_changes_nothing(tmp_path):
    def stalls_once(params, n, rng):
        if params["mu"] == 0.1 and n > 100 and not (tmp_path / "pid").exists():
            (tmp_path / "writing").write_text(str(os.getppid()))
            (tmp_path / "writing").rename(tmp_path / "pid")
            time.sleep(1000)
        return gaussian(params, n, rng)

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        dask_workers = client.run(os.getpid).values()
        executor = {"name": "dask", "address": cluster.scheduler_address}
        run = background.submit(
            featcal.calibrate, stalls_once, observed_gaussian(), CANDIDATES, executor=executor
        )
        wait_for(lambda: (tmp_path / "pid").exists() or run.done())
        victim = int((tmp_path / "pid").read_text())
        assert victim in dask_workers
        os.kill(victim, signal.SIGKILL)
        assert_frame_equal(run.result(120).table, undisturbed(), check_exact=True)


def test_on_its_own_cluster_a_crash_or_hang_fails_one_candidate():
    def fragile(params, n, rng):
        if params["mu"] == 0.1:
            os._exit(1)
        if params["mu"] == 0.2:
            time.sleep(1000)
        return gaussian(params, n, rng)

    result = featcal.calibrate(
        fragile, observed_gaussian(), CANDIDATES, executor="dask", workers=2, timeout=3
    )
    assert result.failed["reason"].tolist() == [
        "its worker process died with exit code 1",
        "timed out after 3 s",
    ]
    assert_frame_equal(*(t.drop(result.failed.index) for t in (result.table, undisturbed())))
