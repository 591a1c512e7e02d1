"""Take the things out of frames that share one view and one light, however long those things rest.

The first guess holds whatever rests for most of the time. Where a frame differs from the guess, one of the
two shows a thing: the one in which the outline of the difference shows. If that is the guess, the frame's
pixels replace it. A thing that only shuffles uncovers slivers, whose outline is half in each. Those are
settled by polarity, if the things that were seen are all darker or all lighter than the ground.
"""

from collections.abc import Iterator, Sequence
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_luma
from bgsep.methods.keyframe.empty_scene.opening import shrunk

_LEAST_LEVELS, _NOISE_MULTIPLE = 5, 6.0  # A difference must exceed these levels, and so many typical ones.
_THRESHOLD_MULTIPLES = (1, 2.5, 6)  # A blob in doubt may be several, joined by a shadow or a reflection.

# The share of a blob's outline that shows in the guess.
_THING, _SLIVER, _GHOST, _PLAIN_GHOST = 0.25, 0.4, 0.65, 0.75
_POLARITY_SHARE = 0.9
# A plain thing that passes over a mark on the ground looks like ground that a thing has left. So either other
# frames must show the same there, or the ghost must be plain and most of its surroundings unchanged.
_WITNESSES, _CALM_SHARE = 2, 0.6

# A place is in doubt if, in so many of the frames, it lies in a strong difference that is no plain thing.
_DOUBT_LEVELS, _DOUBT_OUTLINE, _DOUBT_SHARE = 20, 0.42, 0.15

_SQUARE = np.ones((3, 3), np.uint8)
_HALO = np.ones((7, 7), np.uint8)  # Blur and compression spread a thing this far, too faintly to be seen.


Places = NDArray[np.intp]
"""Indices into a flattened picture."""

_SEED_MULTIPLE, _SEED_SHARE, _FEWEST_SEEDS = 1.5, 0.2, 6  # So much of a blob is well over its threshold.
_INSIDE, _OUTSIDE, _AROUND = -2, 1, 6  # pixels outward from a blob's rim


class Blobs:
    """The connected parts of a mask. Each array has an entry for each blob, after one for all the rest.

    Attributes:
        is_clear: whether the blob stands out from the noise. Only such blobs are judged.
        share_in_guess: how much of its outline shows in the guess and not in the frame, from 0 to 1.
    """

    def __init__(self, mask: Image, threshold: float, difference: Image, frame: Image, guess: Image) -> None:
        self._mask, self._difference = mask, difference
        self.count, labels = cv2.connectedComponents(mask)
        self._labels = cast(NDArray[np.int32], labels).ravel()
        self._places = np.flatnonzero(mask > 0)
        self._owners = self._labels[self._places]
        is_seed = difference.ravel()[self._places] > _SEED_MULTIPLE * threshold
        seeds, areas = (self.totals(self._places, values) for values in (is_seed, None))
        self.is_clear = seeds >= np.maximum(_FEWEST_SEEDS, _SEED_SHARE * areas)
        places = self.places(self.is_clear)
        self._rim = places[cv2.erode(mask, _SQUARE).ravel()[places] == 0]
        self.share_in_guess = self._share_in_guess(frame.reshape(-1, 3), guess.reshape(-1, 3))

    def places(self, chosen: NDArray[np.bool_]) -> Places:
        return self._places[chosen[self._owners]]

    def totals(self, places: Places, values: NDArray[np.generic] | None) -> NDArray[np.float64]:
        """For each blob, the sum of the values at those of the places that are in it; or their count."""
        return np.bincount(self._labels[places], cast(NDArray[np.float64], values), self.count).astype(float)

    def calm_share(self, levels: float) -> NDArray[np.float64]:
        """How much of the ground around each blob differs by no more than these levels."""
        calm, total = np.zeros((2, self.count))
        for rim, (around,) in self._across_rim(_AROUND):
            calm += self.totals(rim, self._difference.ravel()[around] <= levels)
            total += self.totals(rim, None)
        return calm / np.maximum(total, 1)

    def _share_in_guess(self, frame: Image, guess: Image) -> NDArray[np.float64]:
        votes, weights = np.zeros((2, self.count))
        for rim, (inside, outside) in self._across_rim(_INSIDE, _OUTSIDE):
            ours, theirs = (image[inside] - image[outside].astype(np.float32) for image in (guess, frame))
            # The two steps differ by the thing's own. Projecting on that lets the ground's texture cancel.
            step = ours - theirs
            energy = (step * step).sum(1)
            share = np.clip((ours * step).sum(1) / np.maximum(energy, 1), 0, 1)
            weight = energy**0.25  # A root keeps a few strong edges from deciding.
            votes += self.totals(rim, share * weight)
            weights += self.totals(rim, weight)
        return votes / np.where(weights > 0, weights, np.nan)  # NaN passes no test.

    def _across_rim(self, *reaches: int) -> Iterator[tuple[Places, list[Places]]]:
        """For each of four directions, the rim that faces it, and the places so far outward from that."""
        height, width = self._mask.shape
        y, x = np.divmod(self._rim, width)
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            beside, *reached = (
                np.clip(y + reach * down, 0, height - 1) * width + np.clip(x + reach * right, 0, width - 1)
                for reach in (1, *reaches)
            )
            faces = self._mask.ravel()[beside] == 0
            yield self._rim[faces], [places[faces] for places in reached]


