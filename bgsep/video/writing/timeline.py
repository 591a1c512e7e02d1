"""Where frames go on the clock of an MP4."""

from bgsep.video.source import longest_step_s
from bgsep.video.writing.sound import SoundWriter

_TICKS_PER_SECOND = 90_000  # MPEG's clock: the common frame rates are whole numbers of its ticks
_HIGH_FPS, _TICKS_A_FAST_FRAME = 1000, 20
_MOST_TICKS_A_FRAME = 2**31 - 2  # An MP4 has 32 bits for the time from one frame to the next.

PAUSES_LEFT_OUT = (
    "The input pauses for over an hour, which the videos leave out; frames.csv has each frame's true time."
)


def ticks_per_second(fps: float) -> int:
    """MPEG's clock, unless a frame would last too few of its ticks, or a pause too many."""
    if fps > _HIGH_FPS:
        return round(fps * _TICKS_A_FAST_FRAME)
    ticks = _TICKS_PER_SECOND
    while ticks > 1 and ticks * longest_step_s(fps) > _MOST_TICKS_A_FRAME:
        ticks = max(1, ticks // 10)
    return ticks


class Timeline:
    """Gives each frame its tick. A pause of hours may not fit, so it is left out, with its sound."""

    def __init__(self, fps: float, sound: SoundWriter | None) -> None:
        self._fps, self._sound, self._ticks = fps, sound, ticks_per_second(fps)
        self._last_pts, self._last_s, self._left_out_s = -1, 0.0, 0.0

    @property
    def warnings(self) -> list[str]:
        return [PAUSES_LEFT_OUT] if self._left_out_s else []

    def pts(self, time_s: float) -> int:
        """The tick of the next frame."""
        if time_s - self._last_s > longest_step_s(self._fps):
            pause_s = time_s - self._last_s - 1 / self._fps
            if self._sound:
                self._sound.leave_out(time_s - pause_s - self._left_out_s, pause_s)
            self._left_out_s += pause_s
        step = round((time_s - self._left_out_s) * self._ticks) - self._last_pts
        self._last_pts, self._last_s = self._last_pts + min(max(1, step), _MOST_TICKS_A_FRAME), time_s
        return self._last_pts
