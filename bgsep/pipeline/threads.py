"""Bound the thread pools of the libraries that do the work."""

import os
import sys

import cv2

from bgsep import machine


def limit_threads(count: int) -> None:
    """Hold each pool to `count` threads. Call it before the method is made, on the thread that will run it.

    With the stages taking turns, no more than `count` threads are then busy at once.
    """
    count = min(count, machine.usable_cores())  # here, as a cluster's job does not run where it was made
    cv2.setNumThreads(count)
    for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = str(count)  # for a library that has not been loaded yet
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)  # the CPU kernels follow torch
