"""Keep a model fixed to the scene while the camera moves. Start at `Stabiliser.apply`.

While the camera stands still, frames go to the model as they are, and a `CameraWatch` looks on. Once it
moves, each frame is located in the model's own background, and goes to the model with its `View`. When the
camera has rested for a while, the model is moved to where it now points, and the watch takes over again.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from bgsep.frames import AnyFrame, as_image
from bgsep.images import Image
from bgsep.methods.camera.canvas import Canvas, Ground, next_canvas, paint, worth_keeping
from bgsep.methods.camera.tracker import Landmarks
from bgsep.methods.camera.view import (
    Box,
    Pose,
    View,
    faces_away,
    inverse,
    is_whole_shift,
    motion_between,
    project,
)
from bgsep.methods.camera.watch import MOVED, CameraWatch, ReferenceView
from bgsep.methods.grid import Grid, Gridded, dilate
from bgsep.methods.sight import Sight
from bgsep.result import Bearing, Result, set_bearing
from bgsep.tracking.geometry import CameraMotion

_RENEW_SECONDS = 0.4  # between two searches for corners
_COAST_SECONDS = 1.0  # without a pose, the last one is kept for this long
_REST_SECONDS = 3.0
_FEWEST_FRAMES = 3  # for any of those, in a time-lapse


class CanvasModel(Protocol):
    """What the stabiliser needs of a model. Of one whose camera is fixed, only `apply` and `start_from`."""

    @property
    def learnt_planes(self) -> Sequence[tuple[str, int]]:
        """The names in its `Ground.learnt`, and the planes of each, in the order of the model file."""

    @property
    def needs_start(self) -> bool:
        """Whether it has no scene, and will start from its next frame."""

    @property
    def covered(self) -> Image:
        """The mask of the cells that objects covered in the last frame."""

    def apply(self, frame: Any, view: View | None = None, elapsed: float = 1.0) -> Result:
        """Separate a frame, which without a view lies on the canvas as it is. The result is the frame's.

        A `PlanarFrame` is passed on as it is, so only a model that reads those may be given one.
        """

    def start_from(self, plate: Image) -> None: ...

    def read_ahead(self, frames: Iterable[tuple[Any, View | None]]) -> None: ...

    def reference(self) -> tuple[Gridded, Image]:
        """The background's luma on the grid, and the mask of the cells in which it is not known."""

    def ground(self) -> Ground: ...

    def successor(self, grid: Grid, ground: Ground | None) -> Self:
        """A model like this one on another canvas, with no region of interest. It starts from any ground."""


Model = TypeVar("Model", bound=CanvasModel)


@dataclass
class Course:
    """Where the camera is, and how it has fared lately. Poses lead to the present canvas."""

    box: Box
    pose: Pose = field(default_factory=lambda: np.eye(3))
    first_pose: Pose = field(default_factory=lambda: np.eye(3))
    """Of the first frame, to which a region of interest is fixed."""
    resting_pose: Pose = field(default_factory=lambda: np.eye(3))
    resting_frames: float = 0
    unmatched_frames: float = 0
    frames_since_renewal: float = 0
    has_moved: bool = False

    def carry(self, to_new_canvas: Pose) -> None:
        poses = (to_new_canvas @ pose for pose in (self.pose, self.first_pose, self.resting_pose))
        self.pose, self.first_pose, self.resting_pose = (pose / pose[2, 2] for pose in poses)


