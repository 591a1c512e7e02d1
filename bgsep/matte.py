"""A soft edge for a hard mask, worked out against the known background.

A pixel on an edge is a mix, I = αF + (1 - α)B. The background B is known, and the thing's colour F is taken
from the masked pixels nearby. Each of those gives an α; they count by how well they explain the pixel, and by
how pure they are likely to be. Where the thing is too like its ground to tell, the smoothed mask decides.
"""

from typing import NamedTuple, Self, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_bgr

Floats = NDArray[np.floating]
Box = tuple[slice, slice]

_INWARD, _OUTWARD = 4, 2  # The soft edge reaches this many pixels into the mask, and out of it.
_REACH = 2  # how far a pixel looks for its colours
MARGIN = _OUTWARD + _REACH
"""How many of the frame's pixels around the mask a matte depends on."""

_OFFSETS = np.array([at for at in np.ndindex(5, 5) if set(at) - {0, 4}]) - _REACH  # a square less its corners
_NEARNESS = np.exp(-(_OFFSETS**2).sum(1, keepdims=True) / 4).astype(np.float32)
# From BGR to luma and chroma. Video keeps chroma at half size, so it says less about where an edge is.
_TO_LUMA_CHROMA = np.array(
    [[0.114, 0.587, 0.299], [0.5, -0.331, -0.169], [-0.081, -0.419, 0.5]], np.float32
) * np.array([[1], [0.4], [0.4]], np.float32)

_NOISE_LEVELS = 8.0  # A neighbour that leaves more than this unexplained is of another colour.
_TELLING_LEVELS = 24.0  # At this contrast, the colours and the smoothed mask have an equal say.
_CLEAR, _OPAQUE = 0.18, 0.9  # Beyond these, α is ringing and noise.
_PIXELS_AT_ONCE = 4096  # so that their neighbours' values stay in the cache
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_SQUARE = np.ones((3, 3), np.uint8)


class Patches(NamedTuple):
    """Copies of the parts of a frame that a matte needs: the mask and a margin around it."""

    shape: tuple[int, ...]
    boxes: list[Box]
    pixels: list[Image]

    @classmethod
    def of(cls, frame: Image, mask: Image) -> Self:
        boxes = [
            (rows, columns) for rows in _stretches(mask.max(1)) for columns in _stretches(mask[rows].max(0))
        ]
        return cls(frame.shape, boxes, [frame[box].copy() for box in boxes])

    def draw_on(self, picture: Image, mask: Image) -> Image:
        for box, pixels in zip(self.boxes, self.pixels, strict=True):
            picture[box] = cv2.copyTo(pixels, mask[box], picture[box].copy())
        return picture


def _stretches(line: Image) -> list[slice]:
    """The stretches of the line that are set, with a margin, and joined where they then touch."""
    if not len(places := np.flatnonzero(line)):
        return []
    ends = np.flatnonzero(places[1:] - places[:-1] > 2 * MARGIN)
    firsts, lasts = [int(places[0]), *places[ends + 1].tolist()], [*places[ends].tolist(), int(places[-1])]
    return [
        slice(max(first - MARGIN, 0), min(last + MARGIN + 1, len(line)))
        for first, last in zip(firsts, lasts, strict=True)
    ]


def cut_out(frame: Image, background: Image, mask: Image) -> Image:
    """The foreground in BGRA, not premultiplied, and black where it is clear."""
    cutout = np.zeros((*mask.shape, 4), np.uint8)
    for rows in _stretches(mask.max(1)):
        # The patches of these rows are laid side by side, so that many small things cost few calls.
        parts, left = _stretches(mask[rows].max(0)), 0
        strips = (np.hstack([picture[rows, part] for part in parts]) for picture in (frame, background, mask))
        strip = _cut_out_strip(*map(_padded, strips))
        for part in parts:
            cutout[rows, part] = strip[:, left : left + part.stop - part.start]
            left += part.stop - part.start
    return cutout


def _padded(picture: Image) -> Image:
    return cast(Image, cv2.copyMakeBorder(picture, _REACH, _REACH, _REACH, _REACH, cv2.BORDER_REPLICATE))


