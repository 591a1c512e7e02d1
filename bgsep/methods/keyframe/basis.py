"""The background's basis, its coefficients, and the schedule on which the window's step renews it.

The step is robust PCA on the key frames, with L kept as two thin factors and S minimised out: L = SVT(Z),
with Z = L + clip(M - L, ±τ). It is spread over the frames after its key frame. That evens out the frames'
times, and lets its small matrices travel in the frames' own transfers.

    frames after the key frame   what happens
    0                            `take_key_frame` slides it into the window.
    1                            Its objects are known. `measure` paints them out, and estimates ZᵀZ.
    2                            ZᵀZ goes down with the frame, and `finish_frame` factors it on the host.
    3 to 8                       The factors go up, and `project` does a part. The last renews the basis.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.config import DefaultConfig
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Array, Buffer, converted, namespace, to_host
from bgsep.kernels.interface import GriddedBasis, Picture
from bgsep.kernels.records import CHROMA_OFFSET, LIGHT_COLUMNS, LUMA_OFFSET, RANK, RowSpan
from bgsep.methods.grid import Grid, dilate
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.layers import Drawing, LazyPicture, LazyPictures
from bgsep.methods.state import State
from bgsep.methods.window import Window
from bgsep.optim.choices import svt_factors

_MEASURE, _FACTOR, _PROJECT = 1, 2, 3


@dataclass
class Schedule:
    """Where the present frame lies between two key frames. At first, a key frame is due."""

    key_phase: int = -1
    """Frames since the last one."""
    key_interval: int = -1
    """Frames from that one to the next."""


class Basis:
    """The one owner of the basis: every change to it is made here, and leaves all its forms in step.

    Attributes:
        gridded: the basis as `Kernels.classify` reads it.
        coefficients: those of the latest frame's background. Replace the buffer, but never write into it:
            results that are not drawn yet hold it.
    """

    def __init__(
        self, grid: Grid, outside: Image, config: DefaultConfig, key_interval: int, backend: Backend
    ) -> None:
        self._grid, self._usual_interval, self._kernels = grid, key_interval, backend.kernels
        self._low = LowRank(grid, config, backend)
        self._schedule = Schedule()
        self._backgrounds = LazyPictures(backend)
        # Of the step that is under way.
        self._key_light = backend.zeros(3, *grid.shape)
        self._gram = backend.zeros(config.window, config.window, dtype="float64")
        self._factors = np.zeros((3, config.window, RANK), np.float32)

        inside = np.flatnonzero(np.tile(outside.ravel() == 0, 3))
        # Not the config's seed: that is for the solver, and must not change what the fit sees.
        samples = np.random.default_rng(0).choice(inside, min(tuning.FIT_SAMPLES, len(inside)), replace=False)
        pictures = backend.zeros(RANK, 3 * grid.cells)
        self.gridded = GriddedBasis(
            pictures,
            Picture(self._low.basis[0], pictures[0].reshape(3, *grid.shape)),
            backend.upload(np.sort(samples)),
            backend.zeros(RANK + LIGHT_COLUMNS, len(samples)),
        )
        self._gridded_rank = 0
        self.coefficients = backend.zeros(RANK + LIGHT_COLUMNS)

    def state(self) -> State:
        step: dict[str, Buffer] = {"key_light": self._key_light, "gram": self._gram, "factors": self._factors}
        return State({**step, "mix": self.coefficients}, (self._schedule,)) | self._low.state()

    def resume(self) -> None:
        """Call once the state has been restored."""
        self._regrid()

    def start(self, key_frames: list[Buffer]) -> None:
        """Start afresh from key frames that show no objects, the first of them nearest to what comes next."""
        self._backgrounds.draw_all()
        self._low.start(key_frames)
        self._regrid()
        self.coefficients = self._low.newest_coefficients()
        self._schedule = Schedule()

    def absorb(self, samples: Buffer, planes: Buffer) -> None:
        """Make these samples of a frame, from `Grid.samples_of`, part of the background."""
        self._backgrounds.draw_all()
        self._low.overwrite(samples, planes, self.coefficients)
        self._regrid()

    @property
    def is_key_frame_due(self) -> bool:
        return self._schedule.key_phase >= self._schedule.key_interval

    def take_key_frame(self, planes: Buffer, background: Buffer, pace: float) -> None:
        """Begin a step.

        Args:
            planes: the frame.
            background: its gridded background, with the local light.
            pace: how many frames of the usual length a frame stands for.
        """
        interval = round(self._usual_interval / max(pace, 0.01))
        self._schedule = Schedule(0, max(interval, _PROJECT))
        self._low.slide(planes, self.coefficients)
        light, (height, width) = self._key_light, self._grid.shape
        self._kernels.render(
            basis=self.gridded.pictures, coefficients=self.coefficients, height=height, width=width, out=light
        )
        namespace(light).subtract(background, light, out=light)

    def key_mask(self, cover: Image) -> Image | None:
        """What `measure` needs, if the last frame, which had these objects, was a key frame."""
        return dilate(cover, tuning.FRINGE) if self._schedule.key_phase == _MEASURE else None

    def measure(self, key_mask: Buffer) -> None:
        self._gram = self._low.measure(key_mask, self._key_light)

    def gram_to_factor(self) -> Buffer | None:
        """What `finish_frame` needs on the host, if this is the frame for it."""
        return self._gram if self._schedule.key_phase == _FACTOR else None

    def finish_frame(self, gram: Array | None) -> None:
        if gram is not None:
            self._factors = self._low.factors(gram)
        self._schedule.key_phase += 1

    def factors_to_project(self) -> Array | None:
        """What `project` needs on the device, if this frame has a part to do."""
        return self._factors if 0 <= self._schedule.key_phase - _PROJECT < self._parts else None

    def project(self, factors: Buffer) -> None:
        """Work out this frame's part of the next basis, and take that basis up if the part was the last."""
        part, rank = self._schedule.key_phase - _PROJECT, rank_of(self._factors)
        self._backgrounds.draw_earlier()
        self._low.project(factors, rank, part, self._parts)
        if part == self._parts - 1:
            self._backgrounds.set_aside()
            self._low.commit(factors, rank)
            self._regrid()
            self.coefficients = self._low.newest_coefficients()

    def background_if_expected(self) -> Buffer | None:
        """The latest background as uint8 planes, if the caller read the last one and so probably will again.

        It can then share the frame's download, and need not cost one of its own. The host's own arrays
        need no download.
        """
        is_expected = self._backgrounds.was_one_read() and not isinstance(self.coefficients, np.ndarray)
        return self.drawing().planes(self._kernels) if is_expected else None

    def lazy_background(self, downloaded: Array | None) -> LazyPicture:
        """The latest background, which is drawn only when it is read or just before its basis is lost."""
        return self._backgrounds.add(self.drawing(), self.gridded.columns, downloaded)

    def draw_background(self) -> Image:
        return self._grid.to_frame(to_host(self.drawing().planes(self._kernels)))

    def typical_background(self) -> Buffer:
        """The first basis picture, as uint8 planes."""
        coefficients = namespace(self.coefficients).zeros_like(self.coefficients)
        coefficients[:1] = 1
        return self.drawing()._replace(coefficients=coefficients).planes(self._kernels)

    def drawing(self) -> Drawing:
        return Drawing(self._low.basis, self.coefficients, *self._grid.padded_size)

    def _regrid(self) -> None:
        """Bring `gridded` up to date with the full-size basis."""
        live, (pictures, first, samples, _) = self._low.basis[: self._low.rank], self.gridded
        for picture, out in zip(live, pictures.reshape(RANK, 3, *self._grid.shape), strict=False):
            self._kernels.downsample(picture=picture, scale=self._grid.scale, out=out)
            if self._grid.is_smoothed:
                self._kernels.smooth(gridded=out)
        if len(live) < self._gridded_rank:
            pictures[len(live) :] = 0
        self._gridded_rank = len(live)
        columns = self._kernels.sample_columns(basis=pictures, samples=samples)
        self.gridded = GriddedBasis(pictures, Picture(live[0], first.gridded), samples, columns)

    @property
    def _parts(self) -> int:
        return min(tuning.PROJECTION_PARTS, self._schedule.key_interval - _PROJECT + 1)


