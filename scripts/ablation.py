"""Score the default method with its main rules taken out in turn, on sequences in the CDnet layout."""

import argparse
import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import bgsep
from bgsep.errors import InputError
from bgsep.evaluate.dataset import GroundTruth, LabelledSequence, find_sequences
from bgsep.evaluate.metrics import Counts
from bgsep.evaluate.scoring import frames_shown
from bgsep.machine import limit_threads
from bgsep.video.opening import open_source

NEVER = 1e9
# Each rule, and the values in `keyframe.tuning` that switch it off. Lower case names are in RULES, FIT or
# PRUNING.
RULES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "local light": {"light_prior": NEVER},
    "following the contrast": {"LEAST_UNIT": 1.0},
    "the same texture under another light": {"same_texture_gain": 1.0},
    "flicker": {"flicker_gain": 0.0},
    "noise as a median": {"NOISE_CAP": (NEVER, 0.0)},
    "memory of the last mask": {"memory": 0.0},
    "thin and small things": {"speck": NEVER},
    "shadows": {"surplus": NEVER, "COARSE_SURPLUS": NEVER},
    "gusts": {"calm": NEVER},
    "shaded gaps": {"clear_share": 0.0},
    "trimming": {"TRIM_DEPTH": 0, "COARSE_TRIM_DEPTH": 0},
    "ghosts": {"GHOST_OPEN": math.inf},
}


@contextmanager
def tuned(values: dict[str, Any]) -> Iterator[None]:
    from bgsep.methods.keyframe import tuning

    changes = {name: value for name, value in values.items() if name.isupper()}
    for group in ("RULES", "FIT", "PRUNING"):
        usual = getattr(tuning, group)
        changes[group] = usual._replace(**{name: x for name, x in values.items() if name in usual._fields})
    with patch.multiple(tuning, **changes):
        yield


def score(sequence: LabelledSequence, causal: bool) -> list[float]:
    """The F-measure without each rule, over the frames that have truth."""
    limit_threads(1)
    source, truth = open_source(sequence.input), GroundTruth(sequence)
    frames = list(source.frames())
    images = [frame.image for frame in frames]
    shown = frames_shown(sequence.input, [frame.time_s for frame in frames], source.fps)
    labels_at = {
        place: truth.labels(number, source.size)
        for place, (number, _) in shown.items()
        if number in truth.files
    }
    scores = []
    for values in RULES.values():
        counts = Counts()
        with tuned(values):
            separator = bgsep.Separator(bgsep.load_config(causal=causal), device="cpu")
            separator.read_ahead(images)
            for place, image in enumerate(images):
                mask = separator.apply(image).mask
                if (labels := labels_at.get(place)) is not None:
                    counts += Counts.of(mask, labels)
        scores.append(counts.measures.f_measure)
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, help="holds <category>/<sequence>/input and groundtruth")
    parser.add_argument("--causal", action="store_true")
    arguments = parser.parse_args()
    try:
        sequences = find_sequences(arguments.dataset)
    except InputError as error:
        parser.error(str(error))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        scores = np.array(list(pool.map(score, sequences, [arguments.causal] * len(sequences))))
    print("| taken out | mean F | the rule adds | most on |\n|---|--:|--:|---|")
    for name, column in zip(RULES, scores.T, strict=True):
        added = scores[:, 0] - column
        best = f"{sequences[added.argmax()].name}, {added.max():+.3f}" if added.any() else ""
        print(f"| {name} | {column.mean():.3f} | {added.mean():+.3f} | {best} |")


if __name__ == "__main__":
    main()
