"""The background's basis, its coefficients, and the schedule on which the window's step renews it.

A step is spread over the frames after its key frame. That evens out the frames' times, and lets the step's
small matrices travel in the frames' own transfers.

    frames after the key frame   what happens
    0                            `take_key_frame` slides it into the window.
    1                            Its objects are known. `measure` paints them out, and estimates ZᵀZ.
    2                            ZᵀZ goes down with the frame, and `finish_frame` factors it on the host.
    3 to 8                       The factors go up, and `project` does a part. The last renews the basis.
"""

from dataclasses import dataclass

import numpy as np

from bgsep.config import DefaultConfig
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Array, Buffer, namespace, to_host
from bgsep.kernels.interface import GriddedBasis, Picture
from bgsep.kernels.records import LIGHT_COLUMNS, RANK
from bgsep.methods.grid import Grid, dilate
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.layers import Drawing, LazyPicture, LazyPictures
from bgsep.methods.keyframe.lowrank import LowRank, rank_of
from bgsep.methods.state import State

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
        return self._drawing().planes(self._kernels) if is_expected else None

    def lazy_background(self, downloaded: Array | None) -> LazyPicture:
        """The latest background, which is drawn only when it is read or just before its basis is lost."""
        return self._backgrounds.add(self._drawing(), self.gridded.columns, downloaded)

    def draw_background(self) -> Image:
        return self._grid.to_frame(to_host(self._drawing().planes(self._kernels)))

    def typical_background(self) -> Buffer:
        """The first basis picture, as uint8 planes."""
        coefficients = namespace(self.coefficients).zeros_like(self.coefficients)
        coefficients[:1] = 1
        return self._drawing()._replace(coefficients=coefficients).planes(self._kernels)

    def _drawing(self) -> Drawing:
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
