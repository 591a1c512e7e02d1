"""Which frames warm a method up, which are measured, and which the report shows."""

from dataclasses import dataclass

_LONGEST_WARM_UP = 100  # five of the paper's windows
_FRAMES_TO_COMPILE = 10  # by then a method has called each of its kernels
_SHOWN_FRAMES = 3


@dataclass(frozen=True)
class Schedule:
    """Frames are numbered from 1."""

    frames: int
    training_frames: int = 0
    """How many frames some method only trains on, before it starts to separate. Fewer than `frames`."""

    @property
    def warm_up(self) -> int:
        return max(min(_LONGEST_WARM_UP, self.frames // 2), self.training_frames)

    @property
    def measured(self) -> range:
        return range(self.warm_up + 1, self.frames + 1)

    @property
    def needs_rehearsal(self) -> bool:
        """Whether the warm-up is so short that a kernel could be compiled in a measured frame."""
        return self.warm_up < _FRAMES_TO_COMPILE

    @property
    def shown(self) -> list[int]:
        """The last frame of each equal part of the measured ones."""
        count = len(self.measured)
        return sorted({self.frames - count * part // _SHOWN_FRAMES for part in range(_SHOWN_FRAMES)})