Factors: TypeAlias = NDArray[np.float32]
"""The leading right singular vectors, K x 4, scaled in three ways."""
# The first is for blocks that were not sampled, which only move to the new right factor. The second is for
# those that were. The third gives the new weights.
_UNSHRUNK, _SHRUNK, _WEIGHTS = range(3)


def rank_of(factors: Factors) -> int:
    return int(np.count_nonzero(factors[_SHRUNK].any(0)))


@dataclass
class Ranks:
    """How many basis pictures may be other than zero, in each of the two sets."""

    rank: int = 1
    next_rank: int = 1


class LowRank:
    """L = picturesᵀ·weights. The first picture is the typical background; three more are its changes."""

    def __init__(self, grid: Grid, config: DefaultConfig, backend: Backend) -> None:
        self._grid, self._config, self._backend, self._kernels = grid, config, backend, backend.kernels
        self.window = Window(grid.samples, config, backend)
        # The last picture is the newest column of L, until a step folds it into the others.
        # A step writes to the second set, so that the first can be drawn from meanwhile.
        self.pictures, self._next_pictures = (backend.zeros(RANK + 1, grid.samples) for _ in range(2))
        self.basis = self.pictures[:RANK]
        self.weights = backend.zeros(RANK + 1, config.window)
        self._ranks = Ranks()

    @property
    def rank(self) -> int:
        return self._ranks.rank

    def state(self) -> State:
        factors = {
            "pictures": self.pictures,
            "next_basis": self._next_pictures[:RANK],
            "weights": self.weights,
        }
        return State({"frames": self.window.frames, **factors}, (self.window.position, self._ranks))

    def start(self, key_frames: list[Buffer]) -> None:
        """Start from key frames that show no objects, the first of them nearest to what comes next."""
        window, size, luma_size = self.window, len(self.window.frames), self._grid.luma_size
        for i in reversed(range(size)):
            # Squaring i fills more of the window with early frames, whose light the run meets first.
            window.slide(key_frames[i * i * len(key_frames) // size**2])
        self.pictures[1:] = 0
        self._ranks = Ranks(1, RANK)  # a step may have been under way
        self.pictures[0] = key_frames[0]
        self.pictures[0, :luma_size] -= LUMA_OFFSET
        self.pictures[0, luma_size:] -= CHROMA_OFFSET
        self.weights[:1], self.weights[1:] = 1, 0
        if len(key_frames) > 1:
            # The first step clips nothing, so that large changes of light are learnt at once.
            for tau in [255.0] + [self._config.outlier_level] * tuning.START_STEPS:
                spans = self._spans(list(range(len(window.blocks))), tau)
                factors = self.factors(to_host(self._measure(spans)))
                sent = self._backend.upload(factors)
                self._project(spans, sent, rank_of(factors))
                self.commit(sent, rank_of(factors))

    def newest_coefficients(self) -> Buffer:
        """The coefficients of the basis that give the newest column of L."""
        coefficients = self._backend.zeros(RANK + LIGHT_COLUMNS)
        coefficients[:RANK] = self.weights[:RANK, self.window.newest]
        return coefficients

    def slide(self, planes: Buffer, coefficients: Buffer) -> None:
        """Take in a key frame. Its column of L starts as its background."""
        self.window.slide(planes)
        self.window.sample()
        height, width = self._grid.padded_size
        self._kernels.render(
            basis=self.basis, coefficients=coefficients, height=height, width=width, out=self.pictures[RANK]
        )
        column = self.weights[:, self.window.newest]
        column[:RANK], column[RANK:] = 0, 1

    def measure(self, key_mask: Buffer, shifts: Buffer) -> Buffer:
        """ZᵀZ, once the cells under `key_mask` are taken out of the newest key frame.

        `shifts` is the key frame's local light. L takes that whole, as clipping would distort it.
        """
        self._kernels.inpaint(
            planes=self.window.frames[self.window.newest],
            background=self.pictures[RANK],
            shifts=shifts,
            cells=key_mask,
            scale=self._grid.scale,
        )
        return self._measure(self._spans(self.window.sampled, self._config.outlier_level))

    def factors(self, gram: Array) -> Factors:
        """Threshold the singular values of Z, given its Gram matrix on the host."""
        config = self._config
        threshold = config.singular_threshold * config.outlier_level * math.sqrt(self._grid.samples)
        vectors, gains = (x[..., :RANK] for x in svt_factors(gram, threshold))
        gains[0], gains[config.rank :] = 1, 0  # shrinking the first would darken the whole background
        vectors[:, 0] *= -1 if vectors[:, 0].sum() < 0 else 1
        kept = vectors * (gains > 0) / math.sqrt(config.window)  # the first picture stays in grey levels
        return np.stack([kept, kept * gains, kept * config.window], dtype=np.float32)

    def project(self, factors: Buffer, rank: int, part: int, parts: int) -> None:
        """Work out one of `parts` equal shares of the next basis."""
        first, last = (self._grid.samples * i // parts for i in (part, part + 1))
        spans = self._spans(self.window.sampled, self._config.outlier_level)
        shares = (span._replace(start=max(span.start, first), stop=min(span.stop, last)) for span in spans)
        self._project([share for share in shares if share.start < share.stop], factors, rank)

    def commit(self, factors: Buffer, rank: int) -> None:
        """Take up the next basis, once all its parts are there."""
        self._next_pictures[rank : self._ranks.next_rank] = 0
        self.pictures, self._next_pictures = self._next_pictures, self.pictures
        self.basis = self.pictures[:RANK]
        self._ranks = Ranks(rank, self._ranks.rank)
        self.weights[:RANK] = factors[_WEIGHTS].T
        self.weights[RANK] = 0

    def overwrite(self, samples: Buffer, planes: Buffer, coefficients: Buffer) -> None:
        """Make these samples of the frame, from `Grid.samples_of`, the background of every key frame."""
        xp, (rows, luma_rows, plane) = namespace(planes), samples
        offsets = LUMA_OFFSET + (CHROMA_OFFSET - LUMA_OFFSET) * converted(plane > 0, "float32")
        wanted, seen = planes[rows] - offsets, converted(planes[luma_rows], "float32") - LUMA_OFFSET
        # Undo the present light, so that each key frame's own can be put back: luma by Newton's method.
        gain, (haze, gamma, saturation), luma = coefficients[:1], coefficients[RANK : RANK + 3], seen
        for _ in range(2):
            error = seen - 128 * haze - luma * (gain + gamma / 256 * luma)
            luma = (luma + error / (gain + gamma / 128 * luma).clip(min=0.2)).clip(0, 255)
        chroma = (wanted - coefficients[RANK + 2 + plane] * luma) / (gain + saturation).clip(min=0.2)
        picture = xp.where(plane == 0, luma, chroma)
        patch = xp.stack([picture, *[xp.zeros_like(picture)] * (RANK - 1), wanted])
        self.pictures[:, rows] = self._next_pictures[:, rows] = patch
        of_first, of_newest = self.weights[0, :, None], self.weights[RANK, :, None]
        for some in (slice(i, i + tuning.OVERWRITE_ROWS) for i in range(0, len(rows), tuning.OVERWRITE_ROWS)):
            levels = of_first * picture[some] + of_newest * wanted[some] + (offsets[some] + 0.5)
            self.window.frames[:, rows[some]] = converted(levels.clip(0, 255), "uint8")

    def _measure(self, spans: list[RowSpan]) -> Buffer:
        # An even stride could take all its runs from one side of the picture.
        frames, stride = self.window.frames, self._grid.samples // tuning.GRAM_ROWS | 1
        grams = [
            self._kernels.clipped_gram(
                frames=frames, pictures=self.pictures, weights=self.weights, span=span, stride=stride
            )
            for span in spans
        ]
        return sum(grams[1:], grams[0])

    def _project(self, spans: list[RowSpan], factors: Buffer, rank: int) -> None:
        frames, out = self.window.frames, self._next_pictures[:rank]
        for span in spans:
            onto = factors[_SHRUNK if span.tau else _UNSHRUNK]
            self._kernels.project(
                frames=frames, pictures=self.pictures, weights=self.weights, span=span, onto=onto, out=out
            )

    def _spans(self, sampled: list[int], tau: float) -> list[RowSpan]:
        spans, luma_size = [], self._grid.luma_size
        for start, stop, is_sampled in self.window.runs(sampled):
            spans.append(RowSpan(start, min(stop, luma_size), LUMA_OFFSET, tau * is_sampled))
            spans.append(RowSpan(max(start, luma_size), stop, CHROMA_OFFSET, tau * is_sampled))
        return [span for span in spans if span.start < span.stop]
