"""What the default method carries between the host and the device, and from one frame to the next.

A transfer's items are arrays on the host's side, and buffers on the device's.
"""

from dataclasses import dataclass
from typing import NamedTuple

from bgsep.kernels.buffers import Buffer


class Upload(NamedTuple):
    """All that goes to the device for one frame: the frame, and what the host found in the last one."""

    frame: Buffer
    """BGR, or uint8 planes."""
    cover: Buffer
    """The cells that the last frame's objects cover, and those that were hidden or are not wanted."""
    hidden: Buffer | None = None
    """The cells that this frame does not show or that have no background yet, if it is aligned."""
    absorbed_samples: Buffer | None = None
    """The samples of a ghost, a parked thing or new ground, which are to become background."""
    key_mask: Buffer | None = None
    """The cells to keep out of the window, if the last frame was a key frame."""
    factors: Buffer | None = None
    """Of the window's step, while that is being projected."""


class Download(NamedTuple):
    """All that comes back from the device for one frame."""

    flags: Buffer
    """What the evidence says of each cell."""
    edges: Buffer
    """Which pixels near an object's edge belong to it."""
    background_planes: Buffer | None = None
    """At full size, if the caller read the last frame's background. Otherwise it costs a second download."""
    gram: Buffer | None = None
    """Of the window's step, two frames after a key frame."""
    gridded_frame: Buffer | None = None
    gridded_background: Buffer | None = None
    """These two come only when a check for ghosts and a new scene is due."""


@dataclass
class Life:
    """How long the model has been learning its present scene."""

    age: int = -1
    """In frames; -1 if the next frame is to be the start."""
    is_cold: bool = True
    """Whether it started from a single picture."""
    unchecked_frames: float = 0.0
    """The time since the last check was due, in frames of the usual length."""
    has_just_checked: bool = True
    pace: float = 1.0
    """How many frames of the usual length a frame has lately stood for."""
    blurred_checks: int = 0
    """For how many checks in a row the frames have been less sharp than the background."""

    @property
    def needs_start(self) -> bool:
        return self.age < 0

    def advance(self, elapsed: float) -> None:
        self.unchecked_frames += elapsed
        self.pace += (elapsed - self.pace) / 4

    def take_checks(self, interval: int) -> int:
        """How many checks have fallen due since the last: more than one after dropped frames."""
        checks = max(int((self.unchecked_frames + 0.5) / interval), 1)
        self.unchecked_frames -= checks * interval
        return checks
