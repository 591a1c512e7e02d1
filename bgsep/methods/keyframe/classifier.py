"""The device's work on every frame: convert it, compare it with the basis, and learn its noise."""

import math
from dataclasses import dataclass, replace

from bgsep.config import DefaultConfig
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Buffer, assign, cloned, namespace, to_host
from bgsep.kernels.interface import Evidence, Picture, Statistics
from bgsep.kernels.records import Rates, Rules
from bgsep.methods.camera.canvas import Learnt
from bgsep.methods.camera.view import View, inverse
from bgsep.methods.grid import Grid, Gridded
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.basis import Basis
from bgsep.methods.keyframe.contrast import Contrast
from bgsep.methods.state import State

_MASKED_OUT_NOISE = 1e6  # keeps a cell outside the region of interest from ever firing


@dataclass
class NoiseCount:
    """How far the running means have come."""

    frames_seen: int = 0


class Classifier:
    """Holds the buffers of one frame, and the noise and flicker of each cell.

    For each frame call `convert`, `learn_noise` and `classify`, in that order. `learn_noise` needs the new
    frame beside the last one's evidence, which `classify` then overwrites.

    Attributes:
        frame: the latest, once it is converted.
        evidence: of the latest frame that was classified.
    """

    def __init__(
        self,
        grid: Grid,
        outside: Image,
        config: DefaultConfig,
        fps: float,
        contrast: Contrast,
        backend: Backend,
    ) -> None:
        self._scale, self._fps, self._backend, self._kernels = grid.scale, fps, backend, backend.kernels
        self._is_smoothed, self._sensitivity, self._contrast = grid.is_smoothed, config.sensitivity, contrast
        self._outside = backend.upload(outside)

        self._planes = backend.zeros(grid.samples, dtype="uint8")
        self.frame = Picture(self._planes, backend.zeros(3, *grid.shape))
        self._gridded_before = backend.zeros(3, *grid.shape)
        self.evidence = Evidence(
            background=backend.zeros(3, *grid.shape),
            flags=backend.zeros(*grid.shape, dtype="uint8"),
            thresholds=backend.zeros(*grid.shape, dtype="uint8"),
            edges=backend.zeros(*grid.padded_size, dtype="uint8"),
        )
        # Only the flags are kept for two frames.
        self._evidence_before = self.evidence._replace(flags=cloned(self.evidence.flags))
        self._statistics = Statistics(backend.zeros(3, *grid.shape), *backend.zeros(2, *grid.shape))
        self._count = NoiseCount()
        self._unaligned: Picture | None = None

    def state(self) -> State:
        return State(
            {
                "gridded": self.frame.gridded,
                "expected": self.evidence.background,
                "grades": self.evidence.flags,
                "grades_before": self._evidence_before.flags,
                "noise": self._statistics.noise,
                "flicker": self._statistics.flicker,
                "unrest": self._statistics.unrest,
            },
            (self._count,),
        )

    def start(self, noise: Gridded | None, background: Buffer) -> None:
        """Forget the scene. Without a measured `noise`, assume that of a poor camera."""
        self.evidence.background[:] = background
        own_noise, flicker, _ = self._statistics
        if noise is None:
            for plane, level in zip(own_noise, tuning.FIRST_NOISE, strict=True):
                plane[:] = level
        else:
            assign(own_noise, noise)
        own_noise[:] = namespace(own_noise).where(self._outside > 0, _MASKED_OUT_NOISE, own_noise)
        self._count = NoiseCount()
        for buffer in (flicker, self.evidence.flags, self._evidence_before.flags):
            buffer[:] = 0
        self.pool_noise()

    def convert(self, frame: Buffer) -> None:
        """Turn a BGR frame, or planes, into `frame`. Planes are kept as they are, and never written to."""
        if frame.ndim == 1:
            self._advance(frame)
            self._kernels.grid_planes(planes=frame, scale=self._scale, gridded=self.frame.gridded)
        else:
            self._advance(self._planes)
            self._kernels.convert_frame(frame=frame, scale=self._scale, **self.frame._asdict())
        if self._is_smoothed:
            self._kernels.smooth(gridded=self.frame.gridded)

    def convert_aligned(self, frame: Buffer, view: View, hidden: Buffer, is_kept: bool) -> None:
        """Turn a BGR frame into `frame`, on the canvas. One that `is_kept` by the model must stay sharp."""
        grid = Grid(frame.shape, self._scale)
        if self._unaligned is None:
            empty = self._backend.empty
            self._unaligned = Picture(empty(grid.samples, dtype="uint8"), empty(3, *grid.shape))
        source, unused = self._unaligned
        self._kernels.convert_frame(frame=frame, scale=self._scale, planes=source, gridded=unused)
        self._advance(self._planes)
        self._kernels.warp_frame(
            source=source,
            source_width=grid.width,
            homography=tuple(inverse(view.pose).ravel().tolist()),
            cubic=is_kept or self._scale == 1,  # the mean over a larger cell hides the blur
            hidden=hidden,
            background=self.evidence.background,
            scale=self._scale,
            planes=self.frame.planes,
            gridded=self.frame.gridded,
        )
        if self._is_smoothed:
            self._kernels.smooth(gridded=self.frame.gridded)

    def _advance(self, planes: Buffer) -> None:
        self.frame, self._gridded_before = Picture(planes, self._gridded_before), self.frame.gridded

    def of_luma(self) -> tuple[Buffer, Buffer, Buffer]:
        """Its noise, unrest and flicker, where they lie."""
        noise, flicker, unrest = self._statistics
        return noise[0], unrest, flicker

    def learnt(self) -> Learnt:
        noise, flicker, _ = self._statistics
        return {"noise": to_host(noise).copy(), "flicker": to_host(flicker)[None].copy()}

    def take_over(self, learnt: Learnt, earlier: "Classifier") -> None:
        """Go on from what an earlier classifier has learnt, which has been moved to this canvas."""
        assign(self._statistics.noise, learnt["noise"])
        assign(self._statistics.flicker, learnt["flicker"][0])
        self._count = replace(earlier._count)
        self.pool_noise()

    def learn_noise(self, cover: Buffer, pace: float) -> None:
        """Learn from the frame before the one just converted, in which these objects were found.

        A frame stands for `pace` frames of the usual length.
        """
        seen = self._count.frames_seen
        self._count.frames_seen += 1
        is_settled = seen >= tuning.NOISE_SECONDS * self._fps  # until then a mask means little
        stride = max(1, int(self._fps / tuning.NOISE_FPS)) if is_settled else 1
        if seen % stride:
            return
        # At first it is a plain mean of the frames so far.
        usual_rate = 1 - math.exp(-stride * pace / (tuning.NOISE_SECONDS * self._fps))
        rate = max(usual_rate, min(stride / (seen + 3), 0.5))
        self._kernels.learn_noise(
            frame=self._gridded_before,
            background=self.evidence.background,
            following=self.frame.gridded,
            flags=self.evidence.flags,
            flags_before=self._evidence_before.flags,
            mask=cover,
            rates=Rates(
                noise=rate,
                masked_noise=0.0 if is_settled else rate,
                swinging_noise=rate * (tuning.NOISE_SWING_SHARE if is_settled else 1),
                flicker=usual_rate,
                cap=tuning.NOISE_CAP[0],
                cap_floor=tuning.NOISE_CAP[1] * self._contrast.unit,
            ),
            noise=self._statistics.noise,
            flicker=self._statistics.flicker,
        )

    def pool_noise(self) -> None:
        noise, _, unrest = self._statistics
        self._kernels.pool_noise(
            noise=noise,
            background=self.evidence.background,
            outside=self._outside,
            rules=self._rules(),
            unrest=unrest,
        )

    def classify(self, basis: Basis, cover: Buffer, refits: bool) -> Evidence:
        """Fit the basis's coefficients to the frame if `refits`, and fill `evidence`.

        The `cover` is the last frame's.
        """
        self.evidence, self._evidence_before = self._evidence_before, self.evidence
        basis.coefficients = self._kernels.classify(
            frame=self.frame,
            basis=basis.gridded,
            coefficients=basis.coefficients,
            statistics=self._statistics,
            cover=cover,
            refits=refits,
            fit_rules=tuning.FIT,
            rules=self._rules(),
            out=self.evidence,
        )
        return self.evidence

    def _rules(self) -> Rules:
        return self._contrast.rules(self._sensitivity, self._scale)
