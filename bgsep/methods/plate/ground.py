"""Take the things out of frames that share one view and one light, however long those things rest.

The first guess holds whatever rests for most of the time. Where a frame differs from the guess, one of the
two shows a thing: the one in which the outline of the difference shows. If that is the guess, the frame's
pixels replace it. A thing that only shuffles uncovers slivers, whose outline is half in each. Those are
settled by polarity, if the things that were seen are all darker or all lighter than the ground.
"""

from collections.abc import Sequence
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_luma
from bgsep.methods.plate.blobs import Blobs, Places
from bgsep.methods.plate.guess import commonest, distance

_LEAST_LEVELS, _NOISE_MULTIPLE = 5, 6.0  # A difference must exceed these levels, and so many typical ones.
_THRESHOLD_MULTIPLES = (1, 2.5, 6)  # A blob in doubt may be several, joined by a shadow or a reflection.

# The share of a blob's outline that shows in the guess.
_THING, _SLIVER, _GHOST, _PLAIN_GHOST = 0.25, 0.4, 0.65, 0.75
_POLARITY_SHARE = 0.9
# A plain thing that passes over a mark on the ground looks like ground that a thing has left. So either other
# frames must show the same there, or the ghost must be plain and most of its surroundings unchanged.
_WITNESSES, _CALM_SHARE = 2, 0.6

_SQUARE = np.ones((3, 3), np.uint8)
_HALO = np.ones((7, 7), np.uint8)  # Blur and compression spread a thing this far, too faintly to be seen.


def find_ground(frames: Sequence[Image]) -> Image:
    """The empty scene behind these BGR frames."""
    plate = _Plate(frames)
    for frame in frames:
        plate.mend_by_outline(frame)
    if max(plate.darker, plate.lighter) > _POLARITY_SHARE * (plate.darker + plate.lighter):
        for frame in frames:
            plate.mend_by_polarity(frame)
    return plate.averaged()


class _Plate:
    """The guess so far, with the pixels of things that were `darker` and `lighter` than their ground."""

    def __init__(self, frames: Sequence[Image]) -> None:
        self._frames = frames
        self._picture = commonest(frames)
        self._smooth = _smoothed(self._picture)
        typical = [self._typical_difference(frame) for frame in frames[:: 1 + len(frames) // 12]]
        self._threshold = max(_LEAST_LEVELS, _NOISE_MULTIPLE * float(np.median(typical)))
        self.darker = self.lighter = 0

    def mend_by_outline(self, frame: Image) -> None:
        smooth, ground = _smoothed(frame), []
        difference = distance(smooth, self._smooth)
        in_doubt = difference
        for multiple in _THRESHOLD_MULTIPLES:
            threshold = multiple * self._threshold
            mask = cv2.morphologyEx(_above(in_doubt, threshold), cv2.MORPH_CLOSE, _SQUARE)
            blobs = Blobs(cast(Image, mask), threshold, difference, smooth, self._smooth)
            things, ghosts = blobs.share_in_guess < _THING, self._ghosts(frame, blobs, _GHOST)
            ground.append(blobs.places(ghosts))
            if multiple == 1:
                self._note_polarity(smooth, self._smooth, blobs.places(things))
                self._note_polarity(self._smooth, smooth, ground[0])
            if not len(places := blobs.places(blobs.is_clear & ~things & ~ghosts)):
                break
            in_doubt = np.zeros_like(difference)
            in_doubt.ravel()[places] = difference.ravel()[places]
        self._take(frame, np.concatenate(ground), difference)

    def mend_by_polarity(self, frame: Image) -> None:
        smooth = _smoothed(frame)
        difference = distance(smooth, self._smooth)
        side = cv2.CMP_GT if self.darker > self.lighter else cv2.CMP_LT
        on_side = cv2.compare(to_luma(smooth), to_luma(self._smooth), side)
        mask = cv2.bitwise_and(_above(difference, self._threshold), on_side)
        blobs = Blobs(cast(Image, mask), self._threshold, difference, smooth, self._smooth)
        self._take(frame, blobs.places(self._ghosts(frame, blobs, _SLIVER)), difference)

    def averaged(self) -> Image:
        """The mean of the frames that agree with the guess at each place, which has less noise than any."""
        total, counts = np.zeros(self._picture.shape, np.float32), np.zeros(self._picture.shape[:2], np.uint8)
        for frame in self._frames:
            agrees = cv2.erode(~_above(distance(_smoothed(frame), self._smooth), self._threshold), _HALO)
            cv2.accumulate(frame, total, agrees)
            counts += agrees > 0
        total /= np.maximum(counts, 1)[..., None]
        return cast(Image, cv2.copyTo(cv2.convertScaleAbs(total), _above(counts, 1), self._picture.copy()))

    def _ghosts(self, frame: Image, blobs: Blobs, least_share: float) -> NDArray[np.bool_]:
        """Which blobs are ground in the frame, and a thing in the guess."""
        if not (chosen := blobs.share_in_guess > least_share).any():
            return chosen
        is_calm = blobs.calm_share(self._threshold / 2) > _CALM_SHARE
        is_plain = is_calm & (blobs.share_in_guess > _PLAIN_GHOST)
        places = blobs.places(chosen & ~is_plain)
        own = frame.reshape(-1, 3)[places].astype(np.int16)

        def apart(picture: Image) -> NDArray[np.float64]:
            return blobs.totals(places, np.abs(picture.reshape(-1, 3).take(places, axis=0) - own).mean(1))

        near = np.minimum(apart(self._picture) / 3, self._threshold * blobs.totals(places, None))
        alike = np.sum([apart(other) < near for other in self._frames], axis=0)
        return cast(NDArray[np.bool_], is_plain | (alike > _WITNESSES))  # The frame is like itself.

    def _take(self, frame: Image, places: Places, difference: Image) -> None:
        if len(places):
            taken = np.zeros_like(difference)
            taken.ravel()[places] = 255
            # A thing's halo goes too, but nothing else that the frame shows may come in.
            taken |= cast(Image, cv2.dilate(taken, _HALO)) & ~_above(difference, self._threshold)
            cv2.copyTo(frame, taken, self._picture)
            self._smooth = _smoothed(self._picture)

    def _note_polarity(self, things: Image, ground: Image, places: Places) -> None:
        ours, theirs = (picture.reshape(-1, 3)[places].sum(1) for picture in (things, ground))
        self.darker += int((ours < theirs).sum())
        self.lighter += int((ours > theirs).sum())

    def _typical_difference(self, frame: Image) -> float:
        """The mean of the half of the pixels that differ least, as things may cover the other half."""
        differences = np.sort(distance(_smoothed(frame), self._smooth)[::3, ::3], axis=None)
        return float(differences[: 1 + len(differences) // 2].mean())


def _above(values: Image, threshold: float) -> Image:
    return cast(Image, cv2.threshold(values, threshold, 255, cv2.THRESH_BINARY)[1])


def _smoothed(picture: Image) -> Image:
    return cast(Image, cv2.GaussianBlur(picture, (3, 3), 0))
