"""The device's work on every frame: convert it, compare it with the basis, and learn its noise."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.config import DefaultConfig
from bgsep.images import Image
from bgsep.kernels.device import Backend
from bgsep.kernels.interface import Evidence, Picture, Statistics
from bgsep.kernels.records import Rates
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
        self._scale, self._fps, self._kernels = grid.scale, fps, backend.kernels
        self._is_smoothed, self._sensitivity, self._contrast = grid.is_smoothed, config.sensitivity, contrast
        self._outside = backend.upload(outside) > 0

        planes = backend.zeros(grid.samples, dtype=torch.uint8)
        self.frame, self._frame_before = (Picture(planes, backend.zeros(3, *grid.shape)) for _ in range(2))
        self.evidence = Evidence(
            background=backend.zeros(3, *grid.shape),
            flags=backend.zeros(*grid.shape, dtype=torch.uint8),
            thresholds=backend.zeros(*grid.shape, dtype=torch.uint8),
            edges=backend.zeros(*grid.padded_size, dtype=torch.uint8),
        )
        # Only the flags are kept for two frames.
        self._evidence_before = self.evidence._replace(flags=torch.zeros_like(self.evidence.flags))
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

    def start(self, noise: Gridded | None, background: Tensor) -> None:
        """Forget the scene. Without a measured `noise`, assume that of a poor camera."""
        self.evidence.background.copy_(background)
        own_noise, flicker, _ = self._statistics
        if noise is None:
            for plane, level in zip(own_noise, tuning.FIRST_NOISE, strict=True):
                plane.fill_(level)
        else:
            own_noise.copy_(torch.from_numpy(noise))
        own_noise.masked_fill_(self._outside, _MASKED_OUT_NOISE)
        self._count = NoiseCount()
        for tensor in (flicker, self.evidence.flags, self._evidence_before.flags):
            tensor.zero_()
        self.pool_noise()

    def convert(self, frame: Tensor) -> None:
        """Turn a BGR frame into `frame`."""
        self.frame, self._frame_before = self._frame_before, self.frame
        self._kernels.convert_frame(
            frame=frame, scale=self._scale, planes=self.frame.planes, gridded=self.frame.gridded
        )
        if self._is_smoothed:
            self._kernels.smooth(gridded=self.frame.gridded)

    def convert_aligned(self, frame: Tensor, view: View, hidden: Tensor, is_kept: bool) -> None:
        """Turn a BGR frame into `frame`, on the canvas. One that `is_kept` by the model must stay sharp."""
        grid = Grid(frame.shape, self._scale)
        if self._unaligned is None:
            with torch.inference_mode(False):
                planes = self.frame.planes.new_empty(grid.samples)
                self._unaligned = Picture(planes, self.frame.gridded.new_empty(3, *grid.shape))
        source, unused = self._unaligned
        self._kernels.convert_frame(frame=frame, scale=self._scale, planes=source, gridded=unused)
        self.frame, self._frame_before = self._frame_before, self.frame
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

    def statistics(self) -> Gridded:
        """Each cell's noise and flicker, 4 x h x w."""
        noise, flicker, _ = self._statistics
        return torch.cat([noise, flicker[None]]).cpu().numpy()

    def take_over(self, statistics: Gridded, earlier: "Classifier") -> None:
        """Go on from the `statistics` of an earlier classifier, which have been moved to this canvas."""
        self._statistics.noise.copy_(torch.from_numpy(statistics[:3]))
        self._statistics.flicker.copy_(torch.from_numpy(statistics[3]))
        self._count = replace(earlier._count)
        self.pool_noise()

    def learn_noise(self, objects: Tensor, pace: float) -> None:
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
        masked_rate = rate * (tuning.NOISE_MASKED_SHARE if is_settled else 1)
        self._kernels.learn_noise(
            frame=self._frame_before.gridded,
            background=self.evidence.background,
            following=self.frame.gridded,
            flags=self.evidence.flags,
            flags_before=self._evidence_before.flags,
            mask=objects,
            rates=Rates(
                noise=rate,
                masked_noise=masked_rate,
                swinging_noise=max(masked_rate, min(rate * tuning.NOISE_SWING_SHARE, 0.5)),
                flicker=usual_rate,
                cap=tuning.NOISE_CAP[0],
                cap_floor=tuning.NOISE_CAP[1] * self._contrast.unit,
            ),
            noise=self._statistics.noise,
            flicker=self._statistics.flicker,
        )

    def pool_noise(self) -> None:
        """Work out the unrest: a wave or a gust that has not reached a cell yet is on its way there."""
        noise, _, unrest = self._statistics
        # Every fourth cell is plenty for so wide a mean.
        inside = ~self._outside[::4, ::4]
        sums = torch.stack([noise[0, ::4, ::4] * inside, inside.float()])[None]
        blocks = functional.avg_pool2d(sums, tuning.UNREST_BLOCK // 4, ceil_mode=True)
        total, share = functional.pad(blocks, (1, 1, 1, 1)).unfold(2, 3, 1).unfold(3, 3, 1).sum((4, 5))[0]
        means = (total / (share + 1e-6))[None, None]
        unrest[:] = functional.interpolate(means, unrest.shape, mode="bilinear")[0, 0]

    def classify(self, basis: Basis, objects: Tensor, refits: bool) -> Evidence:
        """Fit the basis's coefficients to the frame if `refits`, and fill `evidence`.

        `objects` are the last frame's.
        """
        self.evidence, self._evidence_before = self._evidence_before, self.evidence
        basis.coefficients = self._kernels.classify(
            frame=self.frame,
            basis=basis.gridded,
            coefficients=basis.coefficients,
            statistics=self._statistics,
            objects=objects,
            refits=refits,
            fit_rules=tuning.FIT,
            rules=self._contrast.rules(self._sensitivity, self._scale),
            out=self.evidence,
        )
        return self.evidence
