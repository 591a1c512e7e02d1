"""The threads that share a kernel's range."""

import _thread
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from scenes import crossing, separate

from bgsep.kernels import parallel
from bgsep.kernels.jit import helper, leaf
from bgsep.kernels.parallel import in_parallel, take_up_limit


@leaf
def add_one(first, last, counts, spins):
    for i in range(first, last):
        for _ in range(spins):
            counts[i, 1] = np.sqrt(counts[i, 1] + 1)
        counts[i, 0] += 1
        counts[i, 2] = parallel._read(parallel._LINE * (first > 0))


@numba.njit(nogil=True)
def visit(counts, spins):
    in_parallel(add_one, len(counts), (counts, spins))


def visits(length, rounds, spins=0):
    counts = np.zeros((length, 3))
    for _ in range(rounds):
        visit(counts, spins)
    return counts


@pytest.mark.parametrize("patience", [0, 1000])
@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.slow
def test_every_item_is_visited_once_however_many_callers_there_are(threads, patience):
    parallel.use_threads(threads, patience)
    with ThreadPoolExecutor(3) as callers:
        for counts in callers.map(lambda length: visits(length, 2000, 20), [0, 1, 5, 64, 101]):
            assert (counts[:, 0] == 2000).all()


def test_a_worker_that_sleeps_is_woken_and_takes_its_share():
    parallel.use_threads(2, 0)

    def is_taken():
        time.sleep(0.01)
        return visits(2, 1, 3_000_000)[1, 2] == parallel._RUNNING

    assert any(is_taken() for _ in range(200))


def test_where_threads_are_greenlets_the_caller_works_alone(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    take_up_limit()
    assert parallel.thread_count() == 3
    monkeypatch.setattr(_thread, "start_new_thread", lambda function, arguments: None)  # as gevent does
    take_up_limit()
    assert parallel.thread_count() == 1


@pytest.mark.slow
def test_two_separators_in_two_threads_give_what_they_do_alone():
    clips = [crossing(40, enters=n)[0] for n in (0, 10)]

    def layers(frames):
        return np.stack([np.dstack([result.mask, result.background]) for result in separate(frames)])

    with ThreadPoolExecutor(2) as callers:
        assert np.array_equal(list(callers.map(layers, clips)), [layers(clip) for clip in clips])


@pytest.mark.slow
def test_a_process_ends_cleanly_while_its_workers_spin():
    code = "import bgsep, numpy; bgsep.Separator(device='cpu').apply(numpy.zeros((99, 99), 'uint8'))"
    variables = os.environ | {"OMP_NUM_THREADS": "3", "GOMP_SPINCOUNT": str(10**12)}
    assert subprocess.run([sys.executable, "-c", code], env=variables, timeout=600).returncode == 0


@helper
def allocate(first, last, sizes):
    for i in range(first, last):
        sizes[i] = len(np.empty(sizes[i], np.uint8))


def test_a_share_that_fails_is_an_error_and_leaves_the_workers_usable():
    parallel.use_threads(2, 0)
    with pytest.raises(MemoryError):
        numba.njit(lambda sizes: in_parallel(allocate, len(sizes), (sizes,)))(np.array([1, -1]))
    assert (visits(4, 3)[:, 0] == 3).all()


@pytest.mark.slow
def test_on_macos_a_caller_sleeps_until_a_slow_share_is_done(monkeypatch):
    @leaf
    def slow_but_for_the_first(first, last, counts):
        for _ in range(3_000_000 if first else 300_000):
            counts[first, 1] = np.sqrt(counts[first, 1] + 1)
        counts[first, 0] += 1
        counts[first, 2] += parallel._read(parallel._LINE) == parallel._AWAITED

    run, counts = (
        numba.njit(lambda counts: in_parallel(slow_but_for_the_first, 2, (counts,))),
        np.zeros((2, 3)),
    )
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        parallel.use_threads(2, 60_000)
    for _ in range(50):
        run(counts)
    take_up_limit()
    assert (counts[:, 0].tolist(), counts[1, 2] > 0) == ([50, 50], True)
