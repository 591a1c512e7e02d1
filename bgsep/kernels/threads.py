"""One count of threads for torch and Numba, and what keeps both working in a forked process.

GNU OpenMP's threads do not survive a fork, and a child that asks for them waits for ever. A team of one
never asks. So a forked process works on one thread, which gives the same results.
"""

import ctypes
import os
import sys
import threading

import numba
import torch

launching = threading.Lock()
"""Numba's fallback threading layer aborts the process when two threads launch loops at once."""
_this_thread = threading.local()
_is_forked = False


if sys.platform == "darwin" and numba.config.THREADING_LAYER == "default":
    # Numba's OpenMP beside torch's own copy is reported to crash on Apple silicon.
    numba.config.THREADING_LAYER = "workqueue"


def hold_forked_to_one() -> None:
    """Call it before any work, as a forked worker may have raised torch's count since the last."""
    if _is_forked and torch.get_num_threads() > 1:
        torch.set_num_threads(1)


def follow_torch() -> None:
    """Give Numba torch's count of threads, so that one setting bounds both. Numba's count is per thread."""
    count = torch.get_num_threads()
    if getattr(_this_thread, "count", None) != count:
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        torch.set_num_threads(count)  # starting Numba's pool resets OpenMP's count, which torch shares
        _this_thread.count = count


def _enter_child() -> None:
    global _is_forked
    _is_forked = True
    launching.release()
    # Numba ends any child of the process that last started its OpenMP layer, however few threads it uses.
    if pool := sys.modules.get("numba.np.ufunc.omppool"):
        ctypes.CFUNCTYPE(None, ctypes.c_int)(pool.launch_threads)(numba.config.NUMBA_NUM_THREADS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=launching.acquire, after_in_parent=launching.release, after_in_child=_enter_child
    )
