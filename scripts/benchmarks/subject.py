"""Times one method's masks, in a process of its own, so that it may come from another environment.

Usage: subject.py METHOD FRAMES.npy DEVICE KERNELS. For each line "FIRST LAST" that it reads, it prints the
milliseconds that each of those frames took.
"""

import sys
import time
from collections.abc import Callable
from typing import Any, cast

import cv2
import numpy as np


def masking(method: str, device: str, kernels: str) -> Callable[[Any], object]:
    if not method.startswith("bgsep"):
        module = vars(cv2)["bgsegm"] if method == "CNT" else cv2
        return cast(Callable[[Any], object], getattr(module, f"createBackgroundSubtractor{method}")().apply)
    import bgsep

    config = bgsep.load_config(refine=True) if method.endswith("--refine") else "default"
    separator = bgsep.Separator(config, device=device, kernels=kernels)
    return lambda frame: separator.apply(frame).mask


def main(method: str, path: str, device: str, kernels: str) -> None:
    step, frames = masking(method, device, kernels), np.load(path, "r")
    for line in sys.stdin:
        times = []
        for frame in np.array(frames[slice(*map(int, line.split()))]):
            start = time.perf_counter()
            step(frame)
            times.append((time.perf_counter() - start) * 1000)
        print(*times, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
