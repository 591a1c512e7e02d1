"""CDnet's measures of a mask, and SBI's of a background (Maddalena and Petrosino 2015)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, luma_psnr, to_luma
from bgsep.video.stills.labels import LABELS, MOVING, SHADOW

_TOLERANCE = 20  # grey levels; SBI's threshold


class Measures(NamedTuple):
    """CDnet's seven measures of a mask; docs/compare.md defines them."""

    recall: float
    specificity: float
    fpr: float
    fnr: float
    pwc: float
    precision: float
    f_measure: float


@dataclass(frozen=True)
class Counts:
    """The pixels that are true and false positives, and false and true negatives."""

    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0
    strange: int = 0
    """Pixels whose level is none of CDnet's labels."""

    @classmethod
    def of(cls, mask: Image, labels: Image) -> Self:
        found, present = _histogram(labels, mask), _histogram(labels, None)
        tp, fp = int(found[MOVING]), int(found[: SHADOW + 1].sum())
        positives, negatives = int(present[MOVING]), int(present[: SHADOW + 1].sum())
        return cls(tp, fp, positives - tp, negatives - fp, int(np.delete(present, LABELS).sum()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def wrong(self) -> int:
        return self.fp + self.fn

    @property
    def scored(self) -> int:
        return self.tp + self.tn + self.wrong

    @property
    def measures(self) -> Measures:
        """A ratio whose denominator is 0 is given as 0."""
        positives, negatives = max(1, self.tp + self.fn), max(1, self.tn + self.fp)
        return Measures(
            recall=self.tp / positives,
            specificity=self.tn / negatives,
            fpr=self.fp / negatives,
            fnr=self.fn / positives,
            pwc=100 * self.wrong / max(1, self.scored),
            precision=self.tp / max(1, self.tp + self.fp),
            f_measure=2 * self.tp / max(1, 2 * self.tp + self.wrong),
        )


def _histogram(labels: Image, mask: Image | None) -> NDArray[np.int64]:
    return cv2.calcHist([labels], [0], mask, [256], [0, 256]).ravel().astype(np.int64)


class BackgroundMeasures(NamedTuple):
    """SBI's measures of a background; docs/compare.md defines them."""

    psnr: float
    age: float
    peps: float
    pceps: float


def measure_background(background: Image, truth: Image) -> BackgroundMeasures:
    errors = np.asarray(cv2.absdiff(to_luma(background), to_luma(truth)), np.uint8)
    wrong = errors > _TOLERANCE
    clustered = wrong[1:-1, 1:-1] & wrong[:-2, 1:-1] & wrong[2:, 1:-1] & wrong[1:-1, :-2] & wrong[1:-1, 2:]
    return BackgroundMeasures(
        psnr=luma_psnr(background, truth),
        age=float(errors.mean()),
        peps=100 * int(wrong.sum()) / wrong.size,
        pceps=100 * int(clustered.sum()) / wrong.size,
    )