class Stabiliser(Generic[Model]):
    """Gives a model its frames, aligned if need be.

    Args:
        model: made for the frames' own grid.
        frame_grid: that grid.
        camera: "auto", "fixed" or "moving".
        fps: turns seconds into frames.
        is_frozen: whether the model must never be thrown away.

    Attributes:
        model: the present one.
        grid: its canvas's.
        landmarks: what frames are located by; None while they are not being aligned.
        watch: looks for a move while they are not; None before the first frame, and for a fixed camera.
        tiles: the ground of earlier canvases, newest first.
        plate: the empty scene, as the first frame shows it.
        sight: of the latest frame, if its model offers one. That model may have been replaced since.
    """

    def __init__(
        self, model: Model, frame_grid: Grid, camera: str, fps: float, is_frozen: bool = False
    ) -> None:
        self.model, self.grid, self.frame_grid = model, frame_grid, frame_grid
        self.camera, self.fps, self.is_frozen = camera, fps, is_frozen
        self.course = Course(Box.of(frame_grid.frame_shape))
        self.landmarks: Landmarks | None = None
        self.tiles: list[Ground] = []
        self.plate: Image | None = None
        self.watch: CameraWatch | None = None
        self.sight: Sight | None = None
        self._pose_before = self.course.pose

    def apply(self, frame: AnyFrame, elapsed: float = 1.0) -> Result:
        """Separate the next frame, which comes `elapsed` frames of the nominal rate after the last."""
        was_unmatched = self.course.unmatched_frames > 0
        is_lost = self._locate(frame, elapsed)
        if self.landmarks is None:
            return self._placed(self.model.apply(frame, None, elapsed), CameraMotion(lost=is_lost))
        course, frame = self.course, as_image(frame)
        # New ground needs this frame's place, and the last one's light. A black frame has neither.
        withheld = self.model.reference()[1] if was_unmatched or course.unmatched_frames else None
        view = View(course.pose, course.box, self.grid, withheld)
        motion = motion_between(self._pose_before, course.pose, course.box)._replace(lost=is_lost)
        result = self._placed(self.model.apply(frame, view, elapsed), motion)
        self._follow(frame, result.mask, view, elapsed)
        return result

    def start_from(self, plate: Image) -> None:
        """The first frames are located in the plate, so they may have been taken from another place."""
        self.plate = plate
        self.model.start_from(plate)
        self._watch_from(plate)

    def start_on(self, canvas: Canvas, box: Box, frames: Iterable[tuple[AnyFrame, View]]) -> None:
        """Start from frames read ahead, which were taken by a moving camera."""
        model = self.model.successor(canvas.grid, None)
        model.read_ahead(frames)
        if not model.needs_start:
            self.model, self.grid = model, canvas.grid
            self.course.box, self.course.has_moved = box, True
            self.course.carry(canvas.pose)
            self._renew_landmarks()

    def resume(self) -> None:
        """Call once all is restored. A model that was saved with no watch gets one on its background."""
        if self.camera != "fixed" and not (self.landmarks or self.watch or self.model.needs_start):
            ground = self.model.ground()
            self._watch_from(ground.picture, ~ground.known)

    def watch_with(self, reference: ReferenceView) -> CameraWatch:
        self.watch = CameraWatch(
            reference, self.fps, is_eager=self.camera == "moving", keeps_reference=self.is_frozen
        )
        return self.watch

    def _locate(self, frame: AnyFrame, elapsed: float) -> bool:
        """Find the frame's pose. Returns whether the scene was lost, and the model has started again."""
        self._pose_before, is_lost = self.course.pose, False
        if self.landmarks and self.camera == "fixed":  # it was saved while it was being aligned
            self._come_to_rest(as_image(frame), np.zeros(frame.shape[:2], np.uint8))
        if self.landmarks and not self.model.needs_start and self._track(frame, self.landmarks, elapsed):
            return False
        if self.landmarks or (self.course.has_moved and self.model.needs_start):
            is_lost = self.course.unmatched_frames > 0
            self._start_again(frame)
        return self._keep_watch(frame) or is_lost

    def _track(self, frame: AnyFrame, landmarks: Landmarks, elapsed: float) -> bool:
        """Returns False once the frames have not been located for too long."""
        course = self.course
        fix = landmarks.locate(as_image(frame), course.box, course.pose, self.model.covered)
        course.pose = fix.pose if fix else course.pose
        course.unmatched_frames = (
            0 if fix else course.unmatched_frames + self._counted(elapsed, _COAST_SECONDS)
        )
        return self.is_frozen or course.unmatched_frames <= self._frames(_COAST_SECONDS)

    def _keep_watch(self, frame: AnyFrame) -> bool:
        """Begin to align if the camera has moved. Returns whether it left the scene before that was seen."""
        course, watch = self.course, self.watch
        if watch is None:
            self._watch_from(frame)
        elif (pose := watch.look(frame)) is not None:
            if watch.knows_scene and not self.model.needs_start:
                course.pose, course.box, course.resting_frames = pose, watch.reference.box, 0
                self.landmarks = watch.reference.landmarks
            elif not self.is_frozen:
                self._start_again(frame)
                if self.watch is None:  # the reference must be the frame that the model starts from
                    self._watch_from(frame)
                return not watch.knows_scene and not watch.reference.is_blank
        return False

    def _placed(self, result: Result, motion: CameraMotion) -> Result:
        course, result.camera, self.sight = self.course, motion, getattr(self.model, "sight", None)
        if course.has_moved or self.landmarks:
            to_frame = inverse(course.pose) @ course.first_pose
            set_bearing(result, Bearing(None if faces_away(to_frame, course.box) else to_frame))
        return result

    def _follow(self, frame: Image, mask: Image, view: View, elapsed: float) -> None:
        """After a frame: come to rest, or move to a canvas that suits the view, or look for new corners."""
        course = self.course
        course.frames_since_renewal += elapsed
        strays = np.hypot(*(view.corners - project(course.resting_pose, course.box.corners())).T)
        if strays.mean() > MOVED * self.grid.scale:
            course.resting_pose, course.resting_frames = course.pose, 0
        course.resting_frames += 0 if course.unmatched_frames else self._counted(elapsed, _REST_SECONDS)
        if self.model.needs_start or course.unmatched_frames:
            return
        if self.camera == "auto" and course.resting_frames > self._frames(_REST_SECONDS):
            self._come_to_rest(frame, mask)
        elif canvas := next_canvas(view, self.frame_grid):
            self._move_to(canvas, frame, mask)
            self._renew_landmarks()
        elif course.frames_since_renewal >= _RENEW_SECONDS * self.fps:
            self._renew_landmarks()

    def _renew_landmarks(self) -> None:
        self.landmarks = Landmarks.find(*self.model.reference(), self.grid.scale, self.frame_grid.frame_shape)
        self.course.frames_since_renewal = 0

    def _come_to_rest(self, frame: Image, mask: Image) -> None:
        self._move_to(Canvas(inverse(self.course.pose), self.frame_grid), frame, mask)
        self.course.pose, self.landmarks = np.eye(3), None
        self._watch_from(frame, self.frame_grid.touched_cells(mask))

    def _move_to(self, canvas: Canvas, frame: Image, mask: Image) -> None:
        course, cells = self.course, self.frame_grid
        # A model on the frame's own grid holds the frame's rim and bars too. They are no part of the scene.
        rim, ground = View(np.eye(3), course.box, cells).hidden, self.model.ground()
        ground = replace(ground, known=ground.known & ~rim) if self.grid is cells else ground
        grounds = [old.moved(canvas.pose) for old in (ground, *self.tiles)]
        course.carry(canvas.pose)
        taken_first = rim if canvas.grid is cells else np.zeros_like(rim)
        if _magnifies(canvas.pose, self.grid) and not self.is_frozen:
            # The frame is then sharper than the old background, which is needed only behind its objects.
            taken_first = taken_first | ~(rim | dilate(cells.touched_cells(mask), 3))
        layers = [
            Ground(frame, taken_first, pose=course.pose),
            *grounds,
            Ground(frame, ~rim, pose=course.pose),
        ]
        self.model = self.model.successor(canvas.grid, paint(canvas.grid, layers))
        self.grid, self.tiles, course.has_moved = canvas.grid, worth_keeping(grounds, canvas.grid), True

    def _start_again(self, frame: AnyFrame) -> None:
        """Forget the scene, or go back to the plate if the frame shows its scene."""
        self.model = self.model.successor(self.frame_grid, None)
        self.grid, self.landmarks, self.tiles = self.frame_grid, None, []
        # A region of interest stays where the picture last showed it.
        first_pose = inverse(self.course.pose) @ self.course.first_pose
        self.course = Course(Box.of(frame.shape), first_pose=first_pose, has_moved=True)
        self._pose_before, self.watch = self.course.pose, None
        if self.plate is not None and ReferenceView(self.plate, self.grid.scale).locate(as_image(frame)):
            self.course.first_pose = np.eye(3)
            self.start_from(self.plate)

    def _watch_from(self, picture: AnyFrame, unusable: Image | None = None) -> None:
        if self.camera != "fixed":
            self.watch_with(ReferenceView(as_image(picture), self.grid.scale, unusable))

    def _frames(self, seconds: float) -> float:
        return max(seconds * self.fps, _FEWEST_FRAMES)

    def _counted(self, elapsed: float, wait_s: float) -> float:
        """What one frame adds to a wait. However long a gap is, it takes a few frames to be sure."""
        return min(elapsed, self._frames(wait_s) / _FEWEST_FRAMES)


def _magnifies(pose: Pose, grid: Grid) -> bool:
    return not is_whole_shift(pose) and motion_between(pose, np.eye(3), Box.of(grid.padded_size)).zoom > 1.05