def find_ground(frames: Sequence[Image]) -> tuple[Image, Image]:
    """The empty scene behind these BGR frames, and the mask of where it may still hold a thing."""
    plate = _Plate(frames)
    for frame in frames:
        plate.mend_by_outline(frame)
    if max(plate.darker, plate.lighter) > _POLARITY_SHARE * (plate.darker + plate.lighter):
        for frame in frames:
            plate.mend_by_polarity(frame)
    return plate.averaged(), plate.in_doubt()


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

    def in_doubt(self) -> Image:
        """Where no frame is like the guess, or many differ by an outline that shows in the guess too."""
        threshold = max(_DOUBT_LEVELS, _THRESHOLD_MULTIPLES[1] * self._threshold)
        votes, unlike = (
            np.zeros(self._picture.shape[:2], np.uint8),
            np.full(self._picture.shape[:2], 255, np.uint8),
        )
        for frame in self._frames:
            difference = distance(smooth := _smoothed(frame), self._smooth)
            unlike &= (above := _above(difference, threshold))
            mask = cast(Image, cv2.morphologyEx(above, cv2.MORPH_CLOSE, _SQUARE))
            blobs = Blobs(mask, threshold, difference, smooth, self._smooth)
            votes.ravel()[blobs.places(blobs.share_in_guess > _DOUBT_OUTLINE)] += 1
        return unlike | _above(votes, max(_WITNESSES, _DOUBT_SHARE * len(self._frames)))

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


_COMPARED_SIDE = 160
_ALIKE_LEVELS = 8
_FEWEST_ALIKE = 4


def commonest(frames: Sequence[Image]) -> Image:
    """The median, except in busy places, where it is a blend of many things that few frames look like.

    There it is the frame that most others look like.
    """
    picture = median(frames)
    small = [shrunk(each, _COMPARED_SIDE) for each in (picture, *frames)]
    support = np.zeros((len(small), *small[0].shape[:2]), np.uint16)
    for one in range(len(small)):
        for other in range(one + 1, len(small)):
            alike = cv2.blur(distance(small[one], small[other]), (5, 5)) <= _ALIKE_LEVELS
            support[one] += alike
            support[other] += alike
    support[0] = np.maximum(support[0] + support[0] // 2, _FEWEST_ALIKE)  # The median wins a near thing.
    best = support.argmax(0).astype(np.uint8)
    owners = cv2.resize(best, picture.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    for owner in np.unique(best[best > 0]):
        cv2.copyTo(frames[owner - 1], (owners == owner).view(np.uint8), picture)
    return picture


def median(frames: Sequence[Image]) -> Image:
    """Found a bit at a time, which needs no sorting and no copy of the frames. It takes up to 255 of them."""
    found = np.zeros_like(frames[0])
    for bit in reversed(range(8)):
        trial, below = found | np.uint8(1 << bit), np.zeros_like(found)
        for frame in frames:
            below += (frame < trial).view(np.uint8)
        found |= (below <= len(frames) // 2).view(np.uint8) << bit
    return found


def distance(one: Image, other: Image) -> Image:
    """The largest difference among the three channels."""
    blue, green, red = cv2.split(cv2.absdiff(one, other))
    return cast(Image, cv2.max(cv2.max(blue, green), red))