def _cut_out_strip(frame: Image, background: Image, mask: Image) -> Image:
    """The pictures are padded, so that every pixel has all its neighbours. The result is not."""
    frame, background, inner = to_bgr(frame), to_bgr(background), np.s_[_REACH:-_REACH, _REACH:-_REACH]
    core = cast(Image, cv2.erode(mask, _CROSS, iterations=_INWARD))
    is_edge = np.zeros(mask.shape, np.bool_)
    is_edge[inner] = (cv2.dilate(mask, _SQUARE, iterations=_OUTWARD) > core)[inner]
    edge, places = _Edge(frame, background, mask, is_edge), np.flatnonzero(is_edge)
    alpha, guessed = core, np.empty((len(places), 3), np.float32)
    for start in range(0, len(places), _PIXELS_AT_ONCE):
        some = slice(start, start + _PIXELS_AT_ONCE)
        alpha.ravel()[places[some]], guessed[some] = edge.solve(places[some])
    alpha = _without_holes(alpha, mask)
    cutout = cast(Image, cv2.copyTo(cv2.cvtColor(frame, cv2.COLOR_BGR2BGRA), alpha))
    shares = alpha.ravel()[places]
    is_mixed = (shares > 0) & (shares < 255)
    mixed, shares = places[is_mixed], shares[is_mixed, None]
    seen, ground = (picture.reshape(-1, 3)[mixed] for picture in (frame, background))
    colours = _unmixed(seen, ground, guessed[is_mixed], shares / np.float32(255))
    cutout.reshape(-1, 4)[mixed] = np.hstack([colours, shares])
    return cutout[inner]


class _Edge:
    """What is known of each pixel on or beside the edge. The other pixels are never converted."""

    def __init__(self, frame: Image, background: Image, mask: Image, is_edge: NDArray[np.bool_]) -> None:
        near = np.flatnonzero(cv2.dilate(is_edge.view(np.uint8), _SQUARE, iterations=_REACH).view(np.bool_))
        self._slots = np.empty(mask.size, np.int32)
        self._slots[near] = np.arange(len(near))
        self._offsets = (_OFFSETS @ (mask.shape[1], 1))[:, None]
        self._bgr = frame.reshape(-1, 3).take(near, axis=0).T.astype(np.float32, order="C")
        self._seen = _TO_LUMA_CHROMA @ self._bgr
        self._change = self._seen - _TO_LUMA_CHROMA @ background.reshape(-1, 3).take(near, axis=0).T
        self._smoothed, depth = (
            cv2.GaussianBlur(mask, (side, side), sigma).ravel()[near] / np.float32(255)
            for side, sigma in ((5, 0.8), (7, 1.5))
        )
        # The purest pixels lie deep in the mask, and differ most from their ground.
        contrast = (self._change**2).sum(0) + _NOISE_LEVELS**2
        self._purity = (mask.ravel()[near] > 0) * depth**4 * contrast**2
        self._is_ground = (cv2.dilate(mask, _SQUARE).ravel()[near] == 0).astype(np.float32)

    def solve(self, places: NDArray[np.intp]) -> tuple[Image, Floats]:
        """The alpha of these pixels, and the colour that their neighbours suggest for the thing."""
        own, around = self._slots[places], self._slots[places + self._offsets].astype(np.intp)
        # A shadow beside the thing is under its edge too, so the ground there changes as its neighbours do.
        weights = self._is_ground[around] * _NEARNESS
        shade = (self._change.take(around, axis=1) * weights).sum(1) / (weights.sum(0) + 0.2)
        change = self._change[:, own] - shade
        towards = self._seen.take(around, axis=1) - (self._seen[:, own] - change)[:, None]
        contrast, along = (towards * towards).sum(0), (towards * change[:, None]).sum(0)
        shares = np.clip(along / (contrast + 1), 0, 1)
        unexplained = (change * change).sum(0) - shares * (2 * along - shares * contrast)
        weights = self._purity[around] * _NEARNESS / (1 + unexplained / _NOISE_LEVELS**2) ** 2
        weights /= np.maximum(weights.sum(0), 1e-20)
        say = (weights * contrast).sum(0) / _TELLING_LEVELS**2
        alpha = (say * (weights * shares).sum(0) + self._smoothed[own]) / (say + 1)
        levels = np.rint(255 * np.clip((alpha - _CLEAR) / (_OPAQUE - _CLEAR), 0, 1)).astype(np.uint8)
        return levels, (self._bgr.take(around, axis=1) * weights).sum(1).T


def _without_holes(alpha: Image, mask: Image) -> Image:
    """Let the ground show only where it comes in from outside. A seam between two colours is no gap."""
    filled = cv2.max(alpha, mask)
    for _ in range(_INWARD):
        filled = cv2.max(alpha, cv2.erode(filled, _CROSS))
    return cast(Image, filled)


def _unmixed(seen: Image, ground: Image, guessed: Floats, alpha: Floats) -> Image:
    """Solve the mix for F. The less of the thing that a pixel shows, the nearer F stays to the guess."""
    misfit = seen - alpha * guessed - (1 - alpha) * ground
    colours = guessed + misfit * alpha / (alpha**2 + 1 - alpha)
    return cast(Image, np.rint(colours).clip(0, 255).astype(np.uint8))
