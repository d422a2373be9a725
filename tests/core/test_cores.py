import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from featcal.core.cores import limit_blas, limit_cores
from featcal.execution import make_executor


@pytest.fixture
def threads():
    """Gives the thread counts of the loaded BLAS libraries, which start at three."""
    np.ones((2, 2)) @ np.ones(2)
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=3):
        # Some solvers bring a BLAS that was built for one thread.
        libraries = [library for library in blas.lib_controllers if library.num_threads == 3]
        if not libraries:
            pytest.skip("this numpy has no BLAS whose threads can be set")
        yield lambda *_: {library.num_threads for library in libraries}


def test_a_limit_holds_for_blas_and_never_raises_it(threads):
    with limit_cores(8):
        assert threads() == {3}
        with limit_cores(1):
            assert threads() == {1}
        assert threads() == {3}


def test_limits_may_end_in_any_order_as_those_of_threads_do(threads):
    first, second = limit_blas(1), limit_blas(2)
    first.__enter__()
    second.__enter__()
    assert threads() == {1}
    first.__exit__(None, None, None)
    assert threads() == {2}
    second.__exit__(None, None, None)
    assert threads() == {3}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_task_has_one_thread(threads, workers):
    with make_executor(workers=workers, threads=True) as pool:
        assert pool.collect(threads, range(4)) == [{1}] * 4
    assert threads() == {3}
