"""The paper's step with full and sampled gradients."""

import time

import numpy as np
import torch

import bgsep
from benchmarks.frames import TURN_FRAMES, Setup, Step, time_in_turns
from bgsep.images import luma_psnr, to_luma

FRAMES, WARM_UP_FRAMES, SCORED_FRAMES = 200, 40, 100
SAMPLINGS = ("100%", "25%", "12.5%")


def report_sampling(setup: Setup) -> None:
    frames = list(setup.frames(None, FRAMES))
    separators = {name: setup.separator(bgsep.load_config("paper", sampling=name)) for name in SAMPLINGS}
    # Filled beforehand: fresh pages are slow, and would be charged to the step that next needs one.
    times = {name: np.ones(FRAMES) for name in SAMPLINGS}
    lumas = {name: np.ones((FRAMES, *frames[0].shape[:2]), np.uint8) for name in SAMPLINGS}
    for first in range(0, FRAMES, TURN_FRAMES):
        for name, separator in separators.items():
            for index in range(first, first + TURN_FRAMES):
                start = time.perf_counter()
                background = separator.apply(frames[index]).background
                times[name][index] = (time.perf_counter() - start) * 1000
                lumas[name][index] = to_luma(background)
    means = {name: each[WARM_UP_FRAMES:].mean() for name, each in times.items()}
    window = torch.tensor(np.stack(frames[-bgsep.load_config("paper").window :], axis=-1)).flatten(0, 2) / 255
    svd: Step = lambda _: torch.linalg.svd(window, full_matrices=False)  # noqa: E731
    svd_ms, full_ms = time_in_turns({"svd": svd}, frames[:4], 1)["svd"].mean(), means["100%"]
    print(f"\nThe paper preset\n  a CPU SVD {svd_ms:.0f} ms, {svd_ms / full_ms:.1f} full steps")
    for name in SAMPLINGS:
        pairs = zip(lumas[name][-SCORED_FRAMES:], lumas["100%"][-SCORED_FRAMES:], strict=True)
        psnr, mean = np.mean([luma_psnr(*pair) for pair in pairs]), means[name]
        print(f"  {name:6} {mean:6.2f} ms, {full_ms / mean:.2f}x the full step, {psnr:.1f} dB from it")
