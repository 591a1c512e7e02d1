"""Draw clips, run bgsep on them, and train the network of --refine on the results. No real picture is read.

It replaces the weights in the package, unless another file is named. The examples take 6 GB in a temporary
folder. The same seed gives the same clips, but the last digits of the sums differ between processors.
"""

import argparse
import multiprocessing
import statistics
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import safetensors.numpy
from refiner.examples import examples_of
from tqdm import tqdm

from bgsep.images import Image
from bgsep.machine import limit_threads, usable_cores
from bgsep.stages.refine import WEIGHTS

CLIPS, STEPS = 4000, 24_000
_CLIPS_IN_A_FILE, _SEEDS_APART = 50, 10**6


def _draw(folder: Path, seeds: range) -> Path:
    np.save(path := folder / f"{seeds[0]}.npy", [example for seed in seeds for example in examples_of(seed)])
    return path


def drawn_examples(folder: Path, clips: int, seed: int) -> list[Image]:
    seeds = range(seed * _SEEDS_APART, seed * _SEEDS_APART + clips)
    shares = [seeds[first : first + _CLIPS_IN_A_FILE] for first in range(0, clips, _CLIPS_IN_A_FILE)]
    workers, context = min(usable_cores(), len(shares)), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, partial(limit_threads, 1)) as pool:
        paths = list(tqdm(pool.map(partial(_draw, folder), shares), "Drawing", len(shares), disable=None))
    return [example for path in paths for example in np.asarray(np.load(path, mmap_mode="r"))]


def train_and_save(examples: Sequence[Image], steps: int, seed: int, path: Path) -> list[float]:
    """Returns each step's loss."""
    from refiner.training import first_weights, train  # The workers that draw need no torch.

    weights = first_weights(seed)
    losses = list(tqdm(train(weights, examples, steps, seed), "Training", steps, disable=None))
    halves = {name: each.detach().half().contiguous().numpy() for name, each in weights.items()}
    safetensors.numpy.save_file(halves, path)
    return losses


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", nargs="?", type=Path, default=WEIGHTS)
    parser.add_argument("--clips", type=int, default=CLIPS)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args(words)
    with tempfile.TemporaryDirectory() as folder:
        examples = drawn_examples(Path(folder), asked.clips, asked.seed)
        losses = train_and_save(examples, asked.steps, asked.seed, asked.weights)
        del examples  # Windows cannot delete a file that is mapped.
    tenth = max(len(losses) // 10, 1)
    first, last = statistics.mean(losses[:tenth]), statistics.mean(losses[-tenth:])
    print(f"The loss went from {first:.3f} to {last:.3f}. Wrote {asked.weights}.")


if __name__ == "__main__":
    main()
