"""The default method, frame by frame. Start at `KeyFrameModel.apply`.

The work on pictures runs on the device, and the serial work on blobs runs on the host. A frame makes one trip
between them: one `Upload`, and one `Download`. So the model learns with a lag of one frame: what the host
finds in frame n (its objects, a ghost, a new scene) goes up with frame n + 1, and the device acts on it then.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Self

import cv2
import numpy as np

from bgsep.config import DefaultConfig
from bgsep.frames import AnyFrame, PlanarFrame, as_image
from bgsep.images import Image, to_bgr
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Array, Buffer, cloned, to_host
from bgsep.kernels.masks.bits import Runs
from bgsep.kernels.planar import model_planes
from bgsep.methods.camera.canvas import Ground
from bgsep.methods.camera.view import View, aligned_result
from bgsep.methods.device_frame import DeviceFrame
from bgsep.methods.grid import Grid, Gridded, dilate
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.basis import Basis
from bgsep.methods.keyframe.classifier import Classifier
from bgsep.methods.keyframe.contrast import Contrast
from bgsep.methods.keyframe.empty_scene.bootstrap import Shot, bootstrap, paint_out
from bgsep.methods.keyframe.idle import IdleWatch
from bgsep.methods.keyframe.layers import LazyPicture, lazy_pictures
from bgsep.methods.keyframe.mask import cut_out, find_cover
from bgsep.methods.keyframe.records import Download, Life, Upload
from bgsep.methods.keyframe.watch import GhostWatch, SceneWatch
from bgsep.methods.sight import Sight
from bgsep.methods.state import State
from bgsep.result import Result, mark_restart, result_of
from bgsep.sharpness import Detail, is_blurred

_LONGEST_STEP_SECONDS = 2.0  # nothing is known to have rested through a longer gap between two frames


class KeyFrameModel:
    """A low-rank background learnt from key frames, and the mask of whatever differs from it.

    This class orders the steps and carries their findings from frame to frame. `Basis` holds the background,
    `Classifier` compares a frame with it, `find_cover` and `cut_out` make the mask, and `GhostWatch` and
    `SceneWatch` notice when the background has become wrong.

    Args:
        grid: of the canvas, which is the frame itself until the camera moves.
        roi: a mask of that size, if only a region is to be looked at.
        config: the settings.
        fps: turns the settings' seconds into frames.
        backend: the device and its kernels.
    """

    learnt_planes = (("noise", 3), ("flicker", 1), ("still_counts", 3), ("cover", 1))

    def __init__(
        self, grid: Grid, roi: Image | None, config: DefaultConfig, fps: float, backend: Backend
    ) -> None:
        self._config, self._true_fps, self._backend = config, fps, backend
        self._fps = max(fps, tuning.SLOWEST_FPS)
        self._grid = grid
        self._outside = np.zeros(grid.shape, np.uint8) if roi is None else ~grid.touched_cells(roi)
        self._inside_cells = grid.cells - cv2.countNonZero(self._outside)
        self._check_interval = self._frames(tuning.CHECK_SECONDS)

        self._basis = Basis(grid, self._outside, config, self._frames(config.key_interval_seconds), backend)
        self._contrast = contrast = Contrast()
        self._classifier = Classifier(grid, self._outside, config, self._fps, contrast, backend)
        self._ghosts = GhostWatch(
            grid.shape, self._check_interval / self._fps, self._absorb_checks(), contrast
        )
        self._scene = SceneWatch(grid, self._outside, config.absorb_after == "never", contrast)

        self._idle = IdleWatch(fps, grid.scale, config.sensitivity)
        self._judged: tuple[Image, Download, LazyPicture] | None = None
        self._idle_mask: tuple[Image, Runs] | None = None

        self.sight: Sight | None = None
        self._life = Life()
        self._plate = backend.zeros(grid.samples, dtype="uint8")
        self._checked_luma = np.zeros(grid.shape, np.float32)  # of the frame at the last check
        # For the next upload: the cells not to learn from, and those to take into the background.
        self._excluded = self._outside.copy()
        self._absorbed_cells = np.zeros(grid.shape, np.uint8)
        # Only a moving camera sets these: the cells never seen yet, and those with the ones now out of view.
        self._unknown, self._hidden = np.zeros((2, *grid.shape), np.uint8)

    def apply(self, frame: AnyFrame, view: View | None = None, elapsed: float = 1.0) -> Result:
        """Separate the next frame, in eight steps; or repeat the last result, if nothing has changed.

        A moving camera's frame comes with its `view`. `elapsed` is the time since the last frame, in frames
        of the usual length.
        """
        if view is None and self._judged and self._idle.is_idle(frame, elapsed, self._contrast.unit):
            return self._repeat(frame, *self._judged)
        self._judged = None  # A background that is still held would be drawn before its basis changes.
        is_restart = self._life.needs_start and self._scene.has_seen_another
        self._watch_for_fade_in(frame, view)  # 1. Host: a start that was too dark is thrown away.
        sent = self._as_sent(frame, view)
        upload = self._upload(sent, view)  # 2. Up: this frame, and what was found in the last.
        self._learn(frame, upload, elapsed)  # 3. Device: learn from the last frame.
        wait_for_download = self._classify(upload)  # 4. Device: fit this frame and flag its cells; then down.
        self._handle_key_frame(upload)  # 5. Device: key-frame work, queued behind the download.
        download = wait_for_download()  # The frame's only wait for the device.
        cover = self._find_cover(download, view)  # 6. Host: from flagged cells to whole objects.
        result = self._cut_out(frame, sent, view, cover, download)  # 7. Host: from objects to pixels.
        if is_restart:
            mark_restart(result)
        self._plan_next_frame(cover, download)  # 8. Host: ghosts, a new scene, and the step's factors.
        self._plan_idling(view, cover, download)
        return result

    def _repeat(self, frame: AnyFrame, cover: Image, download: Download, background: LazyPicture) -> Result:
        """Idle frames share a mask. It is made anew, as the caller may have drawn on the judged frame's."""
        grid = self._grid
        mask, runs = self._idle_mask = self._idle_mask or cut_out(
            cover, download, self._hidden, grid, self._config.min_area
        )
        mask.flags.writeable = False
        return result_of(
            mask, lazy_pictures(frame, lambda: self._as_sent(frame, None), runs, background, grid)
        )

    def _plan_idling(self, view: View | None, cover: Image, download: Download) -> None:
        self._idle_mask = None
        # The window is to be filled with real key frames first.
        window_frames = self._config.window * self._frames(self._config.key_interval_seconds)
        is_settled = self._life.age >= (0 if self._config.freeze else window_frames)
        if view or not is_settled or self._absorbed_cells.any():
            self._idle.start()
            self._judged = None
        else:
            self._idle.judged(cover, download.flags)

    def _watch_for_fade_in(self, frame: AnyFrame, view: View | None) -> None:
        if view is None and self._scene.has_faded_in(frame, self._is_young):
            self._start_again()

    def _as_sent(self, frame: AnyFrame, view: View | None) -> Buffer:
        if isinstance(frame, PlanarFrame) and view is None:
            return model_planes(frame, *self._grid.padded_size)
        return frame.in_bgr() if isinstance(frame, DeviceFrame) else to_bgr(as_image(frame))

    def _upload(self, frame: Image, view: View | None) -> Upload:
        """Send the frame to the device, and there convert it to planes and cells, and align it."""
        arrays = Upload(frame, self._excluded)
        if self._is_learning:
            arrays = arrays._replace(
                absorbed_samples=self._take_absorbed(view),
                key_mask=self._basis.key_mask(self._excluded),
                factors=self._basis.factors_to_project(),
            )
        if view:
            self._hidden = view.hidden | self._unknown
            arrays = arrays._replace(hidden=self._hidden)
        upload = Upload(*self._backend.upload_all(arrays))
        if view and upload.hidden is not None:
            self._classifier.convert_aligned(upload.frame, view, upload.hidden, self._basis.is_key_frame_due)
        else:
            self._classifier.convert(upload.frame)
        return upload

    def _learn(self, frame: AnyFrame, upload: Upload, elapsed: float) -> None:
        """Act on what the host found in the last frame; or start from this one, if the model has no scene.

        A ghost was found in the last frame, but is filled with this frame's pixels, as only they are at hand.
        """
        if self._life.needs_start:
            self._start_new_scene(frame)
            return
        life = self._life
        if self._is_learning:
            life.advance(min(elapsed, _LONGEST_STEP_SECONDS * self._fps))
            # Idle frames count towards a thing's rest, but one frame must not teach as much as all of them.
            life.unchecked_frames += (
                self._idle.skipped if self._idle.skipped and (self._excluded > self._outside).any() else 0
            )
        if self._is_learning and life.age > 0 and not self._is_blurred:
            self._classifier.learn_noise(upload.cover, life.pace)
            if life.has_just_checked:
                self._classifier.pool_noise()
        if upload.absorbed_samples is not None:
            self._basis.absorb(upload.absorbed_samples, self._classifier.frame.planes)
        if upload.factors is not None:
            self._basis.project(upload.factors)

    def _classify(self, upload: Upload) -> Callable[[], Download]:
        """Queue the frame's evidence and its download, and return the call that waits for both."""
        basis, classifier = self._basis, self._classifier
        evidence = classifier.classify(basis, upload.cover, refits=not self._is_region_filled())
        buffers = Download(evidence.flags, evidence.edges, basis.background_if_expected())
        if self._is_learning:
            buffers = buffers._replace(gram=basis.gram_to_factor())
            if self._life.unchecked_frames > self._check_interval - 0.5:
                buffers = buffers._replace(
                    gridded_frame=classifier.frame.gridded, gridded_background=evidence.background
                )
        wait = self._backend.start_download(buffers)
        return lambda: Download(*wait())

    def _handle_key_frame(self, upload: Upload) -> None:
        """None of this can change the frame's result, so it runs while the host waits and works."""
        if upload.key_mask is not None:
            self._basis.measure(upload.key_mask)
        # Until a cover is known, the local light follows large plain things, and a key frame would keep that.
        is_early = self._scene.is_at_plate and self._life.age < tuning.TRUSTED_WAIT
        if self._is_learning and self._basis.is_key_frame_due and not (self._is_blurred or is_early):
            self._basis.take_key_frame(
                self._classifier.frame.planes, self._classifier.evidence.background, self._life.pace
            )

    def _find_cover(self, download: Download, view: View | None) -> Image:
        flags = download.flags & ~self._hidden if view else download.flags
        cover = find_cover(flags, self._grid.scale, is_warped=view is not None)
        self._excluded = cover | self._outside | self._hidden if view or self._has_region else cover
        return cover

    def _cut_out(
        self, frame: AnyFrame, sent: Image, view: View | None, cover: Image, download: Download
    ) -> Result:
        """The mask is made now. The other layers are drawn only if they are read."""
        grid = self._grid
        mask, runs = cut_out(cover, download, self._hidden, grid, self._config.min_area)
        background = self._basis.lazy_background(download.background_planes)
        planes, statistics = self._classifier.frame.planes, self._classifier.of_luma()
        self.sight = Sight(self._backend, mask, view, planes, *self._basis.drawing(), *statistics)
        if view:
            unknown = self._unknown | self._outside
            return aligned_result(
                as_image(frame), view, mask, lambda: grid.to_even_planes(background.read()), unknown
            )
        self._judged = cover, download, background
        return result_of(mask, lazy_pictures(frame, lambda: sent, runs, background, grid))

    def _plan_next_frame(self, cover: Image, download: Download) -> None:
        if not self._is_learning:
            return
        self._life.age += 1
        self._basis.finish_frame(download.gram)
        self._life.has_just_checked = download.gridded_frame is not None
        if download.gridded_frame is not None and download.gridded_background is not None:
            self._check(cover, download.gridded_frame, download.gridded_background)

    def _check(self, cover: Image, frame: Gridded, background: Gridded) -> None:
        """A few times a second: measure the contrast, and look for a new scene and for ghosts."""
        checks, before = self._life.take_checks(self._check_interval), self._checked_luma
        seen = Contrast.of(frame, self._outside | self._hidden)
        self._contrast.follow(seen, self._check_interval / self._fps)
        detail, known = (Detail.of(each[0], self._outside | self._hidden) for each in (frame, background))
        self._life.blurred_checks = (
            self._life.blurred_checks + checks if is_blurred(detail.sharpness(), known.sharpness()) else 0
        )
        if self._is_blurred and detail.is_like(known):
            pass  # Nothing is to be judged until the focus comes back.
        elif self._scene.is_new(cover, self._hidden, frame[0], background[0], before):
            self._start_again()
        else:
            is_young = self._life.is_cold and self._is_young
            # In a time-lapse everything comes at once.
            watched = self._life.age / self._check_interval - 2 if self._true_fps >= tuning.SLOWEST_FPS else 0
            is_trusted = self._scene.is_at_plate
            absorbed = self._ghosts.check(
                cover, self._excluded, frame, before, background, checks, is_young, watched, is_trusted
            )
            self._absorbed_cells = self._absorbed_cells if absorbed is None else absorbed
        self._checked_luma[:] = frame[0]

    def start_from(self, plate: Image) -> None:
        """Start from a picture of the empty scene, and keep it for whenever that scene comes back."""
        self._classifier.convert(self._backend.upload(to_bgr(plate)))
        self._plate[:] = self._classifier.frame.planes
        self._scene.keep_plate(to_host(self._classifier.frame.gridded[0]), is_given=True)
        self._start([self._plate])

    def read_ahead(self, frames: Iterable[tuple[AnyFrame, View | None]]) -> None:
        """Start from some of a recording's first frames. If they are too few, frame 1 will be the start."""
        shots = []
        for frame, view in frames:
            sent = self._backend.upload(self._as_sent(frame, view))
            if view:
                self._classifier.convert_aligned(sent, view, self._backend.upload(view.hidden), is_kept=True)
            else:
                self._classifier.convert(sent)
            planes, gridded = self._classifier.frame
            shots.append(Shot(cloned(planes), to_host(gridded).copy(), view.hidden if view else self._hidden))
        if start := bootstrap(shots, self._grid, self._outside, self._backend):
            self._start(start.key_frames, start.noise, start.contrast)
            self._unknown, self._excluded = start.unknown, self._outside | shots[0].hidden

    @property
    def needs_start(self) -> bool:
        return self._life.needs_start

    @property
    def covered(self) -> Image:
        return self._excluded & ~self._hidden

    def reference(self) -> tuple[Gridded, Image]:
        """The latest background's luma, and the mask of the cells in which it is not known."""
        return to_host(self._classifier.evidence.background[0]), self._unknown | self._outside

    def ground(self) -> Ground:
        learnt = self._classifier.learnt()
        learnt["still_counts"] = self._ghosts.counts.astype(np.float32)
        learnt["cover"] = self.covered[None].astype(np.float32)
        return Ground(self._basis.draw_background(), ~self._unknown, learnt)

    def successor(self, grid: Grid, ground: Ground | None) -> Self:
        """A model on another canvas. From this one's `ground` it goes on at the same age, with rank 1."""
        other = type(self)(grid, None, self._config, self._true_fps, self._backend)
        if ground and ground.learnt:
            other._classifier.convert(self._backend.upload(to_bgr(ground.picture)))
            other._start([other._classifier.frame.planes])
            other._contrast.take(self._contrast)
            other._classifier.take_over(ground.learnt, self._classifier)
            other._ghosts.counts[:] = ground.learnt["still_counts"]
            other._excluded = ground.learnt["cover"][0].astype(np.uint8)
            other._life, other._unknown = replace(self._life), ~ground.known
            other._checked_luma[:] = to_host(other._classifier.frame.gridded[0])
        return other

    def state(self) -> State:
        """All that a saved model holds. It holds no picture to repeat, so this one gives up its own."""
        self._judged = None
        self._idle = IdleWatch(self._true_fps, self._grid.scale, self._config.sensitivity)
        arrays: dict[str, Buffer] = {
            "objects": self._excluded,
            "taken": self._absorbed_cells,  # the saved format's name
            "checked_luma": self._checked_luma,
            "plate": self._plate,
            "unknown": self._unknown,
            "hidden": self._hidden,
        }
        parts = self._basis.state() | self._classifier.state() | self._ghosts.state() | self._scene.state()
        return State(arrays, (self._life, self._contrast)) | parts

    def resume(self) -> None:
        """Call once the state has been restored."""
        if self._config.freeze:
            self._life.age = max(self._life.age, 0)  # a restart that was due would throw the model away
        self._basis.resume()

    def _start(
        self, key_frames: list[Buffer], noise: Gridded | None = None, contrast: Contrast | None = None
    ) -> None:
        self._basis.start(key_frames)
        first = self._basis.gridded.first.gridded
        # One picture cannot tell haze from a scene that holds nothing dark yet.
        self._contrast.take(contrast or Contrast(Contrast.of(to_host(first), self._outside).unit))
        self._classifier.start(noise, first)
        self._ghosts.start()
        self._life = Life(age=0, is_cold=len(key_frames) == 1)

    def _start_new_scene(self, frame: AnyFrame) -> None:
        """Start from the plate if its scene is back, and else from this frame, less whoever lingers in it."""
        from_plate = self._scene.starts_from_plate
        planes = cloned(self._plate if from_plate else self._classifier.frame.planes)
        lingering = dilate(self._ghosts.lingering(), tuning.FRINGE)
        if not from_plate and 0 < cv2.countNonZero(lingering) < (1 - tuning.SWAMPED_SHARE) * lingering.size:
            paint_out(planes, to_host(self._classifier.frame.gridded), lingering, self._grid, self._backend)
        if not self._scene.has_plate:
            self._plate[:] = self._basis.typical_background()
            self._scene.keep_plate(to_host(self._basis.gridded.first.gridded[0]), is_given=False)
        self._start([planes])
        self._scene.start(None if from_plate else frame)
        self._life.unchecked_frames = 1

    def _start_again(self) -> None:
        """Forget the scene. The next frame that is uploaded becomes the start."""
        self._life = Life()
        self._excluded = self._outside.copy()
        self._absorbed_cells[:] = 0

    def _take_absorbed(self, view: View | None) -> Array | None:
        """Just after a check: the samples that it gave to the background, and those of any new ground."""
        if not self._life.has_just_checked:
            return None
        if view:
            self._absorbed_cells = (self._absorbed_cells | self._unknown) & ~view.hidden
            self._unknown = self._unknown & view.hidden
        if not self._absorbed_cells.any():
            return None
        samples = self._grid.samples_of(self._absorbed_cells)
        self._absorbed_cells[:] = 0
        return samples

    @property
    def _is_learning(self) -> bool:
        return not self._life.needs_start and not self._config.freeze

    @property
    def _is_blurred(self) -> bool:
        return 0 < self._life.blurred_checks * self._check_interval <= tuning.BLURRED_SECONDS * self._fps

    @property
    def _is_young(self) -> bool:
        return not self._config.freeze and self._life.age < tuning.YOUNG_SECONDS * self._fps

    @property
    def _has_region(self) -> bool:
        return self._inside_cells < self._grid.cells

    def _is_region_filled(self) -> bool:
        """Whether objects leave too little of a region of interest for a fit, which would follow them."""
        fewest_free = (1 - tuning.SWAMPED_SHARE) * self._inside_cells
        return self._has_region and self._grid.cells - cv2.countNonZero(self._excluded) < fewest_free

    def _absorb_checks(self) -> float:
        seconds = self._config.absorb_after
        if isinstance(seconds, str):
            usual = tuning.ABSORB_SECONDS if seconds == "auto" else math.inf
            return usual * self._fps / self._check_interval
        return seconds * self._true_fps / self._check_interval

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds * self._fps))
